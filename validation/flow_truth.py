"""The flow model on simulated embryos: what it finds, beside what they were made with."""

from collections.abc import Iterator

import numpy as np
import polars as pl

import morphomodes as mm
from benchmarks import embryo
from benchmarks.embryo import INTERVAL, RADIUS
from morphomodes.analysis.flow.fates import Marks
from morphomodes.core.arrays import Floats
from morphomodes.flow.model import movement_of
from morphomodes.parameters.flow import FateParameters
from tests.support.known_flow import KnownFlow
from validation.embryos import SEEDS
from validation.flow_embryos import TILT, at_rest, in_microscope, learned, observed, tracked
from validation.page import percent, table, write

_SPEED, _PERSISTENCE = 0.0028 * RADIUS, 25.0


def _off(found: float | None, true: float) -> str:
    return "not resolved" if found is None else f"{found / true - 1:+.1%}"


def _wandering(flow: mm.Flow, speed: float, persistence: float) -> list[str]:
    summary = flow.summary()
    true = {"dispersal": speed**2 * persistence / 2, "own_speed": speed, "persistence_time": persistence}
    return [_off(summary[name] and summary[name]["value"], value) for name, value in true.items()]


def drift() -> None:
    rows = []
    for seed in SEEDS:
        flow, sums, masked = learned(seed)[1], np.zeros(3), []
        for frame, (x, _, _) in enumerate(embryo.true_cells(seed)):
            if frame % 5 == 0:
                positions, t = in_microscope(x, frame), frame * INTERVAL
                true = RADIUS * embryo.tangent(embryo.gastrulation(x, t), x) @ TILT.T
                errors = mm.analysis.flow_field(flow, t=t, positions=positions[:: len(x) // 200].tolist())
                found = flow.velocity(positions, t)
                sums += np.nansum((found - true) ** 2), len(x) * (errors["velocity_error"] ** 2).mean(), np.sum(true**2)
                masked.append(np.isnan(found[:, 0]).mean())
        off, bars = np.sqrt(sums[:2] / sums[2])
        shares = ", ".join(percent(program["share"]) for program in flow.summary()["programs"])
        rows.append(
            [
                seed,
                percent(off),
                percent(bars),
                percent(np.mean(masked)),
                *_wandering(flow, _SPEED, _PERSISTENCE),
                shares,
            ]
        )
    header = [
        "seed",
        "drift error",
        "its error bars",
        "cells masked",
        "dispersal",
        "own speed",
        "persistence",
        "programs' shares",
    ]
    write("drift", table(header, rows))


def regions() -> None:
    """Cells of a sibling, which no fit has seen, against the regions of seed 1."""
    flow, rng = learned(1)[1], np.random.default_rng(0)
    movement, frames = movement_of(flow), [x[:2000] for x, _, _ in embryo.true_cells(4)]
    rows = []
    for first, last in ((0, 25), (0, 100), (100, 300), (0, 419), (300, 100), (100, 0), (419, 0)):
        start, end, shares = first * INTERVAL, last * INTERVAL, []
        for cells in rng.permutation(2000)[:600].reshape(-1, 100):
            chosen = FateParameters(positions=in_microscope(frames[first][cells], first).tolist(), start=start, end=end)
            ends = movement.surface.directions(in_microscope(frames[last][cells], last), end)
            inside = [cloud.holds(x[None])[0] for cloud, x in zip(Marks(movement, chosen).clouds(), ends, strict=True)]
            fates = mm.analysis.flow_fates(flow, chosen)
            expected = movement.surface.directions(fates.select("fate_x", "fate_y", "fate_z").to_numpy(), end)
            near = RADIUS * np.arccos(np.sum(expected * ends, axis=1)) <= fates["radius_90"].to_numpy()
            shares.append([np.mean(inside), near.mean(), fates["area_90"].median() / (4 * np.pi * RADIUS**2)])
        centre = frames[first][0]
        marked = frames[first] @ centre > np.cos(100 / RADIUS)
        chosen = FateParameters(
            positions=[in_microscope(centre, first).tolist()], region_radius=100, start=start, end=end
        )
        [cloud] = Marks(movement, chosen).clouds()
        held = cloud.holds(movement.surface.directions(in_microscope(frames[last][marked], last), end))
        rows.append(
            [f"{start:g} to {end:g}", *map(percent, np.mean(shares, axis=0)), f"{percent(held.mean())} of {len(held)}"]
        )
    header = [
        "minutes",
        "in the 90% region",
        "within `radius_90`",
        "the region's share of the sphere",
        "of a marked disc",
    ]
    write("regions", table(header, rows))


def wandering() -> None:
    rows = []
    for scale, seeds in ((0.025, range(11, 16)), (0.1, range(16, 22)), (0.3, range(22, 28)), (1, range(28, 31))):
        flows = [mm.learn_flow(mm.preprocess(tracked(seed, scale, flow=at_rest))) for seed in seeds]
        worst = max(
            (flow.dispersal for flow in flows), key=lambda found: abs(found / (_SPEED**2 * _PERSISTENCE / 2) - 1)
        )
        with_programs = sum(bool(flow.summary()["programs"]) for flow in flows)
        rows.append([f"{2000 * scale:.0f}", len(flows), with_programs, _off(worst, _SPEED**2 * _PERSISTENCE / 2)])
    write("wandering", table(["cells at the start", "embryos", "with a program", "the worst dispersal"], rows))


def walkers() -> None:
    rows = []
    for diffusion in (0.5, 2.0, 10.0):
        particles = mm.simulate_particles(particles=5000, rotational_diffusion=diffusion)
        tracks = observed(particles.directions.reshape(len(particles.times), -1, 3), particles.times[1])
        flow = mm.learn_flow(mm.preprocess(tracks))
        frames = 1 / diffusion / particles.times[1]
        rows.append(
            [
                f"{diffusion:g}",
                f"{frames:.2g}",
                *_wandering(flow, RADIUS, 1 / diffusion),
                len(flow.summary()["programs"]),
            ]
        )
    write("walkers", table(["D_r", "persistence in frames", "dispersal", "own speed", "persistence", "programs"], rows))


def closed_forms() -> None:
    known, interval = KnownFlow(gathering=0.004, spin=0.003), 2.0

    def frames() -> Iterator[Floats]:
        rng = np.random.default_rng(0)
        x = embryo.unit(rng.normal(size=(3000, 3)))
        for _ in range(151):
            yield x
            x = embryo.unit(known.fates(x, interval) + embryo.tangent(rng.normal(0, 0.003, x.shape), x))

    flow = mm.learn_flow(mm.preprocess(observed(frames(), interval)))
    field, lines = mm.analysis.flow_field(flow, t=150), mm.analysis.flow_lines(flow).filter(~pl.col("leaves_data"))

    def row(name: str, found: pl.DataFrame, column: str, true: Floats) -> list[str]:
        size = np.sqrt(np.mean(true**2))
        off, bars = (
            np.sqrt(np.mean(each.to_numpy() ** 2)) / size for each in (found[column] - true, found[f"{column}_error"])
        )
        return [name, percent(off), percent(bars)]

    def directions(found: pl.DataFrame) -> Floats:
        return embryo.unit(found.select("x", "y", "z").to_numpy())

    rows = [row(f"`{name}`", field, name, true) for name, true in known.rates(directions(field)).items()]
    for kind, duration in (("repelling", 300), ("attracting", -300)):
        own = lines.filter(pl.col("kind") == kind)
        rows.append(row(f"{kind} exponents", own, "exponent", known.exponents(directions(own), duration)))
    write("closed_forms", table(["measure", "off the closed form", "its error bars"], rows))
