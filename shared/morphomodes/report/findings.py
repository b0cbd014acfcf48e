"""What a run shows, and what to beware of, in words that need no physics. Nothing within the noise is a finding."""

from collections.abc import Iterator
from functools import partial
from typing import TypedDict

import numpy as np
import polars as pl

from morphomodes.analysis.power import SYMMETRIES
from morphomodes.analysis.time_range import flows
from morphomodes.core.notices import Notice
from morphomodes.core.units import Units
from morphomodes.data.modes import Modes
from morphomodes.figures.wording import at_time, counted, number, percent, period, span
from morphomodes.flow.model import Flow, is_confirmed
from morphomodes.matrix.results import Score
from morphomodes.report import flow_findings, noise_floor, simulation, tissue_findings
from morphomodes.report.methods import kernel_width, surface_in_words
from morphomodes.report.run import Embryo, Run

_CLEAR_SIGNAL = 3.0
"""Times the power that sampling noise alone would give."""
_STRIKING = 0.15
"""By which a share at one time exceeds that over the recording."""
_HIDDEN = 0.1
"""The share of the surface, over the recording."""
_MEANINGS = {
    1: "Polar order means more cells on one side of the embryo than on the other.",
    2: "Nematic order means cells gathered along a ring around the embryo, or at two opposite ends.",
}
_FIELD_NAMES = "(rho is the density, j1 the flux that gathers or spreads cells, and j2 the flux that swirls.)"
_FLAWS = {
    "zero-field": "the flux is zero everywhere",
    "degenerate": "the flux vanishes along a whole line or patch",
    "unresolved": "some zeros of the flux lie too close together to be told apart",
}
_TISSUE = {
    "Shape": tissue_findings.shape,
    "Division": tissue_findings.division,
    "Signals": tissue_findings.signals,
    "Layers": tissue_findings.layers,
}


class Finding(TypedDict):
    topic: str
    embryo: int | None
    """The embryo's number, if there are several and the finding is about one."""
    text: str


def findings(run: Run) -> list[Finding]:
    solutions = [(None, run.simulation)] if run.simulation else [(e.number, e.modes) for e in run.embryos if e.solved]
    flux = _flow if run.flow is None else partial(_flux_beside, run.flow.flow)
    found = [
        (
            "Simulation",
            whose,
            f"{simulation.caveat(modes)} {simulation.what_was_simulated(modes, controlled=bool(run.pair))}",
        )
        for whose, modes in solutions
    ] + [
        (topic, embryo.number, describe(embryo) if topic == "Data" else _attributed(describe(embryo), embryo))
        for embryo in run.embryos
        for topic, describe in (("Data", _data), ("Pattern", _pattern_in_view), ("Flow", flux), ("Defects", _defects))
    ]
    found += [(topic, one.number, text) for one in run.embryos for topic, of in _TISSUE.items() if (text := of(one))]
    if run.flow is not None:
        of_flow = [
            ("Movement", None, flow_findings.movement(run.flow)),
            ("Prediction", None, run.flow.summary["verdict"]),
        ]
        of_flow += [("Slip", None, slip)] if (slip := tissue_findings.slip(run.flow)) else []
        place = len(found) if solutions else int(len(run.embryos) == 1)  # after the one embryo's data
        found[place:place] = of_flow
    if run.pair:
        found.insert(1, ("Effect", None, simulation.effect_in_words(*run.pair)))
    elif run.distances is not None:
        found.append(("Comparison", None, noise_floor.comparison(run, run.distances)))
    if any(_in_noise(embryo, "rho") or _in_noise(embryo, "j1", "j2") for embryo in run.embryos):
        found.append(("Noise", None, noise_floor.ASSUMPTION))
    if run.model is not None:
        found.append(("Model", None, f"{run.model.verdict} {_FIELD_NAMES}"))
    return [Finding(topic=topic, embryo=whose, text=text) for topic, whose, text in found]


