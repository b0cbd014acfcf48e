"""The client's methods: start work, follow it, and fetch its results as the library's own objects."""

import difflib
import io
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar
from unicodedata import normalize
from urllib.parse import quote

import httpx
from pydantic import ValidationError
from pydantic_core import to_jsonable_python

import morphomodes as mm
from morphomodes.client.deletions import Deletion
from morphomodes.client.errors import JobFailed, ServerError, Unreachable
from morphomodes.client.responses import COLLECTIONS, Accepted, Account, Answer, Item, Job, Log, LogLine, Page, Project
from morphomodes.client.transport import Transport
from morphomodes.core.errors import FormatError, LimitError, ParameterError
from morphomodes.core.progress import Progress, silent
from morphomodes.parameters.simulation import SimulateParameters
from morphomodes.parameters.study import Label
from morphomodes.pipeline.payload import payload
from morphomodes.pipeline.simulating import Using, is_perturbed, role_to_simulate

if TYPE_CHECKING:
    import polars as pl

Reference = str | Accepted | Item | Job
"""An item or its job: an id, or any answer about it."""

_Answer = TypeVar("_Answer", bound=Answer)
_Loaded = TypeVar("_Loaded")
_FilePath = str | os.PathLike[str]
_PROJECT_ID = re.compile(r"project-[0-9a-f]{24}")


