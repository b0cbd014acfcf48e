"""Whole runs through the platform: their time, their memory, and what a second worker gains."""

import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import polars as pl
import psutil

import morphomodes as mm
from benchmarks import embryo
from benchmarks.timing import agree, at_most, faster, row, seconds, side_by_side, span
from morphomodes.client import Client
from morphomodes_cli.results import fetch
from tests.support.servers import free_port, running_servers
from tests.support.site import COMMAND, User, environment, morphomodes
from tests.support.waiting import until

KINDS = ("embedded", "Postgres, Redis, S3")
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in embryo.READING.items()]


@contextmanager
def started(*arguments: str, **variables: str) -> Iterator[psutil.Popen]:
    command, quiet = [*COMMAND, *arguments], environment(MORPHOMODES_LOG_LEVEL="ERROR", **variables)
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=quiet) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def server(**variables: str) -> Iterator[tuple[psutil.Popen, User]]:
    """`morphomodes serve`: embedded, unless the variables name servers."""
    with tempfile.TemporaryDirectory() as folder:
        variables |= {"MORPHOMODES_DATA": folder}
        key = morphomodes("users", "add", "benchmark", **variables).stdout.strip()
        with started("serve", "--port=0", **variables) as process:
            yield process, User(next(word for word in process.stdout.readline().split() if "://" in word), key)


def run(user: User, path: Path, out: Path) -> dict[str, float]:
    """From upload to files on disk, in a new project so that nothing is reused. Gives each step's seconds."""
    with user.client() as client:
        began = time.perf_counter()
        dataset = client.upload(path, project=user.start("projects", name="benchmark")["id"], **embryo.READING)
        uploaded = time.perf_counter()
        item = client.wait(client.run([dataset]))
        downloading = seconds(partial(fetch, client, item, out))
        jobs = [client.job(step.job) for step in item.job.steps]
    working = {job.task: (job.finished_at - job.started_at).total_seconds() for job in jobs}
    return {"upload": uploaded - began, **working, "download": downloading}


def in_library(path: Path, out: Path) -> None:
    cells = mm.preprocess(mm.read_tracks(path, **embryo.READING))
    modes = mm.coarsen(cells)
    mm.write_report(out, [modes], mm.learn([modes]), [cells], flow=mm.learn_flow([cells]))


def measure_run() -> Iterator[str]:
    path = embryo.tracks_file()
    with ExitStack() as stack:
        out = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = stack.enter_context(running_servers())
        users = [stack.enter_context(server(**variables))[1] for variables in ({}, servers.environment())]
        works = [partial(run, user, path, out / str(index)) for index, user in enumerate(users)]
        steps = [work() for work in works * 2][2:]  # the first round warms them up
        in_library(path, out / "library")
        *served, library = side_by_side(*works, partial(in_library, path, out / "library"), rounds=3)
        for index, kind in enumerate(KINDS):
            tables = [_matrix(out / name) for name in (str(index), "library")]
            agreement = agree(*tables, 1e-6, "the learned matrix")
            yield at_most(
                f"a run through a warm server ({kind}), beside library calls",
                served[index],
                library,
                1.2,
                f"matrix {agreement}",
            )
    yield row("a default run, from upload to report", f"**{span(served[0])}**", "about 30 s", served[0] < 33)
    for kind, each in zip(KINDS, steps, strict=True):
        yield row(f"the steps of one run ({kind})", ", ".join(f"{step} {span(taken)}" for step, taken in each.items()))


def _matrix(folder: Path) -> object:
    return pl.read_csv(folder / "matrix.csv")[:, 1:].to_numpy()


def peak_megabytes(process: psutil.Process) -> float:
    """The most that the process has ever held, as Linux counts it."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def measure_memory() -> Iterator[str]:
    for scale, target in ((1, 1000), (10, 4000)):
        with server() as (process, user), tempfile.TemporaryDirectory() as out:
            run(user, embryo.tracks_file(scale), Path(out))
            peaks = {
                child.cmdline()[-2].removeprefix("morphomodes_").partition(".")[0]: peak_megabytes(child)
                for child in process.children()
            }
        measured = f"**{max(peaks.values()):.0f} MB**: " + ", ".join(
            f"{name} {peak:.0f}" for name, peak in peaks.items()
        )
        yield row(
            f"peak memory of a worker's task, {scale}x the cells",
            measured,
            f"under {target} MB",
            max(peaks.values()) < target,
        )


def measure_upload() -> Iterator[str]:
    table = embryo.tracks_file().read_bytes()
    with running_servers() as servers:
        variables, port = servers.environment(), free_port()
        user = User(f"http://127.0.0.1:{port}", morphomodes("users", "add", "benchmark", **variables).stdout.strip())
        with started("api", "ingest", f"--port={port}", **variables) as api:
            until(lambda: any(each.laddr.port == port for each in api.net_connections()), "the API to listen")
            taken = seconds(lambda: user.upload(table[n % 50 * 10**6 : (n % 50 + 1) * 10**6] for n in range(2000)))
            peak, torch = peak_megabytes(api), any("torch" in each.path for each in api.memory_maps())
    measured = f"**{peak:.0f} MB**, at {2000 / taken:.0f} MB/s into S3; torch is {'' if torch else 'not '}loaded"
    yield row("peak memory of the API during a 2 GB upload", measured, "under 250 MB", peak < 250 and not torch)


def measure_workers() -> Iterator[str]:
    """A batch's time goes into learning, so this one is twelve models: four embryos, coarsened with three seeds."""
    with running_servers() as servers:
        variables = servers.environment() | {"MORPHOMODES_THREADS": "1"}
        with server(**variables) as (_, user), user.client() as client:
            paths = [embryo.tracks_file(seed=seed) for seed in (1, 2, 3, 4)]
            projects = [user.start("projects", name="benchmark")["id"] for _ in range(2)]
            batches = [
                [client.coarsen(client.upload(path, project=each), seed=seed) for seed in range(3) for path in paths]
                for each in projects
            ]
            batches = [[client.wait(modes).id for modes in batch] for batch in batches]
            alone, first = _learn_all(client, batches[0])
            with started("worker", "learn", **variables) as second:
                _wait_until_idle(second)
                together, again = _learn_all(client, batches[1])
    yield faster(
        "twelve models by two single-threaded workers, beside one",
        together,
        alone,
        1.7,
        agree(again, first, 0, "the models"),
    )


def _learn_all(client: Client, batch: Sequence[str]) -> tuple[float, list[object]]:
    began = time.perf_counter()
    models = [client.wait(model) for model in [client.learn([modes]) for modes in batch]]
    return time.perf_counter() - began, [client.load_model(model).matrix for model in models]


def _wait_until_idle(worker: psutil.Process) -> None:
    while not worker.children() or worker.children()[0].cpu_percent(interval=1) > 5:
        time.sleep(0.1)


def measure_command() -> Iterator[str]:
    asking = side_by_side(partial(morphomodes, "--help"), partial(morphomodes, "run", "--help"), rounds=7)
    yield row(
        "`morphomodes --help`, `morphomodes run --help`", ", ".join(map(span, asking)), "under 0.5 s", max(asking) < 0.5
    )
    with tempfile.TemporaryDirectory() as out:
        cold = partial(morphomodes, "run", embryo.tracks_file(), "--out", out, *FLAGS)
        yield row("`morphomodes run`, with no server", span(*side_by_side(cold, rounds=3)))
        first = seconds(partial(cold, NUMBA_CACHE_DIR=f"{out}/compiled"))
        yield row("the same for the first time, while its loops compile", span(first))
