"""What a default run keeps in the store, and the time that its compact forms take."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import morphomodes as mm
from benchmarks import embryo, served
from benchmarks.timing import row, side_by_side, span
from morphomodes.pipeline.plan import CELLS, ORIGINAL, TRACKS

_PARTS = {ORIGINAL: "the upload", CELLS: "cells", TRACKS: "tracks"}


def measure() -> Iterator[str]:
    path = embryo.tracks_file()
    with served.server() as (process, user), tempfile.TemporaryDirectory() as out, user.client() as client:
        served.run(user, path, Path(out))
        sizes = Counter[str]()
        for file in Path(process.environ()["MORPHOMODES_DATA"], "objects").glob("*/*/*"):
            sizes[_PARTS.get(file.name, "results")] += file.stat().st_size
        [dataset] = client.find("dataset")
        if user.get(f"/v1/datasets/{dataset.id}/files/{ORIGINAL}").content != path.read_bytes():
            raise SystemExit("The upload came back changed.")
        cells, charged = client.load_cells(dataset), user.ok("GET", "/v1/me")["storage_used"]
    arrays = {name: array for name, array in vars(embryo.cells()).items() if isinstance(array, np.ndarray)}
    if changed := [name for name, array in arrays.items() if getattr(cells, name).tobytes() != array.tobytes()]:
        raise SystemExit(f"The stored cells differ in {', '.join(changed)}.")
    parts = ", ".join(f"{name} {size / 1e6:.1f}" for name, size in sizes.most_common())
    measured = f"**{sizes.total() / 1e6:.1f} MB**: {parts}; a quota counts {charged / 1e6:.1f}"
    work = f"in the store after a default run of {path.stat().st_size / 1e6:.1f} MB"
    yield row(work, measured, "under 100 MB", sizes.total() < 100e6)
    yield from _times(cells, arrays)


def _times(cells: mm.Cells, arrays: dict[str, np.ndarray]) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        packed, plain = Path(folder, "packed.npz"), Path(folder, "plain.npz")
        saving = side_by_side(partial(cells.save, packed), partial(np.savez, plain, **arrays))
        loading = side_by_side(partial(mm.Cells.load, packed), lambda: dict(np.load(plain)))
    for work, (ours, theirs) in {"saving": saving, "loading": loading}.items():
        yield row(f"{work} the cells, beside NumPy's plain arrays", f"{span(ours)} against {span(theirs)}")


if __name__ == "__main__":
    print(*measure(), sep="\n")
