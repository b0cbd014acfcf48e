"""Movies of the fields: alone, beside the cells, or beside the model."""

import contextlib
import io
import itertools
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from PIL import Image

from morphomodes.analysis.fit import Fit
from morphomodes.analysis.time_range import snapshots
from morphomodes.core.errors import LimitError, MorphomodesError, ParameterError
from morphomodes.core.files import draft_folder
from morphomodes.core.progress import Progress, silent
from morphomodes.data.cells import Cells
from morphomodes.data.modes import Modes
from morphomodes.figures import embryo, mollweide, style
from morphomodes.figures.catalogue import check_request
from morphomodes.figures.defaults import spread_frames
from morphomodes.figures.fit import DIVERGED, solved_views
from morphomodes.figures.labels import moment
from morphomodes.figures.maps import caveat
from morphomodes.figures.scale import with_named_field
from morphomodes.figures.sheet import MapSheet, views
from morphomodes.matrix.model import Model
from morphomodes.parameters.figures import MOVIES, MovieName, MovieParameters

_MOST_GIF_PIXELS = 400_000_000  # Pillow holds all frames of a GIF in memory


def write_movie(
    name: MovieName,
    path: str | os.PathLike[str],
    parameters: MovieParameters | None = None,
    *,
    modes: Modes | Sequence[Modes] | None = None,
    model: Model | None = None,
    cells: Cells | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Path:
    """Write the movie of this name, and return its path. `options` are the fields of `MovieParameters`.

    A path that ends in `.mp4` or `.gif` chooses the format. Any other gets `.mp4` where ffmpeg is on the PATH, and
    `.gif` elsewhere.
    """
    chosen = MovieParameters.resolve(parameters, options)
    data: Any = modes if isinstance(modes, Modes) else next(iter(modes or ()), None)
    check_request(name, MOVIES, "movie", {"modes": data, "model": model, "cells": cells})
    target, ffmpeg = Path(path), shutil.which("ffmpeg")
    if target.suffix.lower() not in (".mp4", ".gif"):
        target = target.with_name(target.name + (".mp4" if ffmpeg else ".gif"))
    if target.suffix.lower() == ".mp4" and ffmpeg is None:
        raise ParameterError("An MP4 needs ffmpeg, which is not on the PATH. Install it, or ask for a .gif.")
    needs = MOVIES[name].needs
    if "cells" in needs and "align" in data.provenance:
        raise ParameterError(
            "These modes were aligned to another embryo and the cells were not, so the two would not match. Give the "
            "modes from before the alignment."
        )
    frames = _frames(data, model if "model" in needs else None, cells if "cells" in needs else None, chosen, progress)
    target.parent.mkdir(parents=True, exist_ok=True)
    # Written beside the target and then moved, so that a failure leaves no half of a movie.
    with draft_folder(target.parent) as folder:
        draft = Path(folder, f"movie{target.suffix.lower()}").absolute()
        if ffmpeg and draft.suffix == ".mp4":
            _write_mp4(ffmpeg, draft, frames, chosen.fps)
        else:
            _write_gif(draft, frames, chosen)
        draft.replace(target)
    return target


def _frames(
    modes: Modes, model: Model | None, cells: Cells | None, chosen: MovieParameters, progress: Progress
) -> Iterator[Image.Image]:
    fit = None if model is None else Fit.of(model, modes)
    data = fit.data if fit else with_named_field(modes, chosen.field)
    times = data.times[data.times >= fit.solution.times[0]] if fit else data.times
    times = times[spread_frames(len(times), chosen.frames)]
    shown = snapshots(data, times, chosen.l_max)
    moments = [moment(time, data.units) + caveat(data, time) for time in times]
    progress("finding defects", 0.0)
    measured = views(shown, [f"Data, {when}" for when in moments] if model else moments, chosen.defects)
    solved = solved_views(fit, times, ["Model"] * len(times), chosen) if fit else []
    sheet = MapSheet([shown], chosen, 1, 2 if model or cells else 1, beside=solved, moving=True)
    for index, view in enumerate(measured):
        progress("drawing frames", (index + 1) / (len(measured) + 1))
        sheet.clear()
        sheet.show(1 if cells else 0, view)
        if cells is not None:
            _show_cells(sheet, cells, int(embryo.nearest_frames(cells, times[index : index + 1])[0]))
        elif index < len(solved):
            sheet.show(1, solved[index])
        elif model is not None:
            sheet.title(1, DIVERGED)
        yield Image.open(io.BytesIO(style.encode(sheet.figure, "png", chosen.dpi))).convert("RGB")


def _show_cells(sheet: MapSheet, cells: Cells, frame: int) -> None:
    """In the same projection as the fields, so that each cell lies where it counts."""
    places = sheet.centre(0) + sheet.half_height * mollweide.project(cells.directions[embryo.frame_rows(cells, frame)])
    sheet.outline(0)
    sheet.axes.scatter(
        places[:, 0], places[:, 1], s=embryo.dot_area(cells, sheet.half_height), color=style.BLUE, linewidths=0
    )
    sheet.title(0, f"{cells.counts[frame]} cells")


def _write_mp4(ffmpeg: str, path: Path, frames: Iterator[Image.Image], fps: int) -> None:
    first = next(frames)
    source = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{first.width}x{first.height}", "-r", str(fps), "-i", "-"]
    # Players need 4:2:0 colour, which needs even sides. ffmpeg picks H.264 if it has it, and MPEG-4 otherwise.
    playable = ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", "-pix_fmt", "yuv420p", "-movflags", "+faststart"]
    command = [ffmpeg, "-loglevel", "error", *source, *playable, "-q:v", "3", "-threads", "1", str(path)]
    with tempfile.TemporaryFile() as log:
        with (
            contextlib.suppress(BrokenPipeError),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as process,
        ):
            assert process.stdin is not None
            for frame in itertools.chain([first], frames):
                process.stdin.write(frame.tobytes())
        if process.wait():
            log.seek(0)
            cause = log.read().decode(errors="replace").strip()[-300:]
            raise MorphomodesError(f"ffmpeg could not write the movie: {cause}. Ask for a .gif, which does not use it.")


def _write_gif(path: Path, frames: Iterator[Image.Image], chosen: MovieParameters) -> None:
    first = next(frames)
    if first.width * first.height * chosen.frames > _MOST_GIF_PIXELS:
        raise LimitError(
            f"A GIF of {chosen.frames} frames at {chosen.dpi} dpi has more than {_MOST_GIF_PIXELS // 10**6} million "
            "pixels. Lower `frames` or `dpi`, or install ffmpeg and ask for an MP4."
        )
    # The colour bar and the legend hold every colour, so the first frame's palette serves all, and nothing flickers.
    palette = first.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    palette.save(path, save_all=True, append_images=rest, duration=1000 / chosen.fps, loop=0)
