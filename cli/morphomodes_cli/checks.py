"""The checks of `doctor`. None sets anything up, and what one writes it removes again."""

import os
import platform
import secrets
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import ByteSize

import morphomodes as mm
from morphomodes.core.errors import MorphomodesError
from morphomodes.core.files import draft_folder
from morphomodes_platform import database, disk, schema
from morphomodes_platform.jobs import scratch
from morphomodes_platform.queue import Queue
from morphomodes_platform.settings import Settings

_COMPILED = ("numpy", "scipy.linalg", "numba", "polars", "matplotlib.figure", "torch")
_LITTLE_ROOM = 5 * 10**9  # bytes
_AGREEMENT = 0.01  # a fit stops short of its minimum, so rounding can move it this far


class Finding(NamedTuple):
    state: Literal["ok", "warning", "failed"]
    text: str
    remedy: str = ""


def check_all(data: Path | None, device: str | None) -> Iterator[tuple[str, Finding]]:
    """Each check's name and finding, as it is made. One that fails stops only those that depend on it."""
    yield "python", (python := _python())
    try:
        settings = Settings.load(data, device=device)
    except MorphomodesError as error:
        yield "settings", Finding("failed", str(error), "The other checks follow once that is mended.")
        return
    yield "sqlite", (sqlite := _sqlite(settings))
    if sqlite.state != "failed":
        remedy = "Check MORPHOMODES_DATABASE_URL, and that Postgres runs and lets this machine in."
        unreadable = "Check the permissions of the data folder. If its database is damaged, restore a backup."
        yield "database", _tried(partial(_database, settings), remedy if settings.database_url else unreadable)
    remedy = "Check MORPHOMODES_REDIS_URL with its password, and that Redis runs."
    yield "queue", _tried(partial(_queue, settings), remedy)
    remedy = "Check the MORPHOMODES_S3_ variables, the key's permissions, and SSL_CERT_FILE for a private authority."
    yield "storage", _tried(partial(_storage, settings), remedy)
    folders = {} if settings.database_url and settings.s3_endpoint else {"data": (settings.data, "--data")}
    folders["scratch"] = scratch.root(settings), "MORPHOMODES_SCRATCH"
    folders["temp"] = Path(tempfile.gettempdir()), "TMPDIR"
    for name, (folder, setting) in folders.items():
        remedy = f"Free some space and check the permissions, or name another folder with {setting}."
        yield name, _tried(partial(_room, folder.absolute(), remedy), remedy)
    if python.state != "failed":
        yield "device", _tried(partial(_device, settings.device), _USE_THE_CPU)


def _tried(check: Callable[[], Finding], remedy: str) -> Finding:
    """The platform's own messages are for users, so an operator is told what lies behind them."""
    try:
        return check()
    except Exception as error:
        cause = " ".join(str(getattr(error.__cause__, "orig", error.__cause__) or error).split())
        told = isinstance(error, MorphomodesError) and error.__cause__
        return Finding("failed", f"{str(error).partition('. ')[0]}: {cause}" if told else cause, remedy)


def _python() -> Finding:
    """In a process of its own, since a library that was built for a newer processor kills the one that loads it."""
    program = f"for name in {_COMPILED}: print(name, flush=True); __import__(name)"
    done = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True, errors="replace")
    found = f"Python {platform.python_version()} at {sys.executable}"
    if not done.returncode:
        return Finding("ok", f"{found} loads morphomodes {mm.__version__} and its compiled libraries.")
    library = (done.stdout.split() or ["anything"])[-1].partition(".")[0]
    cause = (done.stderr.strip().splitlines() or [f"its process ended with status {done.returncode}"])[-1]
    remedy = "Install morphomodes again in a new environment, with builds that suit this system and processor."
    return Finding("failed", f"{found} cannot load {library}: {cause}", remedy)


def _sqlite(settings: Settings) -> Finding:
    found, oldest = f"SQLite {sqlite3.sqlite_version}", ".".join(map(str, database.OLDEST_SQLITE))
    if settings.database_url:
        return Finding("ok", f"{found} is not used, since Postgres is named.")
    if sqlite3.sqlite_version_info < database.OLDEST_SQLITE:
        remedy = "Use a Python with a newer one, such as conda's, or name a Postgres in MORPHOMODES_DATABASE_URL."
        return Finding(
            "failed", f"{found} is too old: a server needs {oldest} or later. A local run needs none.", remedy
        )
    return Finding("ok", f"{found}. A server needs {oldest} or later.")


