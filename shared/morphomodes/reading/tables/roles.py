"""What each column is for, told by its name."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from morphomodes.parameters.reading import ReadParameters
from morphomodes.reading.context import listed, quoted
from morphomodes.reading.tables.table import Column, Table, key_of
from morphomodes.reading.unit_names import FRAME

Roles = dict[str, int]
"""For each role, the place of its column."""

MEASURES = ("x", "y", "z", "frame", "time")
OPTIONS = (*MEASURES, "track", "parent", "spot", "group", "select")
"""The roles that the user can give a column, each with the parameter `<role>_column`."""

_THING = "(?:spot|cell|nucleus|nuclei|nuclear|object|particle|track)"
_PLACE = "(?:position|pos|centroid|center|centre|location|loc|coord|coords|coordinate|coordinates|com|centerofmass)"
_NUMBER = "(?:id|ids|name|label|number|no|nr|nb|num|n|index|idx|identifier)"
_TRACK = "(?:track|trajectory|traj|tracking)"
_CELL = "(?:cell|object|obj|nucleus)"
_PARENT = "(?:parent|mother)"


def _axis(letter: str, index: int) -> tuple[str, ...]:
    return (
        rf"{_THING}?{_PLACE}{{0,2}}{letter}{_PLACE}?",
        rf"position{letter}referenceframe|objectcenter{index}|{letter}(?:um|μm|px)",
        f"centeroftheobject{index}",
    )


# For each role, patterns of keys from the best to the worst. Two columns that match the same pattern are ambiguous.
_PATTERNS: dict[str, tuple[str, ...]] = {
    "x": _axis("x", 0),
    "y": _axis("y", 1),
    "z": _axis("z", 2),
    "frame": (
        rf"(?:spot)?frames?{_NUMBER}?",
        rf"(?:timepoint|timestep|timeframe|tp){_NUMBER}?|(?:time|t)(?:index|idx|id)",
    ),
    "time": (
        rf"{_PLACE}?t{_PLACE}?|times?",
        "timestamp|elapsedtime|timeelapsed|realtime|birth|hpf|seconds|minutes|hours",
    ),
    "track": (
        rf"tracklet{_NUMBER}?",
        rf"(?:spot|cell)?{_TRACK}id|id{_TRACK}",
        rf"(?:spot|cell)?{_TRACK}{_NUMBER}|trackobjectslabel\d*",
        rf"{_TRACK}s?",
        rf"particle{_NUMBER}?",
    ),
    "cell": (rf"{_CELL}id|id{_CELL}", rf"{_CELL}{_NUMBER}", _CELL),
    "lineage": (rf"lineage{_NUMBER}?",),
    "parent": (rf"{_PARENT}(?:tracklet|{_TRACK}){_NUMBER}?", rf"{_PARENT}(?:{_CELL}|spot|node|particle)?{_NUMBER}?"),
    "spot": ("(?:spot|node|detection)id", "id"),
    "label": ("label", "name"),
    "group": ("(?:germ)?layer",),
    "embryo": (rf"(?:embryo|specimen|movie|originalimage){_NUMBER}?",),
    "reference": (rf"referenceframe{_NUMBER}?",),
    "source": ("(?:linktargetids|spot)?source(?:spot|node)?(?:id)?",),
    "target": ("(?:linktargetids|spot)?target(?:spot|node)?(?:id)?",),
    "unit": ("(?:length)?units?",),
    "simulated": ("simulated",),
}
_ANY_WILL_DO = ("embryo", "reference", "unit", "simulated")


@lru_cache(maxsize=4096)
def _meaning(key: str) -> tuple[str, int] | None:
    """The role that a key suggests, and how weakly."""
    for role, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, key):
                return role, rank
    return None


def candidates(columns: Sequence[Column], taken: Sequence[int] = ()) -> dict[str, list[int]]:
    """For each role, the places of the columns whose names fit it best."""
    ranked: dict[str, dict[int, list[int]]] = {}
    for place, column in enumerate(columns):
        if place not in taken and (meaning := _meaning(column.key)):
            role, rank = ("frame", 2) if meaning[0] == "time" and column.unit == FRAME else meaning
            ranked.setdefault(role, {}).setdefault(rank, []).append(place)
    best = {role: places[min(places)] for role, places in ranked.items()}
    return {role: [place] for role, place in _numbered_axes(columns).items() if place not in taken} | best


def _numbered_axes(columns: Sequence[Column]) -> Roles:
    """napari and scikit-image number the axes of an image, which end in z, y, x."""
    places = {column.key: place for place, column in enumerate(columns)}
    for stem in ("axis", "centroid"):
        axes = [places[key] for number in range(6) if (key := f"{stem}{number}") in places]
        if 2 <= len(axes) <= 4:
            return dict(zip(("x", "y", "z", "frame"), reversed(axes), strict=False))
    return {}


def chosen_names(parameters: ReadParameters) -> dict[str, str]:
    return {role: name for role in OPTIONS if (name := getattr(parameters, f"{role}_column"))}


def places_named(columns: Sequence[Column], name: str) -> list[int]:
    """The columns of this name: exactly, or else in any letter case, or else without their unit."""
    wanted = Column.named(name)
    for matches in (
        [column.name == wanted.name for column in columns],
        [column.name.casefold() == wanted.name.casefold() for column in columns],
        [bool(column.key) and column.key == key_of(name) for column in columns],
    ):
        if any(matches):
            return [place for place, match in enumerate(matches) if match]
    return []


def places_chosen(columns: Sequence[Column], choice: str) -> list[int]:
    """The columns of this name, or else the column of this number, counted from 1."""
    numbered = [int(choice) - 1] if choice.isdecimal() and 1 <= int(choice) <= len(columns) else []
    return places_named(columns, choice) or numbered


def evident_roles(columns: Sequence[Column], parameters: ReadParameters, by_number: bool = False) -> set[str]:
    """The roles that some column could have. A choice `by_number` fits any row, and so does not show a header."""
    places = places_chosen if by_number else places_named
    chosen = {role for role, name in chosen_names(parameters).items() if places(columns, name)}
    return chosen | set(candidates(columns))


def assign(table: Table, parameters: ReadParameters, preset: Mapping[str, int], carried: Roles) -> Roles:
    """Give each role one column: the user's choice, else the format's `preset`, else the best name.

    Of several that fit equally, one that is `carried` as a signal or the layer gives way.
    """
    roles = {role: _chosen(table, role, name) for role, name in chosen_names(parameters).items()}
    measures = [place for role, place in roles.items() if role in MEASURES]
    if len(set(measures)) < len(measures):
        raise table.refusal("One column is chosen for two of x, y, z, frame and time. Choose one for each.")
    # Of frame and time, one that was chosen is not to be overruled by one that was only found.
    settled = {"frame", "time"} if roles.keys() & {"frame", "time"} else set()
    taken = [place for role, place in roles.items() if role not in ("select", "group")]
    roles = {role: place for role, place in preset.items() if place not in taken and role not in settled} | roles
    for role, places in candidates(table.columns, [*taken, *preset.values()]).items():
        if role == "time" and role not in roles and role not in settled:
            places = _split_frame_from_time(table, places, roles)
        if role in roles or role in settled:
            continue
        if role != "group":
            places = [place for place in places if place not in carried.values()] or places
        elif carried.get("layer") in places:
            places = [carried["layer"]]
        if len(places) > 1 and role not in _ANY_WILL_DO and not _are_copies(table, places):
            if role not in OPTIONS:
                continue
            names = [table.columns[place].name for place in places]
            how = "" if len(set(names)) == len(names) else ", by its number counted from 1"
            raise table.refusal(f"Any of {listed(names)} could be {role}. Choose one with `{role}_column`{how}.")
        roles.setdefault(role, places[0])
    return roles | carried


def _chosen(table: Table, role: str, name: str) -> int:
    places = places_chosen(table.columns, name)
    if len(places) != 1:
        found = f"{len(places)} columns have" if places else "no column has"
        raise table.refusal(f"`{role}_column` is {quoted(name)}, and {found} that name. Give another, or a number.")
    return places[0]


def _split_frame_from_time(table: Table, places: list[int], roles: Roles) -> list[int]:
    """Of `t` and `time [min]`, the one with a unit is the time, and the other one counts frames."""
    stated = [place for place in places if table.columns[place].unit]
    if len(places) != 2 or len(stated) != 1:
        return places
    if "frame" not in candidates(table.columns):
        roles.setdefault("frame", next(place for place in places if place not in stated))
    return stated


def _are_copies(table: Table, places: list[int]) -> bool:
    """pandas writes a column twice when it is the index too, as `frame` is in trackpy."""
    same_name = len({table.columns[place].name for place in places}) == 1
    rows = [row for row in table.sample if len(row) > max(places)]
    return same_name and bool(rows) and all(len({row[place] for place in places}) == 1 for row in rows)
