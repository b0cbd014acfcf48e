"""A methods paragraph for a paper, filled in from what a run did, and the versions that did it."""

import contextlib
import platform
from functools import partial
from importlib import metadata

from morphomodes.analysis.occupancy import LEAST_DENSITY, RIPPLE_HEIGHT
from morphomodes.core.units import amount
from morphomodes.core.version import __version__
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.figures.wording import clock, counted, is_round, number, percent, span, surface_name
from morphomodes.matrix.model import Model
from morphomodes.report.flow_findings import flow_methods
from morphomodes.report.run import Run
from morphomodes.report.simulation import by_flow, simulation_record, what_was_simulated
from morphomodes.sphere.smoothing import half_width

CITATION = (
    "Romeo N, Hastewell AD, Mietke A, Dunkel J (2021). Learning developmental mode dynamics from single-cell "
    "trajectories. eLife 10:e68679. doi:10.7554/eLife.68679"
)
_LIBRARIES = ("numpy", "scipy", "numba", "polars", "pywavelets", "torch", "matplotlib")
_RECIPES = {
    "robust": "A sparse linear model da/dt = M a of the mode vector a was fitted by stepwise pruning",
    "paper": "A sparse linear model da/dt = M a of the mode vector a was fitted by sequential thresholding",
    "isotropic": "A linear model da/dt = M a of the mode vector a, constrained to commute with rotations, was fitted",
    "quadratic": "A sparse model of the mode vector a, with linear terms M a and products of two modes, was fitted",
}
_ORIGINS = {
    "continuity": "the change of density, by mass conservation (the continuity equation)",
    "sources": "the change of density, by the continuity equation with the counted divisions and losses as its source",
    "measured": "the cells' velocities, as measured",
}
_CONSERVATION = {
    "imposed": "mass conservation imposed",
    "learned": "mass conservation not imposed, so the density's rows were learned",
}


