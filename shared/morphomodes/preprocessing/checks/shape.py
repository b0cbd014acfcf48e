"""The shell of cells: its shape, its layers, its centre and its pole."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from morphomodes.core.notices import Notice
from morphomodes.data.quality import Quality
from morphomodes.preprocessing.centring import Centres
from morphomodes.preprocessing.layers import Layers
from morphomodes.preprocessing.quality import THICK
from morphomodes.preprocessing.solid import ADVICE
from morphomodes.preprocessing.voxels import Squash

_FEW_CELLS = 50
_ELONGATED, _GROWN = 1.2, 1.3  # ratios of lengths
_SMALL_COVER = 0.15
_UNCERTAIN = 0.05  # the centre's standard error, over the radius
_WEAK = 0.1  # a centre of mass this near the centre moves with any unevenness in detection
_CHANCE = 3.0  # n cells scattered at random have a centre of mass of length about 1 / sqrt(n)


def z_scale(squash: Squash | None) -> Iterator[Notice]:
    if squash is None:
        return
    factor, steps = squash.factor, squash.steps
    # In a true ellipsoid the ratio of the steps is 1, and with a wrong voxel size it is the factor.
    told = 0.5 if steps is None else np.log(steps) / np.log(factor)
    sides = "along the file's x and y as along its z" if factor > 1 else "along the file's z as along its x and y"
    clue = (
        " The cells' own steps are out of proportion in the same way, as a wrong voxel size would make them."
        if told > 0.65
        else " The cells' own steps are alike in all directions, which speaks for a true shape."
        if told < 0.35
        else ""
    )
    seen = (
        f"The embryo is {max(factor, 1 / factor):.2f} times as long {sides}.{clue} If it is round,"
        if squash.round
        else f"The cells stray {factor:.1f} times as far {sides}. Unless the tissue makes them,"
    )
    yield Notice.of(
        "z-scale",
        "caution" if told < 0.35 else "serious",
        f"{seen} z is in other units than x and y, and every length and speed is wrong: {squash.advice()}",
        evidence={"factor": factor} | ({} if steps is None else {"step_ratio": steps}),
    )


def solid_mass(solid: bool) -> Iterator[Notice]:
    if solid:
        text = f"The cells form a solid mass, not a shell, and the modes mix those inside with those outside. {ADVICE}"
        yield Notice.of("solid-mass", "serious", text)


def thick_shell(quality: Quality) -> Iterator[Notice]:
    thick = quality.spread > THICK
    if thick.mean() >= 0.1:
        spread = float(np.median(quality.spread[thick]))
        yield Notice.of(
            "thick-shell",
            "caution",
            f"The cells form a thick shell: their distance from the centre varies by {spread:.0%} of the surface's, "
            f"and the method assumes under {THICK:.0%}. The modes describe their projection on the surface and miss "
            "all radial motion. Name a column of layers in `layer_column`, or set `outer_layer`.",
            frames=() if thick.all() else np.flatnonzero(thick),
            evidence={"spread": spread},
        )


def not_round(quality: Quality) -> Iterator[Notice]:
    if quality.surface == "sphere" and (elongation := quality.elongation or 1.0) > _ELONGATED:
        yield Notice.of(
            "not-round",
            "serious",
            f"The embryo is {elongation:.2f} times as long on one axis as on another. Projected on a sphere, that "
            "looks like nematic order (degree 2) even if the cells are spread evenly. Set `surface` to ellipsoid. If "
            "the embryo is round, the voxel size is wrong: set `scale`.",
            evidence={"elongation": elongation},
        )


def radius_changes(quality: Quality) -> Iterator[Notice]:
    small, large = np.quantile(quality.radii, [0.1, 0.9])
    if large > _GROWN * small:
        yield Notice.of(
            "radius-changes",
            "note",
            f"The radius changes {large / small:.1f}-fold over the recording. Tables of fields and the flow are in the "
            "true lengths of each time, but the modes and their spectra are stated for the mean radius.",
            evidence={"factor": large / small},
        )


def small_cover(quality: Quality) -> Iterator[Notice]:
    if (cover := quality.cover.max()) < _SMALL_COVER:
        yield Notice.of(
            "small-cover",
            "caution",
            f"The cells never cover more than {cover:.0%} of the surface, so low harmonic degrees say little about the "
            "pattern among them. Raise `k` and `l_max` to resolve it.",
            evidence={"cover": cover},
        )


def few_cells(quality: Quality) -> Iterator[Notice]:
    if (cells := float(np.median(quality.counts))) < _FEW_CELLS:
        yield Notice.of(
            "few-cells",
            "caution",
            f"A usual frame has only {cells:.0f} cells, so sampling noise dominates the finer modes. Read the modes "
            "with their error bars.",
            evidence={"cells": cells},
        )


def centre_uncertain(centres: Centres | None) -> Iterator[Notice]:
    if centres is not None and centres.error > _UNCERTAIN:
        yield Notice.of(
            "centre-uncertain",
            "caution",
            f"The cells fix the centre of the sphere only to {centres.error:.0%} of its radius, and all angles share "
            "that error. If you know the centre, set `centre`.",
            evidence={"error": centres.error},
        )


def centre_borrowed(centres: Centres | None) -> Iterator[Notice]:
    if centres is not None and (known := centres.known).mean() < 0.9:
        yield Notice.of(
            "centre-borrowed",
            "caution",
            f"In {(~known).sum()} of {len(known)} frames the cells are too few or too close together to fit a sphere. "
            "The centre there is taken from the nearest fits. Leave those frames out if the embryo drifts.",
            frames=np.flatnonzero(~known),
        )


def layers_by_depth(layers: Layers | None) -> Iterator[Notice]:
    if layers is not None:
        names = layers.names
        shares = dict(zip(names, np.bincount(layers.of_rows, minlength=len(names)) / len(layers.of_rows), strict=True))
        listed = ", ".join(f"{name} ({share:.0%} of the positions)" for name, share in shares.items())
        yield Notice.of(
            "layers-by-depth",
            "note",
            f"The cells lie at {len(names)} distinct depths, which are taken as layers: {listed}. Each has its own "
            "modes and flow, beside those of all cells. If they are one tissue, set `layers` to none.",
            evidence=shares,
        )


def weak_pole(strength: float, cells: int) -> Iterator[Notice]:
    """From the length of the mean direction of the first frame's cells."""
    if strength < max(_WEAK, _CHANCE / sqrt(cells)):
        cause = (
            f"the first frame has only {cells} cell{'s' * (cells > 1)}, and so few lie to one side by chance"
            if strength > 0.4
            else f"the centre of mass of the first frame's {cells} cells is at {strength:.2f} of the radius, too "
            "little to tell from an even cover"
        )
        yield Notice.of(
            "weak-pole",
            "caution",
            f"The animal pole is ill-defined: {cause}. So the z axis of the maps and modes is arbitrary. Power spectra "
            "are not affected. If you know the pole's direction, set `pole_axis`.",
            evidence={"strength": strength, "cells": cells},
        )
