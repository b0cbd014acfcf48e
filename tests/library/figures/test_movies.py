import json
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image, ImageSequence

import morphomodes as mm
from morphomodes import figures
from tests.support.pictures import exploding

SMALL = {"frames": 3, "dpi": 55}


@pytest.fixture
def without_ffmpeg(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))


def halves(path):
    """The left and right half of each frame's maps."""
    with Image.open(path) as movie:
        frames = np.array([np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(movie)]).astype(int)
    return np.array_split(frames[:, 14:110], 2, axis=2)


def test_a_movie_is_an_mp4_that_players_take_where_ffmpeg_is_present(tmp_path, modes, cells):
    if not shutil.which("ffprobe"):
        pytest.skip("ffmpeg is not on the PATH")
    path = figures.write_movie("cells-and-fields", tmp_path / "-embryo v1.2", modes=modes, cells=cells, fps=10, **SMALL)
    probe = subprocess.check_output(["ffprobe", "-v", "error", "-show_streams", "-of", "json", path])
    (stream,) = json.loads(probe)["streams"]
    assert [file.name for file in tmp_path.iterdir()] == ["-embryo v1.2.mp4"]
    assert (stream["nb_frames"], stream["pix_fmt"], stream["r_frame_rate"]) == ("3", "yuv420p", "10/1")


def test_without_ffmpeg_it_is_a_gif_in_which_both_sides_move(tmp_path, modes, cells, without_ffmpeg):
    path = figures.write_movie("cells-and-fields", tmp_path / "movie", modes=modes, cells=cells, **SMALL)
    assert path.name == "movie.gif"
    for side in halves(path):
        assert len(side) == 3
        assert np.abs(np.diff(side, axis=0)).mean(axis=(1, 2, 3)).min() > 2


def test_the_model_starts_as_the_data_and_vanishes_when_it_diverges(tmp_path, modes, model):
    unstable = exploding(model, 60 / np.ptp(modes.times))
    data, solved = halves(
        figures.write_movie("data-and-model", tmp_path / "m.gif", modes=modes, model=unstable, **SMALL)
    )
    assert solved[0].mean() == pytest.approx(data[0].mean(), abs=1)
    assert solved[-1].mean() > 254 > data[-1].mean() + 10


def test_an_mp4_without_ffmpeg_is_refused(tmp_path, modes, without_ffmpeg):
    with pytest.raises(mm.ParameterError, match="needs ffmpeg"):
        figures.write_movie("fields", tmp_path / "movie.mp4", modes=modes)


def test_a_failing_ffmpeg_is_quoted_and_leaves_no_file(tmp_path, modes, without_ffmpeg):
    (tmp_path / "ffmpeg").write_text("#!/bin/sh\necho 'Unknown encoder' >&2\nexit 1\n")
    (tmp_path / "ffmpeg").chmod(0o755)
    with pytest.raises(mm.MorphomodesError, match="Unknown encoder"):
        figures.write_movie("fields", tmp_path / "out" / "movie", modes=modes, **SMALL)
    assert list((tmp_path / "out").iterdir()) == []


def test_a_gif_too_large_for_memory_is_refused(tmp_path, modes):
    long = modes.at(np.linspace(modes.times[0], modes.times[-1], 200))
    with pytest.raises(mm.LimitError, match="Lower `frames` or `dpi`"):
        figures.write_movie("fields", tmp_path / "movie.gif", modes=long, frames=600, dpi=300, defects=False)


def test_a_movie_names_what_it_lacks(tmp_path, modes):
    with pytest.raises(mm.ParameterError, match="Give model"):
        figures.write_movie("data-and-model", tmp_path / "movie", modes=modes)


def test_aligned_modes_are_not_shown_beside_cells_that_are_not(tmp_path, modes, cells):
    with pytest.raises(mm.ParameterError, match="before the alignment"):
        figures.write_movie("cells-and-fields", tmp_path / "movie", modes=mm.align(modes, modes), cells=cells)