def versions() -> dict[str, str]:
    """Of the software that wrote the report."""
    found = {"morphomodes": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def methods(run: Run) -> str:
    """Steps that all embryos share are stated once, and the others for each embryo."""
    sentences = [f"The data were analysed with morphomodes {__version__}, which builds on Romeo et al. (2021)."]
    solution = partial(_solution, controlled=bool(run.pair))
    steps = (_surface, _preprocessing, _outliers, _orientation, _coarsening, _compression, _parts, _errors, _alignment)
    for step in (solution, _recording, *steps):
        stated = [step(run.simulation)] if run.simulation else [step(embryo.modes) for embryo in run.embryos]
        if len(set(stated)) == 1:
            each = f"For each of {len(stated)} embryos: " if step is _recording and len(stated) > 1 else ""
            sentences.append(each + stated[0])
        else:
            sentences += [f"{one.label}: {text}" for one, text in zip(run.embryos, stated, strict=True) if text]
    sentences.append(
        "Defects were located as the zeros of the flux and classified by their charge and Jacobian. A defect was "
        f"counted as among cells where the density was at least {LEAST_DENSITY:g} times its mean and {RIPPLE_HEIGHT:g} "
        "times the depth of the deepest negative truncation ripple, though no more than half the peak was required."
    )
    if run.flow is not None:
        sentences.append(flow_methods(run.flow))
    if run.model is not None:
        sentences.append(_learning(run.model))
    return " ".join(filter(None, sentences))


def _solution(modes: Modes, *, controlled: bool) -> str:
    return what_was_simulated(modes, controlled=controlled) if simulation_record(modes) else ""


def _recording(modes: Modes) -> str:
    kind = "model's solution" if simulation_record(modes) else "simulated data" if modes.simulated else "recording"
    cells = "" if modes.cell_counts is None else f" of {span(modes.cell_counts)} cells each"
    return (
        f"The {kind} had {counted(len(modes.times), 'frame')}{cells}, "
        f"over {amount(clock(modes.times[-1] - modes.times[0]), modes.units.time)}, and was described on "
        f"{surface_in_words(modes)}."
    )


def surface_in_words(modes: Modes) -> str:
    radius = amount(number(modes.radius), modes.units.length)
    if modes.shape is None:
        return f"a sphere of radius {radius}"
    size = "a mean radius of" if is_round(modes) else "the area of a sphere of radius"
    return f"{surface_name(modes)} with {size} {radius}"


def _surface(modes: Modes) -> str:
    quality, sentences = modes.provenance.get("quality"), []
    if simulation_record(modes):
        return ""
    if modes.provenance.get("preprocess", {}).get("surface") == "auto":
        sentences.append(
            "The surface was the simplest of a sphere, an ellipsoid and a star-shaped surface that the cells supported."
        )
    if not is_round(modes):
        sentences.append(
            "It was fitted over all frames together, and mapped onto a sphere by an equal-area chart, on which the "
            "modes were taken. Maps and speeds are in true areas and lengths."
        )
    if quality and (residual := quality.get("residual")) is not None:
        share, own = percent(residual / quality["radius"]["median"]), "their own layer's" if modes.layers else "the"
        sentences.append(f"The cells' root mean square distance from {own} surface was {share} of the radius.")
    return " ".join(sentences)


def _preprocessing(modes: Modes) -> str:
    if not (used := modes.provenance.get("preprocess")):
        return ""
    centring = {
        "steady": "centred on the fitted surface, with the centre steadied over time",
        "per-frame": f"centred by a {'sphere' if is_round(modes) else 'surface'} fitted to each frame",
        "fixed": "centred on one fitted point for all frames",
    }[used["centring"]]
    denoising = {
        "wavelet": f", denoised by wavelet shrinkage ({used['wavelet']}; Tikhonov smoothing on short or uneven tracks)",
        "tikhonov": ", denoised by Tikhonov smoothing",
        "none": "",
    }[used["denoise"]]
    gaps = f" Gaps of up to {counted(used['fill_gaps'], 'frame')} were interpolated." if used["fill_gaps"] else ""
    regularised = f" with Tikhonov regularisation (time scale {used['smoothing']:.2g} frames)"
    tracks = "The tracks that the model was learned from" if simulation_record(modes) else "Tracks"
    return (
        f"{tracks} were {'centred on a given point' if used['centre'] else centring}{denoising}, "
        f"differentiated{regularised if used['smoothing'] else ''}, and projected onto the surface.{gaps}"
    )


def _outliers(modes: Modes) -> str:
    if not (used := modes.provenance.get("preprocess")):
        return ""
    return {
        "fence": f"False links, stray speeds and debris beyond {used['outlier_fence']:g} robust standard deviations "
        "from the median were excluded.",
        "percentile": f"Cells above percentile {used['outlier_percentile']:g} of speed were dropped.",
        "none": "No outliers were removed.",
    }[used["outliers"]]


def _orientation(modes: Modes) -> str:
    used = modes.provenance.get("preprocess")
    if not used or not used["orient"]:
        return ""
    pole = "The given axis" if used["pole_axis"] else "The direction of the cells' initial centre of mass"
    return f"{pole} was turned to +z."


def kernel_width(modes: Modes) -> str:
    """The smoothing kernel's half-width with its unit, or nothing for modes that record no kernel."""
    return amount(number(modes.radius * half_width(modes.k)), modes.units.length) if modes.k else ""


def _coarsening(modes: Modes) -> str:
    size = Layout(modes.l_max).size
    expansion = f"real scalar and vector spherical harmonics up to degree {modes.l_max} ({size} modes)"
    if modes.further:
        expansion += f", beside the modes of {', '.join(field.name for field in modes.further)}"
    if not (width := kernel_width(modes)):
        return f"Density and flux were given as {expansion}."
    return (
        f"Cell density and flux were coarse-grained with mass-consistent kernels (k = {modes.k:g}; half-width at "
        f"half-maximum {width}), normalised by the number of cells, and expanded in {expansion}."
    )


def _compression(modes: Modes) -> str:
    if modes.n_max is None:
        return ""
    return (
        f"Each mode was fitted in time by a Chebyshev series of degree {modes.n_max}, and the divergent part of the "
        f"flux was taken from {_ORIGINS[modes.j1 or 'measured']}."
    )


def _parts(modes: Modes) -> str:
    if simulation_record(modes):
        return ""
    sentences = []
    if modes.layers:
        sentences.append(f"The layers ({', '.join(modes.layers)}) were also treated one by one, on the same chart.")
    if signals := [
        column for name, column in modes.provenance.get("signals", {}).items() if name in modes.layout.names
    ]:
        sentences.append(
            f"Signals ({', '.join(signals)}) were fitted as scalar fields by least squares, and the cells' movement "
            "along each one's gradient was ranked among random rotations of that signal against the flux."
        )
    return " ".join(sentences)


def _errors(modes: Modes) -> str:
    if modes.replicates is None:
        return ""
    errors = "The solution's errors" if by_flow(modes) else "Sampling errors"
    return f"{errors} (one standard deviation) come from {len(modes.replicates)} random halves of the lineages."


def _alignment(modes: Modes) -> str:
    if not (used := modes.provenance.get("align")):
        return ""
    lag = amount(number(used["time_shift"]), modes.units.time)
    shift = f" and shifted in time by {lag}" if used["time_shift"] else ""
    pace = f" Its clock was stretched {used['pace']:.3g}-fold, to the same pace." if used.get("pace", 1) != 1 else ""
    return f"To match the reference embryo, its modes were turned by {used['angle']:.3g}°{shift}.{pace}"


def _learning(model: Model) -> str:
    summary = model.summary()
    frames = [score["frames"] for score in summary["embryos"]]
    training, validation = (
        sum(each[part][1] - each[part][0] for each in frames) for part in ("training", "validation")
    )
    products = f" and {summary['quadratic_terms']} products" if summary["quadratic_terms"] else ""
    data = f"{len(frames)} embryos" if len(frames) > 1 else "one embryo"
    return (
        f"{_RECIPES[model.method]} (method '{model.method}'; degrees up to {summary['l_max']}; "
        f"{_CONSERVATION[summary['mass_conservation']]}), by minimising the distance between its own solution and the "
        f"data on {training} training frames of {data}, with {validation} further frames for validation. It has "
        f"{summary['nonzeros']} non-zero matrix entries{products}."
    )
