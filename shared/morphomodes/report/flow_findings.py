"""What a flow shows, in a biologist's words. Nothing within the noise is a finding."""

import numpy as np
import polars as pl

from morphomodes.core.units import DISPERSAL, SPEED, amount
from morphomodes.figures.defaults import inner
from morphomodes.figures.wording import at_time, counted, measured, number, percent, rounded_time
from morphomodes.flow.learning.steps import FOLDS
from morphomodes.flow.model import Flow, is_confirmed, movement_of
from morphomodes.report.flow_tables import FlowTables

_CLEAR = 3.0  # standard errors
_MAIN_SHARE, _MOST_NAMED = 0.05, 3
_PEAKS = {
    "speed": "The tissue moves",
    "convergence_speed": "It converges on the dorsal side",
    "extension_speed": "It extends along the body axis",
}


def movement(tables: FlowTables) -> str:
    opening = "No movement that the cells share stands out from their wandering."
    if is_confirmed(tables.flow):
        shared = " ".join(filter(None, [*_peaks(tables), _main_programs(tables)]))
        opening = shared or "The cells share a movement, but its speed and its pattern are too uncertain to state."
    return f"{opening} {_wandering(tables)}".strip()


def _peaks(tables: FlowTables) -> list[str]:
    found: list[str] = []
    rates, units = tables.rates[inner(len(tables.rates))], tables.flow.units
    for name, subject in _PEAKS.items():
        if name in rates and len(top := rates.filter(pl.col(name) == pl.col(name).max())):
            t, value, error = top.select("t", name, f"{name}_error").row(0)
            when = f"fastest {_around(t, tables.flow)},"
            if not _varies(rates, name):
                when, (value, error) = "steadily, within the noise,", rates.select(name, f"{name}_error").mean().row(0)
            if value > _CLEAR * error:
                speed = measured({"value": value, "error": error}, units.spell(SPEED))
                mean = " (the mean over the cells)" * (not found)
                found.append(f"{subject} {when} at {speed}{mean}.")
    return found


def _varies(course: pl.DataFrame, name: str) -> bool:
    """Whether its highest value stands clear of its lowest."""
    ends = course.drop_nulls(name).sort(name)[[0, -1]]
    return bool(np.ptp(ends[name].to_numpy()) > _CLEAR * np.hypot(*ends[f"{name}_error"].to_numpy()))


def _main_programs(tables: FlowTables) -> str:
    flow, programs = tables.flow, tables.summary["programs"]
    strongest = sorted(range(len(programs)), key=lambda index: -programs[index]["share"])[:_MOST_NAMED]
    return " ".join(
        f"Program {index + 1} ({percent(program['share'])} of the flow) {_kind(program['gathering'])}"
        + f", most strongly {_around(program['peak_time'], flow)}"
        * _varies(tables.programs.filter(program=index + 1), "speed")
        + "."
        for index, program in enumerate(programs)
        if index in strongest and program["share"] >= _MAIN_SHARE
    )


def _around(time: float, flow: Flow) -> str:
    return f"around {at_time(rounded_time(time, flow), flow.units)}"


def _kind(gathering: float) -> str:
    return ("mainly swirls", "both gathers and swirls", "mainly spreads or gathers cells")[min(int(3 * gathering), 2)]


def _wandering(tables: FlowTables) -> str:
    flow, dispersal = tables.flow, tables.summary["dispersal"]
    if dispersal is None or dispersal["value"] <= _CLEAR * dispersal["error"]:
        return ""
    bound = "" if movement_of(flow).wandering.levels_off else "at least "
    return f"Single cells wander with a dispersal of {bound}{measured(dispersal, flow.units.spell(DISPERSAL))}."


def facts(tables: FlowTables) -> list[tuple[str, str, str]]:
    """The name, the value with its error, and the meaning of each number that describes single cells."""
    flow, summary, spell = tables.flow, tables.summary, tables.flow.units.spell
    bound = "" if movement_of(flow).wandering.levels_off else ", as a lower bound"
    rows = [
        ("Dispersal", summary["dispersal"], spell(DISPERSAL), f"how fast neighbours scatter about the flow{bound}"),
        ("Own speed", summary["own_speed"], spell(SPEED), "how fast a cell moves relative to the flow"),
        ("Persistence time", summary["persistence_time"], flow.units.time, "how long it keeps its own heading"),
    ]
    if summary["crowding"]:
        rows.append(("Crowding", summary["crowding"], spell(DISPERSAL), "how strongly cells leave dense places"))
    return [(name, measured(value, unit) if value else "not resolved", meaning) for name, value, unit, meaning in rows]


def flow_methods(tables: FlowTables) -> str:
    flow, summary, drift = tables.flow, tables.summary, movement_of(tables.flow).drift
    sentences = [
        f"A flow model, in which cells follow a smooth drift and wander about it, was fitted to "
        f"{counted(summary['lineages'], 'lineage')} of {counted(summary['embryos'], 'embryo')}. The drift, in vector "
        f"spherical harmonics up to degree {summary['l_max']} times {summary['splines']} cubic B-splines in time, was "
        "fitted to the cells' steps by penalised least squares, and corrected for the streaming of wandering cells "
        f"down their own gradient. Its smoothness was chosen by {FOLDS}-fold cross-validation over lineages, as was "
        f"the number of its programs ({len(summary['programs'])}), which are its varimax-rotated principal components."
    ]
    if summary["dispersal"]:
        sentences.append(
            "The dispersal was found by fitting a persistent random walk to the integrated autocorrelation of the "
            "cells' steps about the drift."
        )
    if summary["crowding"]:
        sentences.append("A velocity down the density gradient was fitted to the differences between the embryos.")
    if summary["uneven_growth"]:
        sentences.append("Division and loss entered it as a smooth source that differs from place to place.")
    if summary["layers"]:
        sentences.append(
            "Each layer's flow was fitted in the same way, and the slip between two layers is the root mean square "
            "difference of their velocities where both had cells."
        )
    if test := summary["hidden_clones"]:
        sentences.append(
            f"Fates were tested on {counted(test['clones'], 'clone')} hidden from the fit, over "
            f"{amount(number(test['duration']), flow.units.time)}, against leaving each in place and moving it with "
            f"its {counted(test['neighbour_count'], 'nearest cell')}."
        )
    sentences.append(
        "Attracting and repelling lines were taken from finite-time Lyapunov exponents on the surface. The flow's "
        f"errors (one standard deviation) come from {len(drift.coefficients) - 1} random halves of the lineages."
    )
    return " ".join(sentences)
