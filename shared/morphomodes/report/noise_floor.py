"""What it means that a density, or a distance between embryos, lies near or under the sampling noise."""

from itertools import groupby

import numpy as np
import polars as pl

from morphomodes.analysis.power import CLEAR_LEAD
from morphomodes.figures.wording import at_time, counted, number, period
from morphomodes.report.run import Embryo, Run

ASSUMPTION = (
    "Sampling noise is what the lineages would give if they were scattered independently, at random. Tightly packed "
    "cells, as in an early embryo of few cells, vary less than that, so there it is an upper bound. A pattern or flow "
    "within it is unproven, not disproven: see whether it repeats in other embryos."
)
_LEAST_FRAMES = 3
_WELL_UNDER = 0.6
"""Of the noise. The best rotation alone brings embryos of random cells to about 0.8 of it, and seldom under 0.65."""


def faint_pattern(embryo: Embryo) -> str:
    """For a density that does not stand clear of the noise over the recording as a whole, though a part of it may."""
    stretch, units = _clear_stretch(embryo.observables, "density_fluctuation"), embryo.modes.units
    if len(stretch) < _LEAST_FRAMES:
        return (
            "The density differs from an even spread by little more than sampling noise would, so this embryo alone "
            "neither shows a pattern nor rules one out."
        )
    ratios = stretch["density_fluctuation"] / stretch["density_fluctuation_noise"]
    peak = int(stretch["density_fluctuation"].to_numpy().argmax())
    return (
        f"The density's pattern stands clear of sampling noise {period(stretch['t'][0], stretch['t'][-1], units)} "
        f"({counted(len(stretch), 'frame')} of {len(embryo.observables):,}), and its fluctuation peaks at "
        f"{number(ratios[peak], 2)} times the noise at {at_time(stretch['t'][peak], units)}. Over the whole recording "
        "it is weaker, and no one symmetry clearly leads."
    )


def clear_gathering(embryo: Embryo) -> str:
    """For a flow that is weak over the recording as a whole: when its divergence is not, if ever."""
    stretch = _clear_stretch(embryo.observables, "mean_squared_divergence")
    if len(stretch) < _LEAST_FRAMES:
        return ""
    return (
        "Over the whole recording the flow is weak beside its sampling noise, but its gathering and spreading stand "
        f"clear of it for a time, longest {period(stretch['t'][0], stretch['t'][-1], embryo.modes.units)}."
    )


def _clear_stretch(observables: pl.DataFrame, name: str) -> pl.DataFrame:
    """The longest run of frames in which an observable exceeds its noise by `CLEAR_LEAD` standard errors."""
    value, noise, error = (observables[f"{name}{end}"].to_numpy() for end in ("", "_noise", "_error"))
    clear = (noise > 0) & (value - noise > CLEAR_LEAD * error)
    runs = [list(frames) for is_clear, frames in groupby(range(len(clear)), clear.__getitem__) if is_clear]
    return observables[max(runs, key=len)] if runs else observables.clear()


def comparison(run: Run, distances: pl.DataFrame) -> str:
    known = distances.drop_nulls("distance")
    if not len(known):
        return "The embryos have no pattern or flow in which they could differ."
    low, high = (f"{value:.0%}" for value in np.quantile(known["distance"].to_numpy(), [0, 1]))
    text = (
        f"Once aligned, the embryos' density and flow differ by {low if low == high else f'{low} to {high}'}"
        " of their size (0% is equal, and up to about 140% is unrelated)."
    )
    tested = known.drop_nulls("distance_noise")
    if not len(tested):
        return text
    text += f" Sampling noise alone would give about {np.median(tested['distance_noise'].to_numpy()):.0%}."
    # With degree 1 alone, a rotation can match any two densities.
    turnable = any(embryo.modes.l_max == 1 for embryo in run.embryos)
    alike = 0 if turnable else int((tested["distance"] < _WELL_UNDER * tested["distance_noise"]).sum())
    if alike:
        which = "The embryos are" if alike == len(distances) else f"In {alike} of {len(distances)} pairs, they are"
        return (
            f"{text} {which} much more alike than that. This suggests that their cells are placed more regularly than "
            "at random, so what they share may be real even where it lies within the noise of each one alone."
        )
    if (tested["distance"] <= tested["distance_noise"]).all():
        return f"{text} So this shows no difference between them, nor by itself that they share a pattern."
    return text
