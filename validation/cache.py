"""Modes and models, kept under build/validation until the code or the data that made them changes."""

import hashlib
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import morphomodes as mm

PROJECT = Path(__file__).resolve().parents[1]
FOLDER = PROJECT / "build" / "validation"
_LIBRARY = Path(mm.__file__).parent


def _code(*packages: str) -> bytes:
    """The source of these folders of the library, and of those that every stage builds on."""
    folders = [_LIBRARY / package for package in ("core", "parameters", "sphere", "data", *packages)]
    if missing := [folder.name for folder in folders if not folder.is_dir()]:
        raise LookupError(f"The library has no folder {missing[0]}, so a change to it would go unseen.")
    return b"".join(file.read_bytes() for folder in folders for file in sorted(folder.rglob("*.py")))


_MAKES_MODES = _code("synthetic", "reading", "preprocessing", "coarsening")
_MAKES_MODELS = _code("coarsening", "matrix")


def _place(*inputs: bytes) -> Path:
    FOLDER.mkdir(parents=True, exist_ok=True)
    return FOLDER / hashlib.sha256(b"".join(inputs)).hexdigest()[:24]


def modes(description: str, make: Callable[[], mm.Modes]) -> mm.Modes:
    """The modes that `make` gives. `description` must name all that they depend on, apart from the library."""
    place = _place(_MAKES_MODES, description.encode()).with_suffix(".npz")
    if not place.exists():
        make().save(place.with_suffix(".part"))
        place.with_suffix(".part").replace(place)
    return mm.Modes.load(place)


def learned(embryos: Sequence[mm.Modes], **options: Any) -> tuple[mm.Model, float]:
    """The model of these embryos, and the CPU seconds that learning took."""
    inputs = [embryo.times.tobytes() + embryo.values.tobytes() for embryo in embryos]
    place = _place(_MAKES_MODELS, json.dumps(options, sort_keys=True).encode(), *inputs)
    seconds = place.with_suffix(".seconds")
    if not seconds.exists():
        learn, begun = mm.learn, time.process_time()
        learn(embryos, device="cpu", **options).save(place.with_suffix(".npz"))
        seconds.write_text(str(time.process_time() - begun))
    return mm.Model.load(place.with_suffix(".npz")), float(seconds.read_text())
