"""The tasks that exist. This and the library's plan are all that services share."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Task:
    name: str
    queue: str | None
    kind: str
    """Of the item that it makes."""


INSPECT = Task("inspect", "ingest", "inspection")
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
RUN = Task("run", None, "run")

BY_NAME = {task.name: task for task in list(globals().values()) if isinstance(task, Task)}
