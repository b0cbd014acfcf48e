"""The options that the service adds to the library's: which thing to make, where one route offers several."""

from typing import Literal

from pydantic import Field

from morphomodes.parameters.analysis import FieldParameters, LayerChoice, TurnoverMapParameters, VtkParameters
from morphomodes.parameters.figures import FIGURES, MOVIES, FigureName, FigureParameters, MovieName, MovieParameters
from morphomodes.parameters.flow import NapariParameters


class DivisionOptions(TurnoverMapParameters, LayerChoice):
    pass


class FigureOptions(FigureParameters):
    figure: FigureName = Field(
        description=" ".join(
            f"`{name}` ({', '.join(entry.needs)}): {entry.description}" for name, entry in FIGURES.items()
        )
    )


class MovieOptions(MovieParameters):
    movie: MovieName = Field(
        description=" ".join(
            f"`{name}` ({', '.join(entry.needs)}): {entry.description}" for name, entry in MOVIES.items()
        )
    )


class ExportOptions(VtkParameters, FieldParameters, LayerChoice):
    to: Literal["vtk", "pyshtools"] = Field(
        description="`vtk`: a series of surfaces for ParaView. `pyshtools`: the coefficients at the time `t`."
    )


class NapariOptions(NapariParameters):
    to: Literal["napari"] = "napari"