def _database(settings: Settings) -> Finding:
    opened = database.Database(settings)
    if opened.is_sqlite and not Path(opened.engine.url.database or "").exists():
        return Finding("ok", f"No Postgres is named. A server will make its own database in {settings.data}.")
    try:
        with opened.read() as session:
            found, known = schema.revision_of(session.connection()), schema.revisions()
    finally:
        opened.engine.dispose()
    text = f"{'SQLite' if opened.is_sqlite else 'Postgres'} answers, with " + (
        f"tables of version {found}." if found else "no tables of morphomodes yet."
    )
    if found and found not in known:
        return Finding("failed", f"{text} Those are from a newer release.", "Upgrade morphomodes.")
    if found == known[-1] or opened.is_sqlite:
        return Finding("ok", text)
    return Finding("failed" if found else "warning", text, f"{'Back it up. ' if found else ''}Run: morphomodes migrate")


def _queue(settings: Settings) -> Finding:
    with closing(Queue(settings)) as queue:
        queue.check()
    return Finding("ok", "Redis answers." if settings.redis_url else "No Redis is named. `serve` needs none.")


def _storage(settings: Settings) -> Finding:
    """With a file that is large enough to be sent in parts, so that every permission is tried."""
    if not settings.s3_endpoint:
        return Finding("ok", f"No S3 store is named. A server keeps its files in {settings.data}.")
    from morphomodes_platform.storage.s3 import S3Store

    store, prefix, content = S3Store(settings), f"doctor/{secrets.token_hex(8)}/", os.urandom(9 * 2**20)
    if not store.has_bucket():
        return Finding(
            "warning", f"The store answers, with no bucket {settings.s3_bucket}.", "Run: morphomodes migrate"
        )
    try:
        store.write(f"{prefix}trial", [content])
        same = b"".join(store.read(f"{prefix}trial")) == content
    finally:
        store.delete(f"{prefix}trial")
        store.abandon_writes(prefix)
    if not same:
        return Finding(
            "failed", "The store gave back other bytes than it was sent.", "Do not use it until it is mended."
        )
    return Finding("ok", f"The bucket {settings.s3_bucket} took a trial file, gave it back and deleted it.")


def _room(folder: Path, remedy: str) -> Finding:
    nearest = next(each for each in (folder, *folder.parents) if each.exists())
    try:
        with draft_folder(nearest) as trial:
            (trial / "trial").write_bytes(b"trial")
    except OSError as error:
        return Finding("failed", f"{nearest} cannot be written to: {error.strerror}.", remedy)
    free = ByteSize(shutil.disk_usage(nearest).free)
    text = f"{folder} has {free.human_readable(True, ' ')} free."
    if free >= _LITTLE_ROOM:
        return Finding("ok", text)
    return Finding("failed" if disk.is_full(nearest) else "warning", text, remedy)


_USE_THE_CPU = "Install a driver and a CUDA build of torch that supports the GPU, or set MORPHOMODES_DEVICE=cpu."


def _device(asked: str) -> Finding:
    """Where CUDA works, the same small fit and its refits are made on both devices."""
    import numpy as np

    from morphomodes.matrix.learning.device import cuda_trouble, lists_a_gpu

    if asked == "cpu":
        return Finding("ok", "Learning is set to use the CPU.")
    if trouble := cuda_trouble():
        if asked == "cuda":
            return Finding("failed", f"CUDA is asked for, but torch {trouble}.", _USE_THE_CPU)
        text = f"Learning uses the CPU, since torch {trouble}."
        return Finding("warning", text, _USE_THE_CPU) if lists_a_gpu() else Finding("ok", text)
    modes = mm.coarsen(mm.preprocess(mm.simulate_gastrula(cells=400, frames=60)))
    taken = mm.learn(modes, method="isotropic").summary()["device"]  # this also loads the code, before any timing
    fits, seconds = [], []
    for device in ("cpu", "cuda"):
        began = time.perf_counter()
        model = mm.learn(modes, method="isotropic", refits=4, device=device)
        seconds.append(time.perf_counter() - began)
        fits.append(
            np.vstack([model.matrix[None], np.asarray(model.refit_matrices)]) * model.scales / model.scales[:, None]
        )
    gap = float(np.linalg.norm(fits[1] - fits[0]) / np.linalg.norm(fits[0]))
    text = (
        f"A small fit of a simulated embryo took {seconds[0]:.1f} s on the CPU and {seconds[1]:.1f} s on the GPU, "
        f"and the results differ by {gap:.1e} of their size. For one such model, auto takes {taken}."
    )
    return Finding("ok", text) if gap < _AGREEMENT else Finding("failed", f"{text} They should agree.", _USE_THE_CPU)
