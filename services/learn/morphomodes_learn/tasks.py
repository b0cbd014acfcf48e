"""What the learn worker does."""

import json

import morphomodes as mm
from morphomodes.matrix.learning.device import choose_device
from morphomodes.pipeline import steps
from morphomodes.pipeline.plan import CELLS
from morphomodes.pipeline.work import Outcome, Work
from morphomodes_platform.jobs.catalogue import FLOW, LEARN, PARTICLES, SCORE, SIMULATE


def simulate(work: Work) -> Outcome:
    start = next(iter(work.modes()), None)
    if flow := work.flow():
        return work.keep_modes(flow.simulate(next(iter(work.cells()), start), **work.parameters))
    return work.keep_modes(work.models()[0].simulate(start, **work.parameters))


def score(work: Work) -> Outcome:
    [modes] = work.modes()
    errors = work.models()[0].score(modes)
    (work.output / "score.json").write_text(json.dumps(errors, indent=2))
    return Outcome(errors, modes.warnings)


def particles(work: Work) -> Outcome:
    start = next(iter(work.cells()), None)
    cells = mm.simulate_particles(start=start, progress=work.progress, **work.parameters)
    cells.save(work.output / CELLS)
    return Outcome({"tracks": None, "cells": cells.summary()}, cells.warnings, cells.provenance)


def warm_up(device: str) -> None:
    """Load torch and the compiled code before the first job. Refuse to start without a device that was asked for."""
    choose_device(device)
    mm.learn_flow(mm.preprocess(mm.simulate_gastrula(cells=60, frames=12)))


TASKS = {
    LEARN.name: steps.learn,
    FLOW.name: steps.flow,
    SIMULATE.name: simulate,
    SCORE.name: score,
    PARTICLES.name: particles,
}
