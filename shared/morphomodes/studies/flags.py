"""What the user should know about the embryos of a study. No flag leaves an embryo out, or changes a test."""

from collections.abc import Sequence

import numpy as np

from morphomodes.core.arrays import Ints
from morphomodes.core.notices import Notice
from morphomodes.parameters.run import DatasetParameters
from morphomodes.studies.embryo import Embryo, Placed

_MIRRORED, _GAINED = 0.8, 0.15  # of its own distance, and in the squares: a mirror may fit the sampling noise better
_IN_ITS_ROW = " In a study, give such an option to this embryo alone: in a column of the sheet, or with its upload."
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
        if mirrored < _MIRRORED * distance and distance**2 - mirrored**2 > _GAINED:
            found["mirror-image"] = (
                f"The mirror image of {name} matches the other embryos better than it does itself ({mirrored:.0%} "
                f"apart, against {distance:.0%}). Check at the microscope whether its stack runs the other way. "
                "Only if it does, reverse that axis in its file."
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
                advised = any(f"`{name}`" in check["message"] for name in DatasetParameters.model_fields)
                found.append(notice := Notice(f"{embryo.name!r}: {check['message']}{_IN_ITS_ROW * advised}"))
                evidence = check["evidence"] | {"embryo": float(embryo.number)}
                notice.check = {**check, "message": str(notice), "evidence": evidence}
    return found


def left_out(name: str, number: int, cause: object) -> Notice:
    return Notice.of("embryo-left-out", "serious", f"{name!r} was left out. {cause}", evidence={"embryo": number})
