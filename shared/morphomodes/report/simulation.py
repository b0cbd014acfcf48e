"""Modes that are a model's solution: what was simulated, and how much a change of the start matters."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from morphomodes.data.modes import Modes
from morphomodes.data.provenance import Settings
from morphomodes.figures.wording import at_time, number, percent

_SAME_START = ("start", "start_frame")


class Difference(TypedDict):
    t: float
    density: float | None
    flux: float | None


def simulation_record(modes: Modes) -> Settings | None:
    """What the `simulate` of a Flow or a Model recorded, or None for modes that are not a model's solution."""
    record = modes.provenance.get("simulate")
    return record if isinstance(record, dict) and "start_frame" in record else None


def by_flow(modes: Modes) -> bool:
    """Whether these modes are the solution of a flow, and not of a matrix."""
    return simulation_record(modes) is not None and "learn_flow" in modes.provenance and "learn" not in modes.provenance


def caveat(modes: Modes) -> str:
    opening = "This is a model's solution, not a measurement:"
    if by_flow(modes):
        return f"{opening} its error bars show only how well the tracks determine the flow."
    advice = " A matrix describes its own embryo, and does not predict a changed start: use the flow for that."
    return f"{opening} it has no error bars, and is only as good as the model.{advice if changes(modes) else ''}"


def changes(modes: Modes) -> list[str]:
    """What was done to the start of a solution, in the order in which it was done."""
    record, done = simulation_record(modes) or {}, []
    if record.get("rotate_degrees"):
        done.append(f"it was turned by {record['rotate_degrees']:g}° about the axis {_vector(record['rotate_axis'])}")
    if record.get("remove_share"):
        reach = np.degrees(np.arccos(0.5 ** (1 / record["remove_k"])))
        done.append(
            f"{100 * record['remove_share']:g}% of the density was removed in the direction "
            f"{_vector(record['remove_at'])}, falling to half of that {reach:.0f}° away"
        )
    return done


def _vector(parts: Sequence[float]) -> str:
    return f"({', '.join(map(number, parts))})"


def what_was_simulated(modes: Modes, *, controlled: bool) -> str:
    record = modes.provenance["simulate"]
    method = (modes.provenance.get("learn") or {}).get("method")
    model = "flow" if by_flow(modes) else f"model{f' (method {method!r})' if method else ''}"
    text = (
        f"A learned {model} was started from frame {record['start_frame']} "
        f"(counted from 0) of {record['start'] or 'an embryo'}, and then ran on its own."
    )
    if not (done := changes(modes)):
        return f"{text} The start was not changed."
    control = " An unperturbed control ran from the same start, unchanged." if controlled else ""
    assumed = " Cells were assumed to keep their flow, but for any crowding that was fitted." if by_flow(modes) else ""
    return f"{text} The start was perturbed: {', and then '.join(done)}.{control}{assumed}"


def controlled_pair(embryos: Sequence[Modes]) -> tuple[Modes, Modes] | None:
    """The perturbed solution and its control, if these are just that: one model, one start and the same times."""
    if len(embryos) != 2 or not all(map(simulation_record, embryos)):
        return None
    control, perturbed = sorted(embryos, key=lambda modes: bool(changes(modes)))
    origins = [
        {**modes.provenance, "checks": (), "simulate": [modes.provenance["simulate"][key] for key in _SAME_START]}
        for modes in embryos
    ]
    frames = min(len(modes.times) for modes in embryos)
    alike = (
        origins[0] == origins[1]
        and (control.layout, control.radius) == (perturbed.layout, perturbed.radius)
        and np.array_equal(control.times[:frames], perturbed.times[:frames])
    )
    return (perturbed, control) if alike and changes(perturbed) and not changes(control) else None


def perturbation_effect(perturbed: Modes, control: Modes) -> dict[str, Difference]:
    """Root mean square differences over the surface, at the first and last common frame and where density differs most.

    They are relative to sizes that do not change with time: the control's mean density, and its root mean square flux.
    """
    frames, layout = min(len(perturbed.times), len(control.times)), control.layout
    flux_weights = np.isin(layout.fields, (1, 2)) * layout.squared_norms
    squares = (perturbed.values[:frames] - control.values[:frames]) ** 2
    density, flux = np.sqrt(squares[:, layout.rho].sum(axis=1)), np.sqrt(squares @ flux_weights)
    mean_density, usual_flux = abs(control.values[0, 0]), np.sqrt(np.mean(control.values[:frames] ** 2 @ flux_weights))
    return {
        name: {
            "t": float(control.times[frame]),
            "density": float(density[frame] / mean_density) if mean_density else None,
            "flux": float(flux[frame] / usual_flux) if usual_flux else None,
        }
        for name, frame in (("start", 0), ("end", frames - 1), ("peak", int(density.argmax())))
    }


def effect_in_words(perturbed: Modes, control: Modes) -> str:
    effect = perturbation_effect(perturbed, control)
    start, end, peak = (effect[name] for name in ("start", "end", "peak"))
    first, last, between = (at_time(each["t"], control.units) for each in (start, end, peak))
    sentences = [
        f"The perturbed density differs from the unperturbed by {percent(start['density'])} of the mean density at "
        f"the start ({first}), and by {percent(end['density'])} at the end ({last})."
    ]
    if percent(peak["density"]) not in (percent(start["density"]), percent(end["density"])):
        sentences.append(f"The difference is largest at {between}, with {percent(peak['density'])}.")
    if start["flux"] is not None:
        sentences.append(
            f"The flux differs by {percent(start['flux'])} of its usual strength at the start, and by "
            f"{percent(end['flux'])} at the end."
        )
    return " ".join([*sentences, "Each is a root mean square over the surface."])
