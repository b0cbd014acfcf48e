"""One simulated embryo with divisions, written in each format."""

import shutil
import zipfile

import numpy as np
import polars as pl
import pytest

import morphomodes as mm
from tests.support.track_files import WRITERS, embryo, steps, written


def modes_of(tracks):
    return mm.coarsen(mm.preprocess(tracks))


@pytest.fixture(scope="module")
def expected():
    return modes_of(mm.Tracks(embryo()))


def test_the_embryo_divides():
    assert mm.Tracks(embryo()).summary()["divisions"] >= 15


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_tracks_and_modes(name, tmp_path, expected):
    writer = WRITERS[name]
    tracks = mm.read_tracks(written(name, tmp_path), **writer.options)
    assert tracks.summary()["format"].startswith(writer.format)
    assert tracks.units == mm.Units("µm", "min")
    assert tracks.table.drop("layer", strict=name == "shah").schema == embryo().schema
    assert tracks.table.equals(tracks.table.sort("track_id", "frame"))
    # Imaris counts from 1.
    table = tracks.table.with_columns(pl.col("t") - pl.min("t"))
    found, true = steps(table), steps(embryo() if writer.parents else embryo().with_columns(parent_track_id=-1))
    assert [step[:4] for step in found] == [step[:4] for step in true]
    assert len(set(found) - set(true)) <= (0 if writer.exact else 0.03 * len(true))
    values = modes_of(tracks).values
    for field in ("rho", "j1", "j2"):
        part = expected.layout.varying(field)
        error = np.linalg.norm(values[:, part] - expected.values[:, part]) / np.linalg.norm(expected.values[:, part])
        assert error < (1e-7 if writer.exact else 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_the_format_is_told_without_a_name_and_inside_a_zip_from_a_mac(name, tmp_path):
    path = written(name, tmp_path)
    files = {file.relative_to(path.parent): file for file in (path.rglob("*") if path.is_dir() else [path])}
    with zipfile.ZipFile(tmp_path / "1", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/.DS_Store", b"\0\0\0\1Bud1")
        for member, file in files.items():
            archive.write(file, f"export/{member}")
            archive.writestr(f"__MACOSX/export/{member.parent}/._{member.name}", b"\0\5\26\7")
    options = WRITERS[name].options
    direct = mm.read_tracks(path, **options)
    uploads = [tmp_path / "1"] if path.is_dir() else [tmp_path / "1", shutil.copy(path, tmp_path / "[2].parquet")]
    for upload in uploads:
        tracks = mm.read_tracks(upload, name="my embryo.v2.zip", **options)
        assert tracks.table.equals(direct.table)
        assert tracks.name == "my embryo.v2"
        assert (
            tuple(warning.replace("export/", "").replace(f"{name}/", "") for warning in tracks.warnings)
            == direct.warnings
        )


@pytest.mark.parametrize("name", WRITERS)
def test_the_columns_that_inspect_shows_can_be_given_back_as_options(name, tmp_path):
    path, options = written(name, tmp_path), WRITERS[name].options
    found = mm.inspect(path, **options)
    chosen = {f"{role}_column": column for role, column in found["taken"].items()}
    assert mm.read_tracks(path, **options | chosen).table.equals(mm.read_tracks(path, **options).table)
