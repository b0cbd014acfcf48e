"""The many spellings of a unit."""

import re

FRAME = "frame"
PIXEL = "pixel"

# What a wrong code page makes of the µ: a question mark, a replacement character, or another page's letters.
_MICRO = "(?:[uµμ?æ\ufffd]|âµ|î¼|ï¿½|\\\\u00b5)"
_LENGTHS = {
    "µm": rf"{_MICRO}m|microns?|micromet(?:er|re)s?",
    "nm": "nm|nanomet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "m": "m|met(?:er|re)s?",
    PIXEL: "px|pix|pxl|pixels?|vx|vox|voxels?",
}
_TIMES = {
    "ms": "ms|msec|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "hpf": "hpf",
    "day": "days?",
    FRAME: "frames?|index|time ?points?",
}
_UNSTATED = {"", "-", "none", "unknown", "unit", "units", "length unit", "time unit", "a.u.", "au"}
_REMARKS = {"row", "column", "col", "interpolated"}
"""3DeeCellTracker says in brackets which way an axis runs."""


def known_unit(text: str) -> str | None:
    """The usual symbol of a unit of length or time, or None if `text` is not known as one."""
    text = text.strip().lower()
    return next((unit for unit, spellings in (_LENGTHS | _TIMES).items() if re.fullmatch(spellings, text)), None)


def is_length(unit: str) -> bool:
    return unit in _LENGTHS


def stated_unit(text: str | None) -> str | None:
    """A unit as a file states it: its usual symbol, else the file's own word, or None if it states nothing."""
    text = "".join(filter(str.isprintable, (text or "")[:200])).strip()
    return None if text.lower() in _UNSTATED | _REMARKS else known_unit(text) or text
