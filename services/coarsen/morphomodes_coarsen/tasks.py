"""What the coarsen worker does."""

import morphomodes as mm
from morphomodes.pipeline import steps
from morphomodes_platform.jobs.catalogue import ALIGN, COARSEN


def warm_up(device: str) -> None:
    """Load the compiled code while the worker waits for its first job."""
    mm.cell_modes([[0, 0, 1]], [[1, 0, 0]], [0])


TASKS = {COARSEN.name: steps.coarsen, ALIGN.name: steps.align}
