"""What the library writes appears whole or not at all."""

import os
import stat
import threading
from functools import partial

import pytest

import morphomodes as mm
from tests.support.disks import contents, full_after


@pytest.fixture(scope="module")
def writers():
    tracks = mm.simulate_gastrula(cells=100, frames=20)
    cells = mm.preprocess(tracks)
    modes = mm.coarsen(cells, l_max=2)
    return {
        "tracks": tracks.save,
        "csv": tracks.to_csv,
        "cells": cells.save,
        "modes": modes.save,
        "vtk": partial(mm.analysis.write_vtk, modes, max_frames=1),
        "pyshtools": partial(mm.analysis.write_pyshtools, modes),
        "report": partial(mm.write_report, embryos=modes, report_figures=False),
    }


@pytest.mark.parametrize("kind", ["tracks", "csv", "cells", "modes", "vtk", "pyshtools"])
def test_a_full_disk_leaves_the_earlier_file_and_no_part_of_the_new_one(writers, tmp_path, kind):
    (tmp_path / "earlier").write_bytes(b"earlier")
    for name in ("earlier", "new"):
        with pytest.raises(OSError, match=name), full_after(200):
            writers[kind](tmp_path / name)
    assert contents(tmp_path) == {"earlier": b"earlier"}


def test_saving_again_keeps_a_file_s_permissions_and_the_links_to_it(writers, tmp_path):
    real, link = tmp_path / ("m" * 255), tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    writers["modes"](link)
    assert (link.is_symlink(), stat.S_IMODE(real.stat().st_mode), mm.Modes.load(real).l_max) == (True, 0o600, 2)


def test_a_pipe_is_written_into_and_not_replaced(writers, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=writers["csv"], args=(pipe,))
    writer.start()
    assert pipe.read_bytes().startswith(b"track_id,")
    writer.join()
    assert pipe.is_fifo()


@pytest.mark.slow
def test_a_report_that_does_not_fit_leaves_no_folder(writers, tmp_path):
    writers["report"](tmp_path / "first")  # so that nothing is left to compile
    with pytest.raises(mm.ParameterError, match="cannot be written"), full_after(20_000):
        writers["report"](tmp_path / "out")
    assert list(tmp_path.iterdir()) == [tmp_path / "first"]


@pytest.mark.slow
def test_a_report_replaces_an_earlier_one_and_no_file_of_the_user_s(writers, tmp_path):
    for _ in range(2):
        writers["report"](tmp_path)
    (tmp_path / "defects.csv").write_text("my notes")
    before = contents(tmp_path)
    with pytest.raises(mm.ParameterError, match=r"defects\.csv has changed"):
        writers["report"](tmp_path)
    assert contents(tmp_path) == before
