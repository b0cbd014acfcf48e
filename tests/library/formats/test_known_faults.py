"""The simulated inputs that once went wrong, where they lie beside the project."""

import pytest

import morphomodes as mm
from tests.support.outside import outside
from tests.support.track_files import codes

pytestmark = pytest.mark.slow

CLEAN, SHORT = [413.794, 385.342, 405.921], [421.174, 367.004, 421.123]
FIRST_FRAME = {"select_column": "ReferenceFrame", "select_values": "Reference Frame 1"}
VECTOR = {"z_column": "pos[0]", "y_column": "pos[1]", "x_column": "pos[2]"}


@pytest.mark.parametrize(
    ("name", "options", "counts", "mean", "found"),
    [
        ("clean.csv.gz", {}, (12_700, 40, 370), CLEAN, ""),
        ("geff_solution_nodes.zip", {}, (12_700, 40, 370), CLEAN, "marked-rows marked-links"),
        ("ilastik_false_detections.csv.gz", {}, (12_700, 40, 370), CLEAN, "marked-rows"),
        ("joined_time_restarts.csv.gz", {}, (12_700, 40, 686), CLEAN, "time-restarts"),
        ("two_parts.zip", {}, (12_700, 40, 370), CLEAN, "files-joined"),
        ("yolk_nuclei.csv.gz", {"drop_tracks": "100000-100145"}, (12_700, 40, 370), CLEAN, "rows-not-chosen"),
        ("fusion_twins.csv.gz", {"drop_tracks": "100000-200000"}, (12_700, 40, 370), CLEAN, "rows-not-chosen"),
        (
            "imaris_two_reference_frames.csv.gz",
            FIRST_FRAME,
            (9378, 30, 354),
            [15.983, -40.4, 31.036],
            "rows-not-chosen lineages-split",
        ),
        ("geff_units_in_properties.zip", {}, (2415, 8, 310), SHORT, ""),
        ("geff_vector_position.zip", VECTOR, (2415, 8, 310), SHORT, "maybe-voxels"),
        (
            "shifted_header.csv.gz",
            {"z_column": 4, "y_column": 5, "x_column": 6},
            (2415, 8, 310),
            SHORT,
            "header-shifted maybe-voxels",
        ),
        ("r_row_names.txt.gz", {}, (2415, 8, 310), SHORT, "row-names"),
        ("deecelltracker.csv.gz", {}, (2415, 8, 310), SHORT, ""),
        ("mtrackj.csv.gz", {}, (2415, 8, 310), SHORT, ""),
        ("icy_blocks.csv.gz", {}, (2415, 8, 310), SHORT, ""),
        ("btrack_with_property.csv", {}, (713, 12, 62), [280.542, 306.456, 322.205], "marked-rows"),
        ("motile_scale_applied.zip", {}, (46_716, 30), [404.796, 293.844, 409.985], "scale-not-applied untracked-kept"),
        ("trackmate_scripted.csv", {}, (395, 10, 47), [278.893, 296.030, 343.051], "marked-rows"),
    ],
)
def test_a_file_gives_its_right_tracks(name, options, counts, mean, found):
    tracks = mm.read_tracks(outside(f"faults/{name}"), **options)
    summary = tracks.summary()
    assert (summary["positions"], summary["frames"], summary["tracks"])[: len(counts)] == counts
    assert summary["mean_xyz"] == pytest.approx(mean, abs=6e-4)
    assert codes(tracks) == set(found.split())


@pytest.mark.parametrize(
    ("name", "units"),
    [("geff_units_in_properties.zip", ("µm", "frame")), ("mtrackj.csv.gz", ("µm", "s")), ("deecelltracker.csv.gz", ())],
)
def test_a_file_gives_its_right_units(name, units):
    assert mm.read_tracks(outside(f"faults/{name}")).units == mm.Units(*units)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("raster_labels.csv.gz", "number the cells anew in each frame"),
        ("class_label_no_tracks.csv.gz", "no track ids: 'label' has 5 values for 300 cells"),
        ("imaris_two_reference_frames.csv.gz", "'ReferenceFrame' holds"),
        ("trackmate_unknown_spot_ids.xml.gz", "all 2,115 links name spots that are not in the file"),
        ("trackmate_time_as_z.xml.gz", "stored as z.*Image > Properties"),
        ("shifted_header.csv.gz", "16 names, and the rows only 10 cells"),
        ("geff_vector_position.zip", "'pos' is a vector whose axes are not stated"),
    ],
)
def test_a_file_is_refused_with_its_cause(name, cause):
    with pytest.raises(mm.MorphomodesError, match=cause):
        mm.run(outside(f"faults/{name}"))


@pytest.mark.parametrize(
    "name",
    ["ascidian/Pm03.csv", "ascidian/Pm05.csv", "ascidian/Pm08.csv", "embryos/fly.csv.gz", "embryos/zebrafish.csv.gz"],
)
def test_a_real_embryo_draws_no_warning_from_the_reader(name):
    assert mm.read_tracks(outside(f"data/{name}")).warnings == ()
