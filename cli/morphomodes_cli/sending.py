"""Making datasets and runs on a server, such that no dataset stays behind without its run."""

import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from morphomodes.core.errors import MorphomodesError, ParameterError
from morphomodes.core.progress import Progress
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.run import ChainParameters, DatasetParameters
from morphomodes.pipeline.payload import check_content
from morphomodes_cli import terminal
from morphomodes_cli.orders import Order, is_address, is_dataset
from morphomodes_cli.outcomes import concerns_all, naming

if TYPE_CHECKING:
    from morphomodes.client import Accepted, Client

_LAST_WORDS = 10.0  # seconds to wait for the answer to a request that was under way
_TIDYING = 3.0  # seconds of patience with the server while taking something back


class _Abandoned(Exception):
    """Ends an upload that nobody waits for any more."""


class Sender:
    """What is wrong with the labels or the project is wrong for every file, and is refused here."""

    def __init__(
        self, client: "Client", labels: dict[str, Any], started: list["Accepted"], *, in_place: bool = False
    ) -> None:
        check_labels(labels.get("tags", []), labels.get("metadata", {}))
        self.client, self.started, self.in_place = client, started, in_place
        project = labels.get("project")
        self.labels: dict[str, Any] = labels | {"project": None if project is None else client.project_id(project)}
        self._interrupted = threading.Event()

    def run(self, order: Order, progress: Progress) -> "Accepted":
        order.check()
        for given in order.inputs:
            self._check(given)
        with self.all_or_nothing():
            datasets: list[str | Accepted] = []
            for given in order.inputs:
                # Options for reading apply to a dataset too: its original is read again with them.
                stays = is_dataset(given) and not reading_options(order.parameters)
                datasets.append(given if stays else self.dataset(order, given, progress))
            chain = ChainParameters.part_of(order.parameters)
            return self.make(partial(self.client.run, datasets, name=order.name, **chain, **self._labels_of(order)))

    def dataset(self, order: Order, given: str, progress: Progress) -> "Accepted":
        def watched(stage: str, fraction: float) -> None:
            if self._interrupted.is_set() and fraction < 1:
                raise _Abandoned
            progress(stage, fraction)

        order.check()
        self._check(given)
        client, options = self.client, reading_options(order.parameters) | self._labels_of(order)
        try:
            if is_dataset(given):
                return self.make(partial(client.reingest, given, **client.get(given).parameters | options))
            if is_address(given) or self.in_place:
                return self.make(partial(client.import_in_place, _address(given), **options))
            return self.make(partial(client.upload, given, progress=watched, **options))
        except MorphomodesError as error:
            if not concerns_all(error):
                error.args = (naming(given, str(error)),)
            raise

    def make(self, call: Callable[[], "Accepted"]) -> "Accepted":
        """In a thread, so that a signal does not lose the id of what the server has made just then."""
        answer: Future[Accepted] = Future()

        def ask() -> None:
            try:
                self.started.append(made := call())
                answer.set_result(made)
            except BaseException as error:
                answer.set_exception(error)

        try:
            threading.Thread(target=ask, daemon=True).start()
            while wait([answer], 0.5).not_done:  # on Windows, Ctrl-C does not end an endless wait
                pass
        except (KeyboardInterrupt, SystemExit):
            self._interrupted.set()
            self.client.patience = 0
            if wait([answer], _LAST_WORDS).not_done:
                terminal.note("The last request got no answer. See what it made with `morphomodes list datasets`.")
            raise
        return answer.result()

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Delete what was made within it, unless it comes to its end."""
        before, patience = len(self.started), self.client.patience
        try:
            yield
        except BaseException:
            made, self.started[before:] = self.started[before:], []
            self.client.patience = min(patience, _TIDYING)
            try:
                while made:
                    self.client.delete(made[-1])
                    made.pop()
            except MorphomodesError:
                ids = " ".join(each.id for each in made)
                terminal.note(f"What it had sent could not be taken back. To remove it: morphomodes delete {ids}")
            self.client.patience = patience
            raise

    def _check(self, given: str) -> None:
        if not given:
            raise ParameterError("A file's name is empty. Name a tracker's export, such as tracks.csv.")
        if not (is_dataset(given) or is_address(given) or self.in_place):
            check_content(Path(given))

    def _labels_of(self, order: Order) -> dict[str, Any]:
        return self.labels | {"metadata": {**self.labels.get("metadata", {}), **order.metadata}}


def reading_options(chosen: Parameters) -> dict[str, Any]:
    return chosen.model_dump(mode="json", include=set(DatasetParameters.model_fields), exclude_unset=True)


def _address(given: str) -> str:
    """Links stay as they are, since the server may mount the same names elsewhere. Only `..` needs them followed."""
    path = Path(given)
    return given if is_address(given) else str(path.resolve() if ".." in path.parts else path.absolute())


def check_labels(tags: list[str], metadata: dict[str, str]) -> None:
    texts = [*((each, 200) for each in (*tags, *metadata.values())), *((key, 100) for key in metadata)]
    if max(len(tags), len(metadata)) > 50 or not all(
        re.fullmatch(rf"[^\x00-\x1f\ud800-\udfff]{{1,{most}}}", text) for text, most in texts
    ):
        raise ParameterError(
            "--tag and --metadata can each be given 50 times, with one line of 1 to 200 characters (100 for a key)."
        )
