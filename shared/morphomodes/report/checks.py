"""The checks behind a run's warnings, and the order that they give them."""

from collections.abc import Sequence
from typing import get_args

from morphomodes.core.notices import Check, Severity, checks_behind
from morphomodes.report.run import Run


class RunCheck(Check):
    embryo: int | None
    """The embryo's number, if there are several and the check is of one."""


def checks_of(run: Run, new_warnings: Sequence[str]) -> list[RunCheck]:
    """Those of the embryos, the flow, the model and the report itself, each once, and the serious ones first."""
    own = [(embryo.number, check) for embryo in run.embryos for check in embryo.modes.provenance.get("checks", ())]
    models = [each for each in (run.flow.flow if run.flow else None, run.model) if each is not None]
    for check in checks_behind(new_warnings, [check for each in models for check in each.provenance.get("checks", ())]):
        if all(check["message"] != known["message"] for _, known in own):
            own.append((None, check))
    found: list[RunCheck] = [{**check, "embryo": number} for number, check in own]
    return sorted(found, key=lambda check: get_args(Severity).index(check["severity"]))


def severity_of(warning: str, checks: Sequence[Check]) -> Severity:
    """A warning may begin with whose it is. One without a check is a caution."""
    return next((check["severity"] for check in checks if warning.endswith(check["message"])), "caution")


def serious_first(warnings: Sequence[str], checks: Sequence[Check]) -> list[str]:
    return sorted(warnings, key=lambda warning: get_args(Severity).index(severity_of(warning, checks)))
