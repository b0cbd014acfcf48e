"""What the user should know about the embryos of a study. No flag leaves an embryo out, or changes a test."""

from collections.abc import Sequence

import numpy as np

from morphomodes.core.arrays import Ints
from morphomodes.core.notices import Notice
from morphomodes.studies.embryo import Embryo, Placed

_MIRRORED = 0.8  # of the embryo's own distance
_OUTLYING, _FEWEST = 1.6, 4  # times the median distance in a group of at least so many


def flags_of(embryos: Sequence[Placed], group: Ints, mirror_distances: Sequence[float]) -> list[list[Notice]]:
    distances, flags = np.array([each.placement.distance for each in embryos]), []
    files = [
        (each.embryo.modes.provenance.get("source", {}).get("sha256"), each.embryo.label.group) for each in embryos
    ]
    for index, each in enumerate(embryos):
        name, distance, mirrored = repr(each.embryo.name), distances[index], mirror_distances[index]
        peers = distances[group == group[index]]
        found = {doubt.check["code"]: f"{name}: {doubt}" for doubt in each.placement.warnings}
        if mirrored < _MIRRORED * distance:
            found["mirror-image"] = (
                f"The mirror image of {name} matches the other embryos better than it does itself ({mirrored:.0%} "
                f"apart, against {distance:.0%}). Its stack may run the other way: reverse one axis in its file."
            )
        elif len(peers) >= _FEWEST and distance > _OUTLYING * np.median(peers):
            found["outlier"] = (
                f"{name} differs from the other embryos by {distance:.0%}, and a usual one of its group by "
                f"{np.median(peers):.0%}. Look at its own run. Its result alone is no reason to leave it out."
            )
        if files[index][0] and files[index] in files[:index]:
            found["same-file"] = (
                f"{name} has the same file as another of its group, so one embryo counts twice. Remove a row."
            )
        evidence = {"embryo": each.embryo.number, "distance": distance}
        flags.append(
            [
                Notice.of(code, "serious" if code == "same-file" else "caution", text, evidence=evidence)
                for code, text in found.items()
            ]
        )
    return flags


def inherited(embryos: Sequence[Embryo]) -> list[Notice]:
    """An accident of one recording can pass for a phenotype, so its serious warnings are the study's too."""
    found = []
    for embryo in embryos:
        for check in embryo.checks:
            if check["severity"] == "serious":
                found.append(notice := Notice(f"{embryo.name!r}: {check['message']}"))
                evidence = check["evidence"] | {"embryo": float(embryo.number)}
                notice.check = {**check, "message": str(notice), "evidence": evidence}
    return found


def left_out(name: str, number: int, cause: object) -> Notice:
    return Notice.of("embryo-left-out", "serious", f"{name!r} was left out. {cause}", evidence={"embryo": number})
