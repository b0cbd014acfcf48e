"""From a table's rows to directions and velocities on the chart, with what was measured on the way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing.centring import Centres, find_centres
from morphomodes.preprocessing.motion import Motion, follow
from morphomodes.preprocessing.rigid import Poses, Strides, poses_without, sudden_turns
from morphomodes.preprocessing.roll import Roll
from morphomodes.preprocessing.rows import Rows, positions_of, spans
from morphomodes.preprocessing.shapes.find import Found, find_surface
from morphomodes.preprocessing.shapes.sample import family_ranks
from morphomodes.preprocessing.shell import Shell, to_unit_shell
from morphomodes.preprocessing.sphere import fit_spheres
from morphomodes.preprocessing.still import find_still
from morphomodes.preprocessing.suitability import flatness, no_shell
from morphomodes.preprocessing.twins import find_twins
from morphomodes.preprocessing.voxels import Squash, find_squash


@dataclass(frozen=True, eq=False)
class Placed:
    """Rows are in the table's order. The surface and the centres are those of the steadied embryo."""

    table: pl.DataFrame
    rows: Rows
    ranks: Ints
    directions: Floats
    shell: Shell
    found: Found
    centres: Centres | None
    """Where each frame's own sphere served."""
    motion: Motion
    strides: Strides
    jolts: list[range]
    jolted: Poses | None
    undone: Poses | None
    roll: Roll | None
    squash: Squash | None
    twins: tuple[Bools, float] | None

    @cached_property
    def still(self) -> tuple[Bools, float] | None:
        bounds, shell = spans(self.rows.begins), self.shell
        ends = np.array([self.in_file(some) for some in (bounds[:-1], bounds[1:] - 1)]) / shell.radius
        return find_still(ends, self.directions, shell.depths / np.float32(shell.radius), shell.debris, self.rows)

    def in_file(self, some: Ints) -> Floats:
        """The positions of these rows, as the table has them."""
        return positions_of(self.table.select("x", "y", "z")[some])


def place(table: pl.DataFrame, chosen: PreprocessParameters, rolled: Poses | None = None) -> tuple[Placed, Floats]:
    """With the angular velocities, per usual frame interval. `rolled` is a slow turn to undo as well."""
    rows, points = Rows.of(table), positions_of(table)
    ranks = family_ranks(table, rows, points)
    twins, strides = find_twins(points, rows, ranks), Strides.of(points, rows, ranks)
    jolts = sudden_turns(strides, rows.clock)
    jolted = poses_without(jolts, strides, rows.clock, chosen.centre) if jolts else None
    undone = None if chosen.undo_turns == "none" else jolted if rolled is None else rolled.after(jolted)
    if undone is not None:
        undone.undo(points, rows.frame)

    spheres = fit_spheres(points, rows)
    flat, squash = flatness(points, rows, spheres), find_squash(points, rows, ranks)
    if flat and chosen.surface == "sphere":
        raise no_shell(flat, points, rows, chosen, squash)
    found = find_surface(table, rows, points, spheres, chosen, ranks)
    if flat and not found.hollow:
        raise no_shell(flat, points, rows, chosen, squash)
    centres = find_centres(points, rows, spheres, chosen) if found.surface is None else None
    path = found.surface.centres if found.surface is not None else centres.path if centres else np.empty(0)
    if squash is None or not (chosen.surface == "sphere" or squash.suits(found.surface, layered=bool(found.layers))):
        squash = Squash.by_steps(points, rows, ranks, found.surface)
    shell = to_unit_shell(points, rows, path, found, chosen)
    velocities, motion = follow(points, rows, shell.debris, chosen)
    roll = Roll.of(points, velocities, rows, ranks)
    measures = strides, jolts, jolted, undone, roll, squash, twins
    return Placed(table, rows, ranks, points, shell, found, centres, motion, *measures), velocities
