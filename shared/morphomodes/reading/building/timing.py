"""What the time of each frame is, and in which unit."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import FormatError
from morphomodes.core.units import Units
from morphomodes.reading.building.staggered_times import gather_frames
from morphomodes.reading.context import Reading
from morphomodes.reading.detections import Detections
from morphomodes.reading.unit_names import FRAME, stated_unit

LARGEST = 1e30
"""Beyond this, a value is a tracker's mark for none."""
_LEAP = 20


@dataclass(frozen=True)
class Clock:
    times: Floats
    """(steps,), increasing."""
    unit: str


def number_steps(table: pl.DataFrame, detections: Detections, reading: Reading) -> tuple[pl.DataFrame, Clock]:
    """Replace `frame` and `time` by `step`, an index into the clock's times. Rows without a time are left out."""
    # A column that is there but empty is as good as none.
    given = [name for name in ("frame", "time") if name in table.columns and _is_usable(table[name]).any()]
    if not given:
        raise FormatError("No position has a time. Check the export, or set `time_column`.")
    if not (usable := _is_usable(table[given[0]])).all():
        reading.left_out("rows-incomplete", int((~usable).sum()), "position", "without a time")
        table = table.filter(usable)
    marks = table[given[0]].unique().sort().to_numpy()
    # 0.1 + 0.2 and 0.3 are one time.
    marks = marks[np.r_[True, np.diff(marks) > 4 * np.spacing(np.abs(marks).max())]]
    starts, marks = gather_frames(table, marks, reading) if given == ["time"] else (marks, marks)
    reading.check("max_frames", len(marks), "frames (distinct times)")
    table = table.with_columns(step=np.searchsorted(starts, table[given[0]].to_numpy(), side="right") - 1)
    # A lone column that is called a frame and holds fractions is a time, unless the file or the user insists.
    is_index = given[0] == "frame" and (len(given) == 2 or reading.parameters.frame_column or _are_whole(marks))
    if is_index or detections.time_unit == FRAME:
        clock = _from_frames(
            marks, _stated_times(marks, table, len(given) == 2, detections, reading), detections, reading
        )
    else:
        clock = _from_times(marks, detections.time_unit, reading)
    if not (np.diff(clock.times) > 0).all():
        raise FormatError("The times are too large to tell the frames apart. Count them from the start of the movie.")
    return table.drop("frame", "time", strict=False), clock


def _are_whole(values: Floats) -> bool:
    return np.array_equal(values, values.round())


def _usual_step(times: Floats) -> float:
    return float(np.quantile(np.diff(times), 0.5, method="lower")) if len(times) > 1 else 1.0


def warn_of_leap(times: Floats, reading: Reading) -> None:
    """One mistyped time stretches the whole movie, and with it every series that is fitted over time."""
    if len(times) > 2 and (steps := np.diff(times)).max() > max(_LEAP * _usual_step(times), np.ptp(times) / 2):
        before = int(steps.argmax())
        reading.warn(
            "time-leap",
            f"The time leaps from {times[before]:g} to {times[before + 1]:g} after frame {before}. If the rows on one "
            "side are strays, leave them out with `first_frame` or `last_frame`.",
            frames=(before, before + 1),
            leap=steps.max(),
        )


def _stated_times(
    frames: Floats, table: pl.DataFrame, has_times: bool, detections: Detections, reading: Reading
) -> Floats | None:
    if detections.time_unit == FRAME:
        return None
    if has_times:
        return _stamps(table, reading)
    return frames * detections.frame_interval if detections.frame_interval else None


def _is_usable(values: pl.Series) -> pl.Series:
    return (values.abs() < LARGEST).fill_null(False)


def _stamps(table: pl.DataFrame, reading: Reading) -> Floats | None:
    """The time of each frame, if the time column agrees with the frames."""
    time = pl.col("time").filter(pl.col("time").abs() < LARGEST)
    frames = table.group_by("step").agg(first=time.min(), last=time.max()).sort("step")
    first, last = frames["first"].to_numpy(), frames["last"].to_numpy()
    if np.isnan(first).any() or not (first[1:] > last[:-1]).all():
        if not reading.parameters.frame_interval:
            reading.warn(
                "times-disagree",
                "The times in the file do not grow with its frame numbers, so time is counted in frames. "
                "Set `frame_interval`, or go by the times alone with `time_column`.",
            )
        return None
    if uneven := int((last > first).sum()):
        reading.warn(
            "times-staggered",
            f"In {uneven:,} of the frames the cells have different times. Each frame got the middle one.",
        )
    stamps: Floats = first + (last - first) / 2
    return stamps


def _from_frames(frames: Floats, stamps: Floats | None, detections: Detections, reading: Reading) -> Clock:
    interval, unit = reading.parameters.frame_interval, reading.parameters.time_unit
    stated = detections.time_unit
    if interval and stamps is not None and len(frames) > 1:
        step = float(np.median(np.diff(stamps) / np.diff(frames)))
        return Clock(frames * interval, _overridden(step, interval, stated, reading))
    if interval:
        return Clock(frames * interval, unit or Units().time)
    if stamps is not None:
        return Clock(stamps, _named(stated, reading))
    if unit and stated_unit(unit) != FRAME:
        reading.warn(
            "frames-assumed",
            f"The file counts frames, so time is in frames and not in {unit}. Set `frame_interval` too.",
        )
    return Clock(frames, FRAME)


def _from_times(times: Floats, stated: str | None, reading: Reading) -> Clock:
    """A lone column such as `t`. Whole numbers without a unit count frames, if there is an interval to apply."""
    interval = reading.parameters.frame_interval
    if not interval:
        return Clock(times, _named(stated, reading))
    step = _usual_step(times)
    if stated or not _are_whole(times) or (reading.parameters.time_column and step > 1):
        return Clock(times * (interval / step), _overridden(step, interval, stated, reading))
    if step > 1:
        reading.warn(
            "frames-assumed",
            f"The time column steps by {step:g}. It was taken for frame numbers, which puts the frames "
            f"{step * interval:g} apart. If it holds times, leave out `frame_interval`; if it does "
            "count frames, name it in `frame_column`.",
        )
    return Clock(times * interval, reading.parameters.time_unit or Units().time)


def _overridden(step: float, interval: float, stated: str | None, reading: Reading) -> str:
    """The unit of time when the user's interval replaces the file's. The file's unit holds only if they agree."""
    if np.isclose(step, interval, rtol=1e-3, atol=0):
        return _named(stated, reading)
    reading.warn(
        "interval-overridden",
        f"The file puts its frames {step:g}{f' {stated}' if stated else ''} apart. They are now {interval:g} apart, as "
        "`frame_interval` says.",
        stated=step,
    )
    return reading.parameters.time_unit or Units().time


def _named(stated: str | None, reading: Reading) -> str:
    """The unit of times that stay as the file has them."""
    chosen = reading.parameters.time_unit
    if chosen and stated and stated_unit(chosen) != stated:
        reading.warn(
            "unit-renamed",
            f"The file states its times in {stated}. They are now called {chosen}, and were not converted. "
            "To convert them, set `frame_interval` too.",
        )
    return chosen or stated or Units().time