def _pattern_in_view(embryo: Embryo) -> str:
    """The edge of a field of view would pass for polar order."""
    unseen, times = embryo.modes.unseen, embryo.modes.times
    hidden = 0.0 if unseen is None else float((1 - unseen[:, 3]) / 2 @ (unseen[:, 5] - unseen[:, 4]) / np.ptp(times))
    if hidden < _HIDDEN:
        return _pattern(embryo)
    return (
        f"About {percent(min(hidden, 1))} of the surface was out of view, so no pattern of the whole embryo is stated: "
        "its polar and nematic order would be those of the view. The maps show the density where cells were seen."
    )


def _attributed(text: str, embryo: Embryo) -> str:
    """So that a finding that is quoted alone is not taken for a measurement."""
    if not embryo.solved:
        return text
    return f"In the model, {text[0].lower()}{text[1:]}".replace("Over the recording", "Over the simulation")


def inherited_warnings(run: Run) -> list[str]:
    """Those of the embryos, the flow and the model, each once. With several embryos, each says whose it is."""
    owners: dict[str, list[Embryo]] = {}
    for embryo in run.embryos:
        for warning in dict.fromkeys(embryo.modes.warnings):
            owners.setdefault(warning, []).append(embryo)
    of_model = [each for each in (run.model.warnings if run.model else ()) if each not in owners]
    if not all(embryo.fit and embryo.fit.learned for embryo in run.embryos):
        of_model = [f"The model or its training data: {each}" for each in of_model]
    of_flow = [each for each in (run.flow.flow.warnings if run.flow else ()) if each not in owners]
    return [_addressed(warning, embryos, run) for warning, embryos in owners.items()] + of_flow + of_model


def new_warnings(run: Run) -> list[str]:
    """What only the analysis brings to light."""
    warnings = list(run.flow.warnings) if run.flow else []
    bare = [
        embryo
        for embryo in run.embryos
        if embryo.modes.replicates is None
        and not embryo.solved
        and not any("no error bars" in each for each in embryo.modes.warnings)
    ]
    if bare:
        text = Notice.of(
            "no-error-bars",
            "caution",
            "These modes have no error bars, so no finding was tested against sampling noise. Modes that are "
            "coarse-grained from cells have them.",
        )
        warnings.append(_addressed(text, bare, run))
    return warnings + [_addressed(text, [embryo], run) for embryo in run.embryos for text in _own_warnings(embryo)]


def _own_warnings(embryo: Embryo) -> Iterator[str]:
    modes, member, fit = embryo.modes, embryo.member, embryo.fit
    if member.own_units.length != modes.units.length:
        yield (
            Notice.of(
                "units-restated",
                "note",
                f"Its lengths are in '{member.own_units.length}', as its quality checks still are. Its modes are "
                f"restated in '{modes.units.length}', on the first embryo's radius if the factor is unknown.",
            )
        )
    if modes.k != member.common.k:
        yield Notice.of(
            "kernel-converted",
            "note",
            f"It has `k` = {modes.k:g}. Comparisons convert it to the first embryo's {member.common.k:g}.",
        )
    for status, frames in embryo.flawed_frames.items():
        yield (
            Notice.of(
                "defects-not-counted",
                "caution",
                f"In {frames} of {len(modes.times)} frames {_FLAWS[status]}, so their defects are not counted. "
                f"{embryo.file_name('defects')} marks them with the status '{status}'.",
            )
        )
    if fit and not fit.learned:
        yield from (_other_data(fit.score), *fit.score.get("warnings", ()))
    if fit and fit.solution.times[-1] < modes.times[-1]:
        yield (
            Notice.of(
                "model-diverges",
                "serious",
                f"The model's solution diverges after {at_time(fit.solution.times[-1], modes.units)}, "
                "so the figures show no model from then on. Do not interpret this model.",
            )
        )


def _other_data(score: Score) -> str:
    error = score["errors"]["training"]["model"]["rho"]
    here = "" if error is None else f" Here it misses the density pattern by {percent(error)}."
    return Notice.of(
        "other-embryo",
        "caution",
        f"The model was not learned from these modes, and the finding about it describes its own training data.{here} "
        "A model follows another embryo only if that is aligned to the training embryo.",
    )


