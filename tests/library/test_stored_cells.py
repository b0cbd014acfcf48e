"""Saved cells are small, come back bit for bit, and cannot be made to fill the memory."""

import dataclasses
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import morphomodes as mm
from benchmarks import embryo
from morphomodes.data import packing

STORED = Path(__file__).parents[1] / "compatibility/stored"


@pytest.fixture(scope="module")
def tracks(tmp_path_factory):
    """Of more rows than two blocks hold."""
    return mm.read_tracks(embryo.write_tracks(tmp_path_factory.mktemp("embryo") / "a.csv", scale=0.1), **embryo.READING)


@pytest.fixture(scope="module")
def cells(tracks):
    return mm.preprocess(tracks)


def saved(result):
    result.save(file := io.BytesIO())
    return file.getvalue()


def loaded(content):
    return mm.Cells.load(io.BytesIO(content))


def bits(cells):
    found = vars(cells) | cells.columns | {f"quality.{name}": a for name, a in vars(cells.quality or cells).items()}
    arrays = {name: array for name, array in found.items() if isinstance(array, np.ndarray)}
    return {name: (a.dtype, a.shape, np.isfortran(a), a.tobytes()) for name, a in arrays.items()}


def noise(rows, dtype, columns=(), seed=0):
    """Every pattern of bits: NaNs with payloads, infinities and subnormal numbers too."""
    size = rows * np.dtype(dtype).itemsize * int(np.prod(columns))
    return np.frombuffer(np.random.default_rng(seed).bytes(size), dtype).reshape(rows, *columns).copy()


def rewritten(content, change=lambda header, members: None, save=np.savez):
    members = dict(np.load(io.BytesIO(content)))
    header = json.loads(members["header"].tobytes())
    change(header, members)
    save(file := io.BytesIO(), **members | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    return file.getvalue()


def test_cells_take_half_the_room_of_their_arrays_and_come_back_bit_for_bit(cells):
    content = saved(cells)
    assert bits(loaded(content)) == bits(cells)
    assert len(content) < 0.5 * sum(len(each[-1]) for each in bits(cells).values())


def test_the_file_is_the_same_with_any_number_of_threads_and_after_loading(cells, monkeypatch):
    monkeypatch.setenv("MORPHOMODES_THREADS", "1")
    content = saved(cells)
    monkeypatch.setenv("MORPHOMODES_THREADS", "5")
    assert saved(loaded(content)) == content


def test_saved_tracks_are_a_plain_table_of_a_third_the_size_of_their_text(tracks):
    content = saved(tracks)
    assert pl.read_parquet(content).equals(tracks.table)
    assert len(content) < len(tracks.table.write_csv()) / 3


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rows", [1, 2, 2**16, 2**16 + 1])
@pytest.mark.parametrize(
    ("floats", "ints"), [("f8", "i8"), ("f4", "u8"), ("f2", "i1"), (">f8", "i2"), ("f8", ">i4"), (np.longdouble, "u2")]
)
def test_any_bits_of_any_type_come_back(rows, floats, ints):
    directions, velocities = noise(rows, floats, [3]), np.asfortranarray(noise(rows, floats, [3], 1))
    directions[::5], velocities[::7, 0], directions[::11, 2] = [0.6, -0.0, -0.8], np.nan, 0
    bare = mm.Cells(np.arange(3.0), noise(rows, ints), directions, velocities, noise(rows, ints, seed=2))
    further = {"track": noise(rows, ints, seed=3), "false_links": noise(rows, "u1") > 9, "depth": noise(rows, "f4")}
    for each in (bare, dataclasses.replace(bare, **further, columns={"a.b": noise(rows, floats)})):
        assert bits(loaded(saved(each))) == bits(each)


def test_cells_that_are_too_regular_to_be_unpacked_safely_are_saved_so_that_they_open():
    rows = 2_000_000
    pole, rest = np.tile([0.0, 0.0, 1.0], (rows, 1)), np.zeros((rows, 3))
    still = mm.Cells(np.zeros(1), np.zeros(rows, int), pole, rest, np.arange(rows))
    assert np.array_equal(loaded(saved(still)).directions, pole)


@pytest.mark.parametrize(
    "file", sorted(STORED.glob("0.[123].0/backup/objects/results/*/cells.npz")), ids=lambda f: f.parts[-6]
)
def test_cells_of_an_earlier_format_open_as_the_arrays_they_hold_and_lose_nothing_when_saved_again(file):
    old, plain = mm.Cells.load(file), np.load(file)
    assert old.directions.tobytes() == plain["directions"].tobytes()
    assert bits(loaded(saved(old))) == bits(old)


def test_a_machine_that_would_guess_other_bits_is_refused_and_not_given_wrong_numbers(cells, monkeypatch):
    content, tame = saved(cells), packing._tame
    monkeypatch.setattr(packing, "_tame", lambda values: np.nextafter(tame(values), 2))
    with pytest.raises(mm.FormatError):
        loaded(content)


@pytest.mark.parametrize(
    "change",
    [
        lambda header, members: members.pop("packed.depth.0.1"),
        lambda header, members: members.update({"packed.depth.0.1": members["packed.depth.0.1"][:-9]}),
        lambda header, members: members.update({"packed.depth.0.2": members["packed.depth.0.1"]}),
        lambda header, members: members.update({"packed.track.0.0": np.zeros((2, 2))}),
        lambda header, members: header["packed"].update(rows=-1),
        lambda header, members: header["packed"].update(rows="many"),
        lambda header, members: header["packed"].update(rows=header["packed"]["rows"] + 1),
        lambda header, members: header["packed"].update(arrays=[]),
        lambda header, members: header["packed"]["arrays"].update(depth=["O", False]),
        lambda header, members: header["packed"]["arrays"].pop("frame"),
    ],
)
def test_a_file_whose_parts_do_not_fit_is_called_damaged(cells, change):
    with pytest.raises(mm.FormatError, match="damaged"):
        loaded(rewritten(saved(cells), change))


def test_a_file_that_claims_more_rows_than_it_can_hold_is_refused_also_when_it_is_padded(cells):
    def claim(header, members):
        header["packed"].update(rows=1000 * 2**16, checksums=[0] * 1000)
        members["packed.padding"] = np.zeros(30_000_000, np.uint8)

    with pytest.raises(mm.LimitError, match="The file would unpack to"):
        loaded(rewritten(saved(cells), claim, np.savez_compressed))


def test_any_result_is_refused_if_its_zip_file_or_an_array_claims_too_much(tmp_path):
    np.savez_compressed(tmp_path / "zeros.npz", values=np.zeros(101_000_000, np.uint8))
    with pytest.raises(mm.LimitError, match=r"zeros\.npz would unpack to 101,000,128 bytes"):
        mm.Modes.load(tmp_path / "zeros.npz")
    with zipfile.ZipFile(tmp_path / "claim.npz", "w") as archive, archive.open("values.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**15,)})
    with pytest.raises(mm.FormatError, match="damaged"):
        mm.Modes.load(tmp_path / "claim.npz")


def test_a_file_that_was_zipped_again_by_numpy_opens(cells):
    assert bits(loaded(rewritten(saved(cells), save=np.savez_compressed))) == bits(cells)
