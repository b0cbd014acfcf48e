"""The tasks that exist. This and the library's plan are all that services share."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Task:
    name: str
    queue: str | None
    kind: str
    """Of the item that it makes."""
    lenient: bool = False
    """It goes on without the inputs that failed or were cancelled. A chain still needs its last step."""


INSPECT = Task("inspect", "ingest", "inspection")
SAMPLE_SHEET = Task("sample-sheet", "ingest", "analysis")
INGEST = Task("ingest", "ingest", "dataset")
EXPORT_TRACKS = Task("tracks", "ingest", "analysis")
COARSEN = Task("coarsen", "coarsen", "modes")
ALIGN = Task("align", "coarsen", "modes")
LEARN = Task("learn", "learn", "model")
FLOW = Task("flow", "learn", "flow")
SIMULATE = Task("simulate", "learn", "modes")
SCORE = Task("score", "learn", "analysis")
PARTICLES = Task("particles", "learn", "dataset")
DEFECTS = Task("defects", "analysis", "analysis")
DIVISION = Task("division", "analysis", "analysis")
GREENS = Task("kernels", "analysis", "analysis")
CHOOSE = Task("parameters", "analysis", "analysis")
COMPARE = Task("comparison", "analysis", "analysis")
EXPORT = Task("export", "analysis", "analysis")
FIGURE = Task("figure", "analysis", "analysis")
MOVIE = Task("movie", "analysis", "analysis")
REPORT = Task("report", "analysis", "analysis")
GROUPS = Task("groups", "analysis", "analysis", lenient=True)
RUN = Task("run", None, "run")
STUDY = Task("study", None, "study", lenient=True)

BY_NAME = {task.name: task for task in list(globals().values()) if isinstance(task, Task)}
