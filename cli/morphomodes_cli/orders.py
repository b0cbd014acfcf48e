"""From a command's arguments to its runs: of files, addresses and datasets, a folder's embryos or a sheet's rows."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from morphomodes.core.errors import FormatError, MorphomodesError
from morphomodes.parameters.flow import BodyAxes
from morphomodes.parameters.reading import ReadParameters
from morphomodes.parameters.run import RunParameters
from morphomodes.pipeline.batch import survey
from morphomodes_cli import terminal

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.I)  # names that Windows gives to no folder


@dataclass(frozen=True)
class Order:
    """One run, or one dataset."""

    inputs: list[str]
    parameters: RunParameters
    name: str | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    problem: str | None = None
    """Why it will fail, where that is known already."""

    def check(self) -> None:
        if self.problem:
            raise FormatError(self.problem)


def is_address(given: str) -> bool:
    return given.startswith("s3://")


def is_dataset(given: str) -> bool:
    return given.startswith("dataset-") and not os.path.lexists(given) and not re.search(r"[./\\]", given)


def one_each(inputs: Sequence[str], chosen: RunParameters, out: Path | None = None) -> list[Order]:
    """The runs of a batch. The folder `out` is no embryo, also where it lies among them."""
    orders = []
    for given in inputs:
        try:
            if is_address(given) or not given or not Path(given).exists():
                orders.append(Order([given], chosen))
            elif Path(given).is_dir():
                orders += _of_folder(given, chosen, out, alone=len(inputs) == 1)
            else:
                orders += _of_file(given, chosen)
        except OSError as error:
            problem = f"{given} cannot be read ({error.strerror}). Check the path and its permissions."
            orders.append(Order([given], chosen, problem=problem))
        except MorphomodesError as error:
            if len(inputs) == 1:
                raise
            orders.append(Order([given], chosen, problem=str(error)))
    return orders


def folder_name(name: str) -> str:
    """Any text as the name of one folder, on every system."""
    plain = re.sub(r'[<>:"/\\|?*\n]', "_", terminal.plain(name)).encode()[:150].decode(errors="ignore").strip(". ")
    return f"_{plain}" if _DEVICES.fullmatch(plain) else plain or "embryo"


def _of_folder(given: str, chosen: RunParameters, out: Path | None, *, alone: bool) -> list[Order]:
    found = survey(Path(given), chosen)
    embryos = [each for each in found.embryos if out is None or each.resolve() != out.resolve() or each == Path(given)]
    # Folders side by side, each with one file of tracks, are embryos whatever else lies in them.
    has_one_subfolder = len(embryos) == 1 and embryos[0] != Path(given) and embryos[0].is_dir()
    if found.sound == 1 and (not alone or (len(embryos) == 1 and not has_one_subfolder)):
        return [Order([given], chosen)]
    for why in sorted(set(found.passed_over.values())):
        names = [path.name for path, reason in found.passed_over.items() if reason == why]
        more = f" and {len(names) - 10} more" if len(names) > 10 else ""
        terminal.note(f"Passed over in {given}, as {why}: {', '.join(names[:10])}{more}")
    nothing = f"{given} holds no tracker's export. Name the folder that the exports are in."
    return [Order([str(each)], chosen) for each in embryos] or [Order([given], chosen, problem=nothing)]


def _of_file(given: str, chosen: RunParameters) -> list[Order]:
    from morphomodes.reading.sample_sheet import is_sample_sheet, read_sample_sheet

    if not is_sample_sheet(Path(given), ReadParameters.resolve(chosen)):
        return [Order([given], chosen)]
    samples, others, warnings = read_sample_sheet(Path(given), grouped=False)
    terminal.warn(warnings)
    if others:
        terminal.note(f"These columns of {given} set no option, and are only metadata: {', '.join(map(repr, others))}")
    return [
        Order(
            [each.given if is_address(each.given) else str(each.file)],
            RunParameters.resolve(
                chosen, each.options | each.label.model_dump(include=set(BodyAxes.model_fields), exclude_none=True)
            ),
            each.label.name if "name" in each.metadata else None,
            each.metadata,
        )
        for each in samples
    ]
