"""An embryo's shape, division, signals and layers in a biologist's words. Each is empty where it does not apply."""

import numpy as np
import polars as pl

from morphomodes.core.units import SPEED, Unit, amount
from morphomodes.figures.wording import counted, is_round, measured, number, percent, surface_name
from morphomodes.report.flow_tables import FlowTables
from morphomodes.report.run import Embryo
from morphomodes.report.tissue_tables import mean_cells

_SAME_SIZE, _MOSTLY_SEEN = 0.05, 0.7
_CLEAR = 3.0  # times the noise
_MOST_PAIRS = 3
_USE = {
    "continuity": "",
    "sources": " The gathering flux (j1) is corrected for division and loss.",
    "measured": " The gathering flux (j1) is measured on the tracks, and does not depend on these counts.",
}


def shape(embryo: Embryo) -> str:
    if (table := embryo.tissue.shape) is None:
        return ""
    modes, units, quality = embryo.modes, embryo.modes.units, embryo.quality
    usual = {name: float(np.median(table[name].to_numpy())) for name in table.columns}
    sentences = []
    if not is_round(modes):
        axes = " by ".join(number(usual[f"{name}_axis"]) for name in ("long", "middle", "short"))
        basis = ", based on an ellipsoid" * (not quality or quality.get("surface") != "ellipsoid")
        sentences.append(f"The cells lie on {surface_name(modes)}{basis} of typically {amount(axes, units.length)}.")
    area, volume = table["surface_area"].to_numpy(), table["enclosed_volume"].to_numpy()
    unit = units.spell(Unit(length=2))
    if quality and quality["cover"]["median"] < _MOSTLY_SEEN:
        sentences.append(
            f"Cells typically cover only {percent(quality['cover']['median'])} of the fitted surface. The rest is "
            "extrapolated, so its sizes may not be the embryo's."
        )
    if np.ptp(area) < _SAME_SIZE * usual["surface_area"]:
        sentences.append(f"Its area stays near {number(usual['surface_area'], 2)} {unit}.")
    else:
        beyond = np.ptp(area) > abs(area[-1] - area[0]) + 2 * _SAME_SIZE * usual["surface_area"]
        between = f" In between, the area ranges from {number(area.min())} to {number(area.max())} {unit}." * bool(
            beyond
        )
        sentences.append(
            f"From the first frame to the last, the area of the fitted {'sphere' if is_round(modes) else 'surface'} "
            f"goes from {number(area[0])} to {number(area[-1])} {unit}, and its volume changes by a factor of "
            f"{number(volume[-1] / volume[0])}.{between}"
        )
    return " ".join(sentences)


def division(embryo: Embryo) -> str:
    if (rates := embryo.tissue.rates) is None:
        return ""
    modes, count = embryo.modes, {kind: rate["events"] for kind, rate in rates.items()}
    highest = max(rates["division"]["value"], rates["loss"]["value"]) or 1.0
    each = 10 ** int(np.clip(np.ceil(-np.log10(highest)), 2, 9))

    def stated(kind: str, noun: str, plural: str) -> str:
        if not count[kind]:
            return f"no {noun}"
        rate = measured({"value": each * rates[kind]["value"], "error": each * rates[kind]["error"]}, "").strip()
        return (
            f"{count[kind]:,} {noun if count[kind] == 1 else plural} ({rate} per {each:,} cells and {modes.units.time})"
        )

    text = f"The tracks show {stated('division', 'division', 'divisions')} and {stated('loss', 'loss', 'losses')}."
    if count["loss"]:
        text += " A lost cell has died, sunk, left the view or escaped the tracker."
    if count["arrival"]:
        text += f" Apart from these, {counted(count['arrival'], 'track')} began with no sign of a division"
        text += ", so the true rate of division may be higher." if count["arrival"] > count["division"] / 4 else "."
    if count["break"]:
        text += f" {counted(count['break'], 'broken track')} went on under a new id, which is neither gain nor loss."
    if (record := modes.provenance.get("continuity")) and modes.replicates is not None:
        if record["uneven_source"]:
            text += " Taken together, some parts of the embryo gain cells faster than others, beyond the noise."
        elif count["division"] + count["loss"] + count["arrival"]:
            text += " The net gain of cells does not differ clearly from place to place."
    return text + (_USE[modes.j1] if modes.j1 else "")


def signals(embryo: Embryo) -> str:
    if (drifts := embryo.tissue.drifts) is None:
        return ""
    sentences, unit = [], embryo.modes.units.spell(SPEED)
    for name, speed, error, p, found in drifts.select("signal", "speed", "speed_error", "p", "found").iter_rows():
        size = (
            f"{number(abs(speed), 2)} {unit}"
            if error is None
            else measured({"value": abs(speed), "error": error}, unit)
        )
        sentences.append(
            f"Cells move {'up' if speed > 0 else 'down'} the gradient of {name} at {size} (p = {number(p, 2)})."
            if found
            else f"No movement along the gradient of {name} stands out from chance and noise (p = {number(p, 2)})."
        )
    caution = " That shows that signal and movement go together, and not which causes which." * drifts["found"].any()
    return " ".join(sentences) + caution


def layers(embryo: Embryo) -> str:
    named = [
        name if (cells := mean_cells(layer)) is None else f"{name} ({cells:,.0f} cells on average)"
        for name, layer in embryo.modes.layers.items()
    ]
    text = f"These layers have modes of their own: {', '.join(named)}. The other findings are of all cells together."
    return text if named else ""


def slip(tables: FlowTables) -> str:
    if tables.slip is None:
        return ""
    root = [pl.col(name).pow(2).mean().sqrt() for name in ("speed", "speed_noise")]
    pairs = tables.slip.group_by("layer", "other", maintain_order=True).agg(root)
    if not len(pairs):
        return "No two layers lie over each other, so there is no slip to measure."
    clear = pairs.filter(pl.col("speed") > _CLEAR * pl.col("speed_noise")).sort(
        "speed", descending=True, maintain_order=True
    )
    if not len(clear):
        return "No sliding of one layer over another stands clear of the noise."
    stated = [
        f"{first} and {second} at {number(speed, 2)} {tables.flow.units.spell(SPEED)} (noise alone: {number(noise, 1)})"
        for first, second, speed, noise in clear.head(_MOST_PAIRS).iter_rows()
    ]
    more = f", and {counted(len(clear) - _MOST_PAIRS, 'slower pair')}" * (len(clear) > _MOST_PAIRS)
    return (
        f"Layers slide against each other: {'; '.join(stated)}{more}. The flow of all cells together "
        "is a mixture of theirs, so take speeds and fates from each layer's own."
    )
