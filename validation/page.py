"""Writing tables into docs/validation.md, and figures beside it."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image

from morphomodes.core.arrays import Floats
from morphomodes.data.layout import Layout
from validation.cache import PROJECT

PAGE = PROJECT / "docs" / "validation.md"
RESTART = "rho restarted: typical, worst"


def write(name: str, *blocks: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- /name -->`."""
    before, _, after = re.split(f"<!-- /?{name} -->", PAGE.read_text())
    PAGE.write_text("\n\n".join([f"{before}<!-- {name} -->", *blocks, f"<!-- /{name} -->{after}"]))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def percent(share: float | None) -> str:
    if share is None or share > 100:
        return "diverges"
    return f"{share:.2%}" if share < 0.01 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


def span(values: Iterable[float], style: str) -> str:
    """The least and the greatest."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, style) for value in (ordered[0], ordered[-1])))


def fields(errors: Mapping[str, float | None]) -> str:
    return "diverges" if errors["rho"] is None else ", ".join(percent(errors[name]) for name in ("rho", "j1", "j2"))


def growth(factor: float | None) -> str:
    return "diverges" if factor is None else f"{factor:.3g}"


def restart(errors: Mapping[str, Any]) -> str:
    """The typical and the worst restart error of the density."""
    return "diverges" if errors["diverged"] else ", ".join(percent(errors[key]["rho"]) for key in ("typical", "worst"))


def picture(figure: Figure, name: str, description: str) -> str:
    """Save a figure as a small PNG, and give the Markdown that shows it."""
    folder, drawn = PAGE.with_suffix(""), io.BytesIO()
    folder.mkdir(exist_ok=True)
    figure.savefig(drawn, format="png", dpi=100)
    Image.open(drawn).convert("RGB").quantize(255, Image.Quantize.FASTOCTREE).save(
        folder / f"{name}.png", optimize=True
    )
    return f"![{description}]({folder.name}/{name}.png)"


def panels(rows: int, columns: int, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    figure = Figure((10, rows * height), layout="constrained")
    return figure, list(np.ravel(figure.subplots(rows, columns)))


def draw_matrix(axes: Axes, matrix: Floats, title: str) -> AxesImage:
    """A dimensionless matrix, on a colour scale that all such panels share."""
    layout = Layout.of_size(len(matrix))
    image = axes.imshow(matrix, cmap="RdBu_r", norm=SymLogNorm(0.1, vmin=-20, vmax=20), interpolation="nearest")
    centres = [np.flatnonzero(layout.fields == index).mean() for index in range(len(layout.names))]
    axes.set_xticks(centres, layout.names)
    axes.set_yticks(centres, layout.names)
    for edge in (layout.j1.start - 0.5, layout.j2.start - 0.5):
        axes.axhline(edge, color="0.6", linewidth=0.5)
        axes.axvline(edge, color="0.6", linewidth=0.5)
    axes.set_title(title, fontsize=10)
    return image
