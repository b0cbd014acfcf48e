"""The figures and movies that can be asked for by name, and their options."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from morphomodes.parameters.analysis import HUGE
from morphomodes.parameters.base import CommaSeparated, Parameters, Text
from morphomodes.parameters.coarsening import MAX_DEGREE
from morphomodes.parameters.flow import MAX_SPOTS, BodyAxes, Position, Time

FigureName = Literal[
    "cells",
    "quality",
    "kernels",
    "map",
    "build-up",
    "modes",
    "spectra",
    "flow",
    "defects",
    "comparison",
    "matrix",
    "eigenvalues",
    "greens-functions",
    "model-curves",
    "model-maps",
    "landscapes",
    "neighbours",
    "flow-maps",
    "flow-rates",
    "flow-fates",
    "flow-lines",
    "flow-programs",
    "flow-dispersal",
    "flow-matrix",
    "surface",
    "shape",
    "division",
    "signal-drift",
    "layer-maps",
    "layer-modes",
    "layer-flows",
    "layer-slip",
]
MovieName = Literal["fields", "cells-and-fields", "data-and-model"]
FlowQuantity = Literal["speed", "area_rate", "extension_rate", "rotation_rate"]
ImageFormat = Literal["png", "svg", "pdf"]


class Entry(NamedTuple):
    """What a figure or movie shows, what it is drawn from, and whether it can take more than a few seconds."""

    description: str
    needs: tuple[Literal["modes", "model", "cells", "flow"], ...]
    heavy: bool = False


FIGURES: dict[FigureName, Entry] = {
    "cells": Entry("The cells on their surface, at several times.", ("cells",)),
    "quality": Entry("Cell number, radius, shell thickness and cover over time.", ("cells",)),
    "kernels": Entry("The coarse-graining kernels, and how much of each degree they keep.", ("modes",)),
    "map": Entry("Mollweide maps of density or flux magnitude, with streamlines and defects.", ("modes",)),
    "build-up": Entry("One field, built up degree by degree.", ("modes",)),
    "modes": Entry("Heat maps of all modes over time.", ("modes",)),
    "spectra": Entry("The power of each degree over time, for each field.", ("modes",)),
    "flow": Entry("Density fluctuation, divergence, curl and the curl share over time.", ("modes",)),
    "defects": Entry("The number and latitude of the defects over time, beside the curl share.", ("modes",)),
    "comparison": Entry("Rotation-invariant observables of several embryos, overlaid.", ("modes",)),
    "matrix": Entry("The coupling matrix, raw and scaled.", ("model",)),
    "eigenvalues": Entry("The eigenvalues of the coupling matrix.", ("model",)),
    "greens-functions": Entry("The model's Green's functions against angular distance.", ("model",)),
    "model-curves": Entry("The strongest modes of each field: model against data.", ("modes", "model")),
    "model-maps": Entry("Mollweide maps of the data above those of the model.", ("modes", "model")),
    "landscapes": Entry("Entropy and errors of compression, for choosing k, l_max and n_max.", ("cells",), heavy=True),
    "neighbours": Entry("The flux and defect analysis, repeated at neighbouring k.", ("cells",), heavy=True),
    "flow-maps": Entry("Maps of the tissue's speed with arrows, or of a rate of deformation.", ("flow",)),
    "flow-rates": Entry("Speed, area change, extension, convergence and rotation over time.", ("flow",)),
    "flow-fates": Entry("Marked cells' paths, and the regions that hold 90% of their fates or origins.", ("flow",)),
    "flow-lines": Entry("The repelling and attracting lines of the flow.", ("flow",)),
    "flow-programs": Entry("Each flow program's pattern beside its time course.", ("flow",)),
    "flow-dispersal": Entry("How fast cells scatter about the flow, beside a persistent random walk.", ("flow",)),
    "flow-matrix": Entry("The matrix of the density's modes that follows from the flow, at a few times.", ("flow",)),
    "surface": Entry("A field on the embryo's own surface, from two sides, at several times.", ("modes",)),
    "shape": Entry("The embryo's area, volume, axes and the modes of its shape over time.", ("modes",)),
    "division": Entry("Maps and curves of division and loss, beside arrivals and broken tracks.", ("cells",)),
    "signal-drift": Entry("How fast cells move up each signal's gradient, and whether that is chance.", ("modes",)),
    "layer-maps": Entry("Maps of each layer's fields, side by side.", ("modes",)),
    "layer-modes": Entry("Rotation-invariant observables of each layer, overlaid.", ("modes",)),
    "layer-flows": Entry("Maps of each layer's speed with arrows, side by side.", ("flow",)),
    "layer-slip": Entry("How fast the layers slide over each other.", ("flow",)),
}
MOVIES: dict[MovieName, Entry] = {
    "fields": Entry("A Mollweide map of the fields.", ("modes",), heavy=True),
    "cells-and-fields": Entry("The cells beside their coarse-grained fields.", ("cells", "modes"), heavy=True),
    "data-and-model": Entry("The measured fields beside the model's.", ("modes", "model"), heavy=True),
}
MEDIA_TYPES = {
    "png": "image/png",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
    "mp4": "video/mp4",
    "gif": "image/gif",
}


class MapParameters(Parameters):
    """What a map shows."""

    field: Text = Field(
        "density", description="What colours a map: density, flux (its magnitude), source, or a field's name."
    )
    l_max: int | None = Field(
        None, ge=1, le=MAX_DEGREE, description="Highest harmonic degree to show. Default: all that the modes have."
    )
    streamlines: bool = Field(True, description="Draw the streamlines of the flux on a map.")
    defects: bool = Field(True, description="Mark the zeros of the flux on a map.")


class FigureParameters(BodyAxes, MapParameters):
    """The options of a named figure. Each figure takes those that apply to it."""

    times: Annotated[tuple[Time, ...], Field(min_length=1, max_length=12), CommaSeparated] | None = Field(
        None, description="The times to show, in the time unit. Default: spread over the recording."
    )
    layer: Text | None = Field(None, description="Draw only this layer's cells, modes or flow. Default: all cells.")
    relative: bool = Field(False, description="Show each degree's share of the power, in place of the power.")
    quantity: FlowQuantity = Field("speed", description="What colours the maps of a flow.")
    positions: Annotated[tuple[Position, ...], Field(min_length=1, max_length=MAX_SPOTS)] | None = Field(
        None, description="x,y,z of each mark, in the coordinates of the tracks. Default: five, spread over the cells."
    )
    start: Time | None = Field(None, description="When a flow's marks, lines or rates begin. Default: the first frame.")
    end: Time | None = Field(None, description="When they end: for origins, before `start`. Default: the last frame.")
    region_centre: Position | None = Field(None, description="x,y,z of a region to which a flow's rates are limited.")
    region_radius: float | None = Field(
        None, ge=0, le=HUGE, description="Of that region, or of each mark, in the length unit."
    )
    format: ImageFormat = Field("png", description="The file format.")
    dpi: int = Field(200, ge=50, le=600, description="Pixels per inch. A figure is 7.2 inches (183 mm) wide at most.")


class MovieParameters(MapParameters):
    """The options of a named movie."""

    frames: int = Field(120, ge=2, le=600, description="The most frames to show, spread evenly over the recording.")
    fps: int = Field(15, ge=1, le=50, description="Frames per second.")
    dpi: int = Field(150, ge=50, le=300, description="Pixels per inch. A movie is 7.2 inches wide.")