def _addressed(warning: str, embryos: list[Embryo], run: Run) -> str:
    if len(run.embryos) == 1 or (run.pair and len(embryos) == 2):
        return warning
    whose = "All embryos" if len(embryos) == len(run.embryos) else ", ".join(embryo.label for embryo in embryos)
    if not isinstance(warning, Notice):
        return f"{whose}: {warning}"
    addressed = Notice(f"{whose}: {warning}")
    addressed.check = {**warning.check, "message": f"{whose}: {warning}"}
    return addressed


def _data(embryo: Embryo) -> str:
    modes, units = embryo.modes, embryo.modes.units
    cells = "" if modes.cell_counts is None else f" of {span(modes.cell_counts)} cells"
    sentences = [
        f"{'Simulated data: ' if modes.simulated else ''}{counted(len(modes.times), 'frame')}{cells}, "
        f"{period(modes.times[0], modes.times[-1], units)}, on {surface_in_words(modes)}."
    ]
    if embryo.clock_note:
        sentences.append(embryo.clock_note)
    if width := kernel_width(modes):
        sentences.append(f"Each cell is blurred to a half-width of {width}, so finer patterns do not show.")
    unnamed = [kind for kind in ("length", "time") if getattr(units, kind) == getattr(Units, kind)]
    if unnamed and "read" in modes.provenance:
        options = " and ".join(f"`{kind}_unit`" for kind in unnamed)
        sentences.append(f"The file names no unit of {' or '.join(unnamed)}: to label the figures, set {options}.")
    return " ".join(sentences)


def _powers(embryo: Embryo, *fields: str) -> tuple[float, float | None]:
    """The power of these fields, summed over degrees and frames, and the part of it that noise is expected to make."""
    power, noise = (sum(embryo.spectra[f"{field}_power{end}"].sum() for field in fields) for end in ("", "_noise"))
    return float(power), None if embryo.modes.replicates is None else float(noise)


def _in_noise(embryo: Embryo, *fields: str) -> bool:
    power, noise = _powers(embryo, *fields)
    return noise is not None and power < _CLEAR_SIGNAL * noise


def _order(degree: int) -> str:
    return f"{SYMMETRIES[degree]} order" if degree in SYMMETRIES else f"a finer pattern (degree {degree})"


def _pattern(embryo: Embryo) -> str:
    if "rho" not in embryo.modes.present:
        return "The density is even over the whole surface at all times."
    leaders = embryo.observables["dominant_degree"].drop_nulls()
    if not len(leaders) and _in_noise(embryo, "rho"):
        return noise_floor.faint_pattern(embryo)
    changes = embryo.events.filter(pl.col("event") == "symmetry change")["description"].to_list()
    sentences = changes[:3] + ([f"The symmetry changes {len(changes)} times in all."] if len(changes) > 3 else [])
    if embryo.modes.l_max == 1:
        sentences = ["With `l_max` = 1 only polar order can show, so no change of symmetry could be found."]
    elif not len(leaders):
        sentences = ["The cells are spread unevenly, but no one symmetry clearly leads at any time."]
    else:
        sentences.append(_leads(leaders, len(embryo.modes.times)))
    sentences += [meaning for degree, meaning in _MEANINGS.items() if degree in leaders]
    if len(embryo.modes.times) > 2:
        sentences += embryo.events.filter(pl.col("event") == "most uniform")["description"].to_list()
    return " ".join(sentences).replace(f" {Units.time}", "")


def _leads(leaders: pl.Series, frames: int) -> str:
    """For how long each symmetry leads, so that a brief lead is not taken for the final state."""
    shares = [f"{_order(degree)} in {(leaders == degree).sum():,}" for degree in leaders.unique(maintain_order=True)]
    unclear = f"; in the other {frames - len(leaders):,} none leads clearly" if len(leaders) < frames else ""
    return f"Of {counted(frames, 'frame')}, the clear leader is {' and '.join(shares)}{unclear}."


