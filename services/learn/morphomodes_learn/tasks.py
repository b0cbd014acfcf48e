"""What the learn worker does."""

import json

import morphomodes as mm
from morphomodes.analysis import encode_table
from morphomodes.matrix.learning.device import choose_device
from morphomodes.parameters.learning import LearnParameters
from morphomodes_platform.jobs.catalogue import CELLS, LEARN, MODEL, PARTICLES, SCORE, SIMULATE
from morphomodes_platform.jobs.work import Outcome, Work


def learn(work: Work) -> Outcome:
    embryos = [mm.Modes.load(path) for path in work.inputs["modes"]]
    device = work.device if work.parameters["device"] == "auto" else work.parameters["device"]
    chosen = LearnParameters.resolve(options=work.parameters | {"device": device})
    model = mm.learn(embryos, chosen, progress=work.progress)
    model.save(work.output / MODEL)
    model.table().write_csv(work.output / "matrix.csv")
    (work.output / "couplings.csv").write_bytes(encode_table(model.couplings(), "csv", model.units))
    return Outcome(model.summary(), model.warnings, model.provenance)


def simulate(work: Work) -> Outcome:
    start = next(map(mm.Modes.load, work.inputs["modes"]), None)
    return work.keep_modes(mm.Model.load(work.inputs["model"][0]).simulate(start, **work.parameters))


def score(work: Work) -> Outcome:
    modes = mm.Modes.load(work.inputs["modes"][0])
    errors = mm.Model.load(work.inputs["model"][0]).score(modes)
    (work.output / "score.json").write_text(json.dumps(errors, indent=2))
    return Outcome(errors, modes.warnings)


def particles(work: Work) -> Outcome:
    start = next(map(mm.Cells.load, work.inputs["dataset"]), None)
    cells = mm.simulate_particles(start=start, progress=work.progress, **work.parameters)
    cells.save(work.output / CELLS)
    return Outcome({"tracks": None, "cells": cells.summary()}, cells.warnings, cells.provenance)


def warm_up(device: str) -> None:
    """Load torch while the worker waits for its first job, and refuse to start without a device that was asked for."""
    choose_device(device)


TASKS = {LEARN.name: learn, SIMULATE.name: simulate, SCORE.name: score, PARTICLES.name: particles}
