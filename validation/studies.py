"""Studies of simulated embryos that vary in orientation, size, start and pace, five against five."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.core.arrays import Floats
from morphomodes.parameters.study import Label
from morphomodes.sphere.points import east_and_north, from_angles
from morphomodes.studies.embryo import Embryo
from morphomodes.studies.result import compare
from morphomodes.synthetic.truth import Truth
from validation.page import percent, table, write

FRAMES, DURATION, RADIUS, LEVEL = 48, 720.0, 320.0, 0.05


class Kind(NamedTuple):
    seeds: range
    studies: int
    convergence: float = 1.0
    pace: float = 1.0
    late: int = 0
    """Frames that the recording misses, beyond the usual 0 to 4."""


KINDS = {
    "no difference": Kind(range(1000, 1040), 200),
    "convergence 30% weaker": Kind(range(2000, 2020), 40, convergence=0.7),
    "pace 20% slower": Kind(range(3000, 3010), 20, pace=0.8),
    "recorded from 90 min later": Kind(range(4000, 4010), 20, late=6),
}
CONTROL, WEAK, *_ = KINDS.values()


class Known(NamedTuple):
    embryo: Embryo
    pace: float
    radius: float
    skipped: int


@cache
def known(kind: Kind, seed: int, *, turned: bool = False) -> Known:
    rng = np.random.default_rng([seed, 1])
    pace, radius = np.array([kind.pace, RADIUS]) * np.exp(rng.normal(0, [0.05, 0.06]))
    skipped = kind.late + int(rng.integers(5))
    options = {"convergence": kind.convergence, "duration": DURATION / pace, "radius": radius}
    tracks = mm.simulate_gastrula(cells=450, frames=FRAMES, growth=1.5, seed=seed, **options)
    age = skipped * DURATION / pace / FRAMES
    rows = tracks.table.filter(pl.col("frame") >= skipped)
    rows = rows.with_columns(pl.col("t") - pl.col("t").min(), pl.col("frame") - skipped)
    if turned:
        places = Rotation.random(random_state=seed).apply(rows.select("x", "y", "z").to_numpy().copy())
        rows = rows.with_columns(pl.DataFrame(places, list("xyz"), orient="row"))
    cells = mm.preprocess(replace(tracks, table=rows))
    label = Label(group="control", name=str(seed), stage=age)
    return Known(Embryo.of(label, seed, mm.coarsen(cells), mm.learn_flow(cells), lambda: cells), pace, radius, skipped)


def drawn(kind: Kind, index: int) -> list[Known]:
    rng = np.random.default_rng([kind.seeds[0], index])
    controls = rng.choice(CONTROL.seeds, 10, replace=False).tolist()
    others = controls[5:] if kind is CONTROL else rng.choice(kind.seeds, 5, replace=False).tolist()
    return [known(CONTROL, seed) for seed in controls[:5]] + [known(kind, seed) for seed in others]


def studied(ten: list[Known], rows: tuple[int, ...] = tuple(range(10))) -> mm.StudyResult:
    labels = [each.embryo.label.model_copy(update={"group": "ab"[place > 4]}) for place, each in enumerate(ten)]
    return compare([replace(ten[row].embryo, label=labels[row], number=n) for n, row in enumerate(rows, 1)], "a")


@cache
def true_convergence(strength: float) -> Floats:
    """(frames, 2), in radii per development, over 4000 true cells: to the nearer midline, and to the dorsal one."""
    tissue, rows = Truth(cells=4000, frames=FRAMES, growth=1, convergence=strength, seed=5000).tissue, []
    for frame, cells in enumerate(tissue.develop()):
        (x, y, _), flow = cells.points.T, tissue.flow(cells.points, frame / (FRAMES - 1), cells.layers)
        dorsalward = -np.sign(y) * (x * flow[:, 1] - y * flow[:, 0]) / np.hypot(x, y)
        rows.append([np.mean(dorsalward * np.sign(x)), np.mean(dorsalward)])
    return np.array(rows)


def _right(maps: pl.DataFrame, first: float) -> Floats:
    """Whether the true velocities differ there and then by a quarter of their most, and in the direction found."""
    middles = (maps["t_first"] + maps["t_last"]).to_numpy() / 2
    stages = np.interp(middles, [maps["t_first"].to_numpy().min(), maps["t_last"].to_numpy().max()], [first, 1])
    angles = np.radians(maps.select("latitude", "longitude").to_numpy().T)
    points, (east, north) = from_angles(*angles), east_and_north(*angles)
    weak, usual, true = Truth(convergence=WEAK.convergence).tissue, Truth().tissue, np.zeros(points.shape)
    for stage in np.unique(stages):
        now = stages == stage
        true[now] = weak.flow(points[now], stage, np.zeros(0, int)) - usual.flow(points[now], stage, np.zeros(0, int))
    found = maps["velocity_east"].to_numpy()[:, None] * east + maps["velocity_north"].to_numpy()[:, None] * north
    sizes = np.linalg.norm(true, axis=1)
    return np.asarray((sizes >= sizes.max() / 4) & (np.sum(found * true, axis=1) > 0))


def outcome(kind: Kind, index: int) -> dict[str, Any]:
    study = studied(ten := drawn(kind, index))
    tests = {row["measure"]: row for row in study.tests.to_dicts()}
    found = {name for name, row in tests.items() if row["p_adjusted"] <= LEVEL}
    first, sided = max(each.skipped for each in ten) / (FRAMES - 1), int(study._comparison.measured.one_sided)
    curve = (true_convergence(kind.convergence) - true_convergence(1.0))[:, sided]
    scale = np.exp(np.mean([np.log(each.radius * each.pace) for each in ten])) / (DURATION * (1 - 1 / FRAMES))
    truth = scale * np.interp(np.linspace(first, 1, 200), np.linspace(0, 1, FRAMES), curve).mean()
    convergence, pace = tests["convergence_speed"], tests["pace"]
    row = {
        "overall test": study.p is not None and study.p <= LEVEL,
        "any measure": bool(found),
        "any patch of the maps": bool(study.maps["significant"].any()),
        "`convergence_speed`": "convergence_speed" in found,
        "`pace`": "pace" in found,
        "interval covers the true convergence": bool(convergence["low"] <= truth <= convergence["high"]),
        "interval covers the true pace": bool(pace["low"] <= kind.pace - 1 <= pace["high"]),
        "_found": convergence["difference"],
        "_true": float(truth),
        "_pace": pace["difference"],
    }
    if kind is WEAK:
        maps = study.maps.filter(field="velocity")
        right, marked = _right(maps, first), maps["significant"].to_numpy()
        row |= {"_marked": int(marked.sum()), "_right": int(right[marked].sum()), "_anywhere": float(right.mean())}
    return row


def invariance() -> str:
    ten = drawn(WEAK, 0)
    plain, rows = studied(ten), []
    turned = [known(CONTROL, each.embryo.number, turned=True) for each in ten[:2]] + ten[2:]
    others = {"rows after the first shuffled": studied(ten, (0, 7, 3, 9, 1, 5, 8, 2, 6, 4))}
    for name, other in (others | {"two controls turned": studied(turned)}).items():
        moved = (other.tests["difference"] - plain.tests["difference"]) / (plain.tests["high"] - plain.tests["low"])
        changed = (other.tests["p_adjusted"] - plain.tests["p_adjusted"]).abs().max()
        rows.append([name, f"{plain.p:.3g}, {other.p:.3g}", f"{changed:.2g}", f"{moved.abs().max():.2g}"])
    header = ["change", "p before, after", "largest change of an adjusted p", "of a difference, in interval widths"]
    return table(header, rows)


def tables(outcomes: dict[str, list[dict[str, Any]]]) -> list[str]:
    found = {name: pl.DataFrame(rows) for name, rows in outcomes.items()}
    _, weak, slow, _ = found.values()
    rows = [
        [column, *(f"{own[column].sum()} of {len(own)}" for own in found.values())]
        for column in slow.columns
        if column[0] != "_"
    ]
    means, mostly = weak.mean().row(0, named=True), (2 * weak["_right"] > weak["_marked"]).sum()
    words = (
        f"The weaker convergence is measured as {means['_found']:.3f} µm/min on average, and is truly "
        f"{means['_true']:.3f}. Of the velocity patches that are marked, {percent(means['_right'] / means['_marked'])} "
        f"are right, against {percent(means['_anywhere'])} of all patches; most marked ones are right in {mostly} of "
        f"{len(weak)} studies. The slower pace is measured as {slow['_pace'].to_numpy().mean():.1%}."
    )
    return [table(["studies", *found], rows), words]


def studies() -> None:
    outcomes = {name: [outcome(kind, index) for index in range(kind.studies)] for name, kind in KINDS.items()}
    write("studies", *tables(outcomes), invariance())
