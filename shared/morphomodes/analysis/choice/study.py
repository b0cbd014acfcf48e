"""The result of choosing parameters."""

import dataclasses
import io
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from morphomodes.core import archive
from morphomodes.core.notebook import summary_html
from morphomodes.core.units import Units
from morphomodes.data.provenance import Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_TABLES = ("entropy", "landscape", "neighbours", "correlations")
_FACTS = ("recommended", "reason", "name", "simulated", "provenance")


@dataclass(frozen=True, eq=False, repr=False)
class ParameterStudy:
    """A recommended setting for `coarsen`, with its reason and the evidence."""

    entropy: pl.DataFrame
    """For each k: the spectral entropy of each field, over that for k = 5000."""
    landscape: pl.DataFrame
    """For each `l_max` and `n_max`: the cost, and the errors of compression."""
    neighbours: pl.DataFrame
    """For each frame at the recommended k and its neighbours: the observables and the number of defects."""
    correlations: pl.DataFrame
    """For each of those k: the correlation of that number with `S_curl`."""
    _: KW_ONLY
    recommended: dict[str, Any]
    """`k`, `l_max` and `n_max`."""
    reason: str
    units: Units
    name: str
    simulated: bool
    warnings: tuple[str, ...]
    provenance: Provenance

    def summary(self) -> dict[str, Any]:
        """The main facts, as plain JSON values."""
        return {
            "name": self.name,
            "simulated": self.simulated,
            "recommended": dict(self.recommended),
            "reason": self.reason,
            "errors": self.landscape.filter("recommended").select("^e_.*$", "pareto").row(0, named=True),
            "correlations": self.correlations.to_dicts(),
        }

    def save(self, place: archive.Place) -> None:
        """Write an `.npz` file that `ParameterStudy.load` opens in this and every later release."""
        files = {name: io.BytesIO() for name in _TABLES}
        for name, file in files.items():
            getattr(self, name).write_parquet(file)
        header = {"units": dataclasses.asdict(self.units), "warnings": self.warnings}
        arrays = {name: np.frombuffer(file.getvalue(), np.uint8) for name, file in files.items()}
        archive.write(place, "study", FORMAT_VERSION, header | {name: getattr(self, name) for name in _FACTS}, arrays)

    @classmethod
    def load(cls, place: archive.Place) -> Self:
        header, arrays = archive.read(place, "study", FORMAT_VERSION)
        return cls(
            *(pl.read_parquet(arrays[name].tobytes()) for name in _TABLES),
            **{name: header[name] for name in _FACTS},
            units=Units(**header["units"]),
            warnings=tuple(header["warnings"]),
        )

    def plot(self) -> "Figure":
        """The entropy against k, the Pareto front and the landscape of `E_curl`."""
        from morphomodes.figures import parameter_landscapes

        return parameter_landscapes(self)

    def __repr__(self) -> str:
        return f"<ParameterStudy {self.name!r}: {', '.join(f'{k} = {v:g}' for k, v in self.recommended.items())}>"

    def _repr_html_(self) -> str:
        title = f"Parameters for {'the simulated embryo ' if self.simulated else ''}{self.name}"
        return summary_html(title, self.recommended | {"reason": self.reason}, self.warnings)