class Client:
    """A connection to a server. `server` and `key` default to MORPHOMODES_SERVER and MORPHOMODES_KEY.

    A call that starts work returns at once, and its result can be the input of the next. Its `options` are the
    parameters of the library function of the same name, and `name`, `project`, `tags`, `metadata` and `preset`.
    A `project` is given by its id or its name.
    A failing network or a busy server is tried again for `patience` seconds, and nothing is ever made twice.
    With the option `idempotency_key`, that holds also for a program that is started again.
    """

    def __init__(self, server: str | None = None, key: str | None = None, *, patience: float = 120) -> None:
        server, key = server or os.environ.get("MORPHOMODES_SERVER"), key or os.environ.get("MORPHOMODES_KEY")
        if not server:
            raise ParameterError("No server is named. Set MORPHOMODES_SERVER, or give its address as `server`.")
        if not key or not key.strip():
            raise ParameterError("No API key is given. Set MORPHOMODES_KEY to the key from `morphomodes users add`.")
        self.patience = patience
        self._transport = Transport(server, key.strip(), lambda: self.patience)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def account(self) -> Account:
        """Who you are, what you have used, and what you may use."""
        return _read(Account, self._transport.call("GET", "/v1/me"))

    def project_id(self, project: str | None = None) -> str:
        """The id of one of your projects, from its exact name or its id. Default: your own."""
        given = self.account().default_project if project is None else project
        if _PROJECT_ID.fullmatch(given):
            return _read(Project, self._transport.call("GET", f"/v1/projects/{given}")).id
        yours = list(self._pages(Page[Project], "/v1/projects", {"limit": 500}))
        named = [each for each in yours if normalize("NFC", each.name) == normalize("NFC", given)]
        if not named:
            names = sorted({each.name for each in yours})
            close = difflib.get_close_matches(given, names, 10, cutoff=0)
            listed = ", ".join(map(repr, close)) + " and more" * (len(names) > len(close))
            raise ServerError(
                404,
                "not-found",
                f"You have no project {given[:80]!r}. Choose from {listed}, or ask its owner to share it.",
            )
        if len(named) > 1:
            owners = [", ".join(member.user for member in each.members if member.role == "owner") for each in named]
            listed = ", ".join(f"{each.id} (of {owner})" for each, owner in zip(named, owners, strict=True))
            raise ParameterError(f"{len(named)} of your projects are called {given!r}. Give the id of one: {listed}.")
        return named[0].id

    # Starting work

    def upload(self, path: _FilePath, *, progress: Progress = silent, **options: Any) -> Accepted:
        """Make a dataset of a file or folder, with the options of `read_tracks` and `preprocess`."""
        return self._send("/v1/datasets", Path(path), progress, options)

    def import_in_place(self, address: _FilePath, **options: Any) -> Accepted:
        """Make a dataset of a path on the server or an s3:// address, under a root that the project may read."""
        if not (given := os.fspath(address)).isprintable():
            raise FormatError(f"The name {given!a} is not plain text. Rename the file, or upload it.")
        return self._start("imports", options | {"address": given}, seconds=3600)  # the server reads it all first

    def reingest(self, source: Reference, **options: Any) -> Accepted:
        """Make another dataset of the file that a dataset or inspection holds, with other options."""
        headers, query = _once(options), _as_query(self._placed(options)) | {"source": self._id(source)}
        return _read(Accepted, self._transport.call("POST", "/v1/datasets", query, headers=headers))

    def inspect(self, path: _FilePath, *, progress: Progress = silent, **options: Any) -> Accepted:
        """Upload a file for a quick look. The item's summary is what `morphomodes.inspect` returns."""
        return self._send("/v1/inspections", Path(path), progress, options)

    def coarsen(self, dataset: Reference, **options: Any) -> Accepted:
        return self.start("modes", dataset=dataset, **options)

    def learn(self, modes: Sequence[Reference], **options: Any) -> Accepted:
        return self.start("models", modes=modes, **options)

    def learn_flow(self, datasets: Sequence[Reference], **options: Any) -> Accepted:
        """With the datasets' `modes`, in order, each embryo is first turned and shifted as those were aligned."""
        return self.start("flows", datasets=datasets, **options)

    def simulate(
        self, model: Reference, start: Reference | None = None, *, using: Using | None = None, **options: Any
    ) -> Accepted:
        """Run a model or a flow forward. Of a run, that is its flow if the start is changed, and else its matrix.

        `using` chooses "matrix" or "flow". `start` is modes or a run, and for a flow may be a dataset.
        """
        id_, origin = self._id(model), None if start is None else self._id(start)
        sources = (
            self._behind(id_) if id_.startswith("run-") else [("flow" if id_.startswith("flow-") else "model", id_)]
        )
        own = {name: value for name, value in options.items() if name in SimulateParameters.model_fields}
        # Only a run leaves a choice. Otherwise it is for the server to refuse a wrong parameter.
        changed = origin is not None or (len(sources) > 1 and is_perturbed(SimulateParameters.resolve(options=own)))
        role = role_to_simulate(id_, dict(sources), using, changed_start=changed)
        if origin and origin.startswith("run-"):
            origin = self.part(origin, "dataset" if role == "flow" else "modes")
        return self.start("simulations", **{role: dict(sources)[role]}, start=origin, **options)

    def run(self, datasets: Sequence[Reference], **options: Any) -> Accepted:
        """Take datasets through modes, a matrix and a flow to a report."""
        return self.start("runs", datasets=datasets, **options)

    def study(
        self, datasets: Sequence[Reference], labels: Sequence[Label | Mapping[str, Any]] | None = None, **options: Any
    ) -> Accepted:
        """Compare groups of embryos. The first one's group is the reference, and one that fails is left out.

        `labels` has each dataset's `group`, and perhaps its `name`, `batch`, `stage`, `dorsal` and `body_axis`.
        Without it, they are taken from the datasets' metadata.
        """
        return self.start("studies", datasets=datasets, labels=labels, **options)

    def start(self, route: str, /, **fields: Any) -> Accepted:
        """Any other call that starts work, by its path under /v1: `start("analyses/defects", modes=modes)`."""
        return self._start(route, fields)

    def _start(self, route: str, fields: dict[str, Any], **call: Any) -> Accepted:
        headers = _once(fields)
        body = {name: self._plain(value) for name, value in self._placed(fields).items()}
        return _read(Accepted, self._transport.call("POST", f"/v1/{route}", json=body, headers=headers, **call))

    # Following it

    def get(self, item: Reference) -> Item:
        return _read(Item, self._transport.call("GET", self._path(item)))

    def find(self, kind: str, **filters: Any) -> Iterator[Item]:
        """Items of a kind, newest first, by `project`, `state`, `name`, `tags` and `metadata`."""
        if kind not in COLLECTIONS:
            raise ParameterError(f"There is no kind {kind!r}. Choose from: {', '.join(COLLECTIONS)}.")
        yield from self._pages(Page[Item], f"/v1/{COLLECTIONS[kind]}", _as_query(self._placed(filters)))

    def job(self, item: Reference, wait: float = 0) -> Job:
        """The job as it stands, or as soon as it ends within `wait` seconds."""
        return _read(Job, self._transport.call("GET", self._job_path(item), {"wait": min(wait, 60)}))

    def wait(
        self, item: Reference, *, timeout: float | None = None, watch: Callable[[Job], None] | None = None
    ) -> Item:
        """The finished item. Raises `JobFailed` with the cause, or `TimeoutError`. `watch` sees the job as it moves."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        job = self.job(item)
        while True:
            if watch:
                watch(job)
            if job.ended:
                break
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{job.id} is still {job.state} after {timeout:g} s. It goes on; wait again.")
            job = self.job(job, max(0, min(0.5 if watch else 30, deadline - time.monotonic())))
        if job.state != "succeeded":
            raise JobFailed(job)
        return self.get(job)

    def log(self, item: Reference, *, follow: bool = False) -> Iterator[LogLine]:
        """The lines of a job's log so far or, with `follow`, until it ends."""
        job, cursor = self.job(item), 0
        while True:
            log = _read(Log, self._transport.call("GET", f"{self._job_path(job)}/log", {"cursor": cursor}))
            yield from log.lines
            cursor = log.cursor
            if not log.lines:
                if job.ended or not follow:
                    return
                job = self.job(job, wait=1)

    def cancel(self, item: Reference) -> Job:
        return _read(Job, self._transport.call("POST", f"{self._job_path(item)}/cancel"))

    def retry(self, item: Reference) -> Job:
        return _read(Job, self._transport.call("POST", f"{self._job_path(item)}/retry"))

    def delete(self, item: Reference, *, cascade: bool = False) -> None:
        """Delete an item and, with `cascade`, the results that depend on it."""
        path = self._path(self.get(item))
        try:
            self._transport.call("DELETE", path, {"cascade": cascade})
        except ServerError as error:
            if error.status != 404:  # it was there a moment ago, so an earlier try has worked
                raise

    def delete_matching(self, *, project: str | None = None, dry_run: bool = False, **filters: Any) -> Deletion:
        """Delete in one project, by default your own, by `tags`, `older_than_days` and `kinds`, perhaps with `cascade`.

        What other results depend on is `kept`. With `dry_run`, the answer is the same and nothing is deleted.
        """
        path, headers = f"/v1/projects/{self.project_id(project)}/deletions", _once(filters)
        body = {name: self._plain(value) for name, value in filters.items() if value is not None}
        return _read(Deletion, self._transport.call("POST", path, json=body | {"dry_run": dry_run}, headers=headers))

    # Fetching results. Each of these waits for the job first, and the loaders take a run too.

    def download(self, item: Reference, name: str, to: _FilePath, *, overwrite: bool = False) -> Path:
        """One of an item's files, streamed to the path `to` and checked against its SHA-256.

        Without `overwrite`, a file that is there must be empty, the same, or this client's own earlier download.
        """
        ready = name == "original" or (isinstance(item, Item) and item.state == "succeeded")
        path = self._path(item if ready else self.wait(item))
        self._transport.download(f"{path}/files/{quote(name, safe='')}", Path(to), overwrite=overwrite)
        return Path(to)

    def download_archive(
        self, run: Reference, to: _FilePath, *, originals: bool = False, overwrite: bool = False
    ) -> Path:
        """A run or a study as one zip file, with its provenance. `overwrite` is as for `download`."""
        self._transport.download(
            f"{self._path(self.wait(run))}/archive", Path(to), {"originals": originals}, overwrite=overwrite
        )
        return Path(to)

    def table(self, item: Reference, query: str, **options: Any) -> "pl.DataFrame":
        """A light analysis, by its path: `table(modes, "spectra")`, `table(flow, "rates", dorsal=(1, 0, 0))`."""
        import polars as pl

        path, given = f"{self._path(self.wait(item))}/{query}", to_jsonable_python(options, fallback=_listed)
        given["format"] = "parquet"
        if given.keys() & {"points", "targets", "positions"}:
            return pl.read_parquet(io.BytesIO(self._transport.call("POST", path, json=given).content))
        pages = [self._transport.call("GET", path, given)]
        while "limit" not in given and (offset := pages[-1].headers.get("X-Next-Offset")):
            pages.append(self._transport.call("GET", path, given | {"offset": offset}))
        return pl.concat(pl.read_parquet(io.BytesIO(page.content)) for page in pages)

    def load_tracks(self, item: Reference, embryo: int = 0) -> "mm.Tracks":
        return self._load(item, "dataset", embryo, "tracks.parquet", mm.Tracks.load)

    def load_cells(self, item: Reference, embryo: int = 0) -> "mm.Cells":
        return self._load(item, "dataset", embryo, "cells.npz", mm.Cells.load)

    def load_modes(self, item: Reference, embryo: int = 0) -> "mm.Modes":
        """Of a run of several embryos, those that its model was learned from: after alignment."""
        return self._load(item, "modes", embryo, "modes.npz", mm.Modes.load)

    def load_model(self, item: Reference) -> "mm.Model":
        return self._load(item, "model", 0, "model.npz", mm.Model.load)

    def load_flow(self, item: Reference) -> "mm.Flow":
        return self._load(item, "flow", 0, "flow.npz", mm.Flow.load)

    def parts(self, run: Reference, kind: str) -> list[str]:
        """The ids of the datasets, modes, model or flow behind a run's report, in the order of the embryos."""
        return [id_ for role, id_ in self._behind(run) if role == kind]

    def part(self, item: Reference, kind: str, embryo: int = 0) -> str:
        """The id of one of a run's `parts`, or that of the item itself if it is of this kind."""
        id_ = self._id(item)
        candidates = self.parts(id_, kind) if id_.startswith("run-") else [id_]
        if not 0 <= embryo < len(candidates) or not candidates[embryo].startswith(f"{kind}-"):
            raise ParameterError(f"{id_} has no {kind} at position {embryo}. Give a {kind}, or a run that made one.")
        return candidates[embryo]

    def _behind(self, run: Reference) -> list[tuple[str, str]]:
        return [(each.role, each.id) for each in self.get(self.get(run).inputs[-1].id).inputs]

    def _load(self, item: Reference, kind: str, embryo: int, name: str, load: Callable[[Path], _Loaded]) -> _Loaded:
        with tempfile.TemporaryDirectory() as folder:
            return load(self.download(self.part(item, kind, embryo), name, Path(folder, name)))

    def _send(self, route: str, path: Path, progress: Progress, options: dict[str, Any]) -> Accepted:
        with payload(path) as file:
            # The server would refuse too, but HTTP lets us hear that only after the whole body has been sent.
            if file.size > (most := self.account().max_upload):
                raise LimitError(
                    f"{file.name} has {file.size:,} bytes, and the server's limit and your quota allow {most:,}. "
                    "Compress it, delete some data, or ask an administrator for more."
                )
            headers = _once(options) | {"Content-Length": str(file.size), "Content-Type": "application/octet-stream"}
            query = _as_query(self._placed(options)) | {"filename": file.name, "sha256": file.sha256()}
            return _read(
                Accepted, self._transport.call("POST", route, query, None, lambda: file.chunks(progress), headers)
            )

    def _pages(self, model: type[Page[_Answer]], path: str, query: dict[str, Any]) -> Iterator[_Answer]:
        while True:
            page = _read(model, self._transport.call("GET", path, query))
            yield from page.items
            if page.next is None:
                return
            query["cursor"] = page.next

    def _placed(self, options: dict[str, Any]) -> dict[str, Any]:
        """With the project's id for its name."""
        given = options.get("project")
        is_name = isinstance(given, str) and given and not _PROJECT_ID.fullmatch(given)
        return options | {"project": self.project_id(given)} if is_name else options

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Accepted | Item | Job):
            return self._id(value)
        if isinstance(value, list | tuple):
            return [self._plain(each) for each in value]
        return to_jsonable_python(value, inf_nan_mode="strings", fallback=_listed)

    def _id(self, item: Reference) -> str:
        if isinstance(item, str):
            return self.job(item).item if item.startswith("job-") else item
        return item.item if isinstance(item, Job) else item.id

    def _path(self, item: Reference) -> str:
        id_ = self._id(item)
        if id_.partition("-")[0] not in COLLECTIONS:
            raise ParameterError(f"{id_!r} is not an id. An id starts with its kind, such as run- or dataset-.")
        return f"/v1/{COLLECTIONS[id_.partition('-')[0]]}/{quote(id_, safe='')}"

    def _job_path(self, item: Reference) -> str:
        if isinstance(item, str):
            return f"/v1/jobs/{quote(item, safe='') if item.startswith('job-') else self.get(item).job.id}"
        return f"/v1/jobs/{item.id if isinstance(item, Job) else item.job.id}"


def _read(model: type[_Answer], response: httpx.Response) -> _Answer:
    try:
        return model.model_validate_json(response.content)
    except ValidationError as error:
        raise Unreachable(
            f"{response.url.host} answers, but not as a morphomodes server. Check the address."
        ) from error


def _once(options: dict[str, Any]) -> dict[str, str]:
    """Take `idempotency_key` out of the options, as a header."""
    return {"Idempotency-Key": key} if (key := options.pop("idempotency_key", None)) else {}


def _listed(array: Any) -> Any:
    """NumPy's arrays and numbers, as JSON."""
    return array.tolist()


def _as_query(options: Mapping[str, Any]) -> dict[str, Any]:
    query: dict[str, Any] = to_jsonable_python(options, fallback=_listed)
    return query | {"metadata": [f"{key}={value}" for key, value in (query.get("metadata") or {}).items()]}