def _flow(embryo: Embryo) -> str:
    if not flows(embryo.modes):
        return "There is no flow."
    if _in_noise(embryo, "j1", "j2"):
        if clear := noise_floor.clear_gathering(embryo):
            return clear + _mismatch(embryo.modes)
        return "The flow is weak beside its sampling noise, so do not interpret its pattern."
    (divergent, divergent_noise), (swirling, swirling_noise) = _powers(embryo, "j1"), _powers(embryo, "j2")
    divergent, swirling = max(divergent - (divergent_noise or 0), 0), max(swirling - (swirling_noise or 0), 0)
    share = swirling / (divergent + swirling)
    kind = ("mainly spreads and gathers", "both gathers and swirls", "mainly swirls")[min(int(3 * share), 2)]
    return f"The flow {kind} the cells. {_swirl(embryo, share)}{_mismatch(embryo.modes)}"


def _flux_beside(flow: Flow, embryo: Embryo) -> str:
    """`_flow`, in words that keep the modes' flux apart from the flow model, which may see more or less than it."""
    text = (
        _flow(embryo).replace("The flow", "The modes' flux (density times velocity)", 1).replace("no flow", "no flux")
    )
    if embryo.solved or not flows(embryo.modes):
        return text
    weak, confirmed = _in_noise(embryo, "j1", "j2"), is_confirmed(flow)
    if weak and confirmed:
        return f"{text} The flow model does not depend on how evenly the cells were sampled, so it can see more."
    if not weak and not confirmed:
        return f"{text} That need not be a shared movement: cells that only wander also spread from dense places."
    return text


def _mismatch(modes: Modes) -> str:
    mismatch = modes.j1_mismatch
    if any(check["code"] == "flux-mismatch" for check in modes.provenance.get("checks", ())):
        return (
            f" Its gathering part is inferred from the change of density and differs by {mismatch:.0%} from the cells' "
            "tracked motion, so it may reflect division or lost tracks."
        )
    return ""


def _swirl(embryo: Embryo, share: float) -> str:
    if _in_noise(embryo, "j2"):
        return "Its swirling part is weak beside its sampling noise."
    portion = "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"
    cleaned = "" if embryo.modes.replicates is None else ", with sampling noise taken out"
    text = f"Over the recording, swirl makes up {portion} of its squared amplitudes{cleaned}."
    # The sum is mostly that of the strongest flux, and would hide a later swirl that the figure shows.
    peak = embryo.observables.top_k(1, by="mean_squared_curl")
    for t, then in peak.select("t", pl.coalesce("s_curl_debiased", "s_curl")).drop_nulls().rows():
        if then > share + _STRIKING:
            text += f" When it is strongest, at {at_time(t, embryo.modes.units)}, it makes up {then:.0%}."
    rigid = embryo.spectra.filter(pl.col("degree") == 1)["j2_power"].sum()
    if share > 1 / 3 and rigid > _powers(embryo, "j2")[0] / 2:
        text += " Most of it is a turn of the embryo as a whole, which can also come from its mounting."
    return text


def _defects(embryo: Embryo) -> str:
    counts = embryo.counts["count"].drop_nulls()
    if not len(counts) or not flows(embryo.modes):
        return "No frame has a flux with isolated still points, so there are no defects to count."
    text = (
        f"The flux has {_usually(counts)} still points (defects) per frame, {_usually(embryo.counts_among_cells)} of "
        "them among cells. Any flux on a closed surface must have some, so their presence alone means nothing."
    )
    if _in_noise(embryo, "j1", "j2"):
        return f"{text} Here their number and places are mostly noise."
    error = embryo.defects.filter("among_cells")["position_error"].drop_nulls().to_numpy()
    if len(error):
        text += f" Sampling noise moves a typical one by {number(float(np.median(error)), 2)}°."
    if _in_noise(embryo, "j2"):
        return f"{text} The swirl is too weak beside its noise to relate it to their number."
    correlation = embryo.correlation["description"].replace("and S_curl", "and the share of swirl (S_curl)")
    return f"{text} {correlation}"


def _usually(counts: pl.Series) -> str:
    """The median first, since a few noisy frames can stretch the range."""
    return span(counts) if counts.n_unique() == 1 else f"typically {counts.sort()[len(counts) // 2]} ({span(counts)})"
