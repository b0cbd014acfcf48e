"""Real embryos with no option, beside the same on the paper's sphere and with its continuity."""

from typing import Any

import morphomodes as mm
from validation.embryos import ASCIDIANS, needed
from validation.page import percent, table, write

FILES = {f"ascidian {name}": f"ascidian/{name}.csv" for name in ASCIDIANS} | {
    "zebrafish": "embryos/zebrafish.csv.gz",
    "mouse": "exports/napari-axes.csv",
    "fly": "embryos/fly.csv.gz",
}


def fit(tracks: mm.Tracks, surface: str = "auto", j1: str = "auto") -> dict[str, Any]:
    cells = mm.preprocess(tracks, surface=surface)
    modes, quality = mm.coarsen(cells, j1=j1), cells.quality
    return {
        "surface": quality.surface + (f", {len(cells.layers)} layers" if cells.layers else ""),
        "residual": quality.residual,
        "radius": cells.radius,
        "j1": modes.j1,
        "mismatch": modes.j1_mismatch,
    }


def _scores(found: dict[str, Any]) -> list[str]:
    return [f"{found['residual']:.3g} ({percent(found['residual'] / found['radius'])})", percent(found["mismatch"])]


def surfaces() -> None:
    rows = []
    for name, file in FILES.items():
        tracks = mm.read_tracks(needed(f"data/{file}"))
        auto = fit(tracks)
        try:
            sphere = _scores(fit(tracks, "sphere", "continuity"))
        except mm.DataError:
            sphere = ["refused", ""]
        residual, mismatch = _scores(auto)
        rows.append([name, auto["surface"], residual, sphere[0], auto["j1"], mismatch, sphere[1]])
    header = ["embryo", "surface chosen", "residual", "on a sphere", "`j1` chosen", "flux mismatch", "on a sphere"]
    write("surfaces", table(header, rows))
