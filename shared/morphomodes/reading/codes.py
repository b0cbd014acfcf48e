"""The code of every warning of the reader, and how grave it is. A code never changes; docs/checks.md explains each."""

from morphomodes.core.notices import Severity

_CODES: dict[Severity, tuple[str, ...]] = {
    "serious": (
        *("axis-without-unit", "branches-lost", "chunks-missing", "header-shifted", "ids-not-tracks"),
        *("no-z", "parts-missing", "parts-overlaid", "sheet-full", "single-frame"),
    ),
    "caution": (
        *("bad-rows", "cut-off", "frames-assumed", "ids-renumbered", "ids-swapped", "layer-missing", "lineages-split"),
        *("lines-joined", "links-dropped", "links-unmatched", "maybe-voxels", "parent-zero", "parents-dropped"),
        *("positions-shared", "scale-applied", "time-leap", "time-restarts", "times-disagree", "unit-renamed"),
        "vector-property",
    ),
    "note": (
        *("encoding-assumed", "files-joined", "groups-together", "interval-overridden", "marked-links", "marked-rows"),
        *("other-files", "other-rows", "outlines-centred", "repeated-rows", "row-names", "rows-incomplete"),
        *("rows-not-chosen", "scale-not-applied", "times-staggered", "untracked-kept"),
    ),
}
SEVERITIES = {code: severity for severity, codes in _CODES.items() for code in codes}
