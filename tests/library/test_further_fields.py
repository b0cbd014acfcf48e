"""A field that the library has never heard of is stored, turned, tabled and drawn, and changes nothing else."""

import base64
import io
import json
import zipfile
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes import analysis, figures
from tests.support.pictures import pixels, words
from tests.support.small_embryos import cells_in_flow

Y00, Y10 = 1 / np.sqrt(4 * np.pi), np.sqrt(3 / (4 * np.pi))
ERROR = 0.01
TURN = Rotation.from_rotvec([0, np.pi / 2, 0]).as_matrix()  # z to x


@pytest.fixture(scope="module")
def plain():
    return mm.coarsen(cells_in_flow(count=400, frames=20), l_max=3)


@pytest.fixture(scope="module")
def modes(plain):
    """With the reporter `5 + (1 + t) z`, whose slope is `ERROR` higher in every other half, and lower in the rest."""
    values = np.zeros((20, 16))
    values[:, 0], values[:, 2] = 5 / Y00, (1 + plain.times) / Y10
    signs = (-1) ** np.arange(len(plain.replicates))[:, None, None]
    return plain.with_field(mm.Field("reporter", unit="a.u."), values, values + signs * ERROR / Y10 * np.eye(16)[2])


def test_it_is_stored(modes, tmp_path):
    modes.save(tmp_path / "modes.npz")
    loaded = mm.Modes.load(tmp_path / "modes.npz")
    assert loaded.layout == modes.layout
    assert loaded.table().equals(modes.table())
    assert loaded.table("errors").equals(modes.table("errors"))


def test_it_is_summed_on_a_grid_with_its_error_and_unit(modes):
    grid = analysis.field_grid(modes, t=0.5, latitudes=7, longitudes=5)
    np.testing.assert_allclose(grid["reporter"], 5 + 1.5 * grid["z"])
    np.testing.assert_allclose(grid["reporter_error"], ERROR * grid["z"].abs(), atol=1e-12)
    assert (
        analysis.encode_table(grid, "csv", modes.units, layout=modes.layout)
        .decode()
        .split("\n")[0]
        .endswith(",reporter [a.u.],reporter_error [a.u.]")
    )


def test_it_turns_with_the_embryo_and_alignment_turns_it_back(modes, plain):
    turned = modes.rotated(TURN).resized(250)
    points = analysis.field_points(turned, points=[(1, 0, 0), (0, 0, 1), (-1, 0, 0)])
    np.testing.assert_allclose(points["reporter"], [6, 5, 4])
    reporter = modes.layout.of("reporter")
    np.testing.assert_allclose(mm.align(turned, plain).values[:, reporter], modes.values[:, reporter], atol=1e-5)


def test_its_power_has_the_closed_form(modes):
    table = analysis.spectra(modes)
    polar, slope = table.filter(degree=1), (1 + modes.times) / Y10
    np.testing.assert_allclose(polar["reporter_power"], slope**2)
    np.testing.assert_allclose(polar["reporter_power_error"], 2 * slope * ERROR / Y10)
    np.testing.assert_allclose(polar["reporter_power_noise"], (ERROR / Y10) ** 2)
    assert table["reporter_share"].to_list() == [1, 0, 0] * 20
    units = analysis.column_units(table, modes.units, layout=modes.layout)
    assert [units[f"reporter_{name}"] for name in ("power", "power_error", "share")] == ["a.u.²", "a.u.²", ""]


def test_a_vector_field_and_one_with_a_taken_name_get_columns_of_their_own(plain):
    gradient_of_z = np.tile(np.eye(15)[1] / Y10, (20, 1))
    both = plain.with_field(mm.Field("polarity", "gradient", "Pa"), gradient_of_z)
    both = both.with_field(mm.Field("density", unit="kg"), np.tile(np.eye(16)[0] / Y00, (20, 1)))
    grid = analysis.field_grid(both, latitudes=7, longitudes=5)
    np.testing.assert_allclose(grid["polarity_north"], np.cos(np.radians(grid["latitude"])), atol=1e-12)
    np.testing.assert_allclose(grid["polarity_east"], 0, atol=1e-12)
    np.testing.assert_allclose(grid["density_value"], 1)
    units = analysis.column_units(grid, both.units, layout=both.layout)
    assert [units[name] for name in ("polarity_x", "density_value", "density")] == ["Pa", "kg", both.units.density]
    assert "polarity magnitude (Pa)" in words(figures.field_maps(both, [0], field="polarity", defects=False))
    assert len(figures.power_spectra(both).axes) == 5


def test_it_is_exported(modes):
    file = io.BytesIO()
    analysis.write_pyshtools(modes, file)
    with zipfile.ZipFile(file) as bundle:
        np.testing.assert_allclose(np.loadtxt(bundle.open("reporter.txt"), delimiter=",")[:2, 2], [5, 3**-0.5])
        assert json.loads(bundle.read("about.json"))["units"]["reporter"] == "a.u."
    analysis.write_vtk(modes, file := io.BytesIO(), max_frames=1, rings=4)
    with zipfile.ZipFile(file) as bundle:
        piece = ElementTree.fromstring(bundle.read("frame_00000.vtp"))
        assert json.loads(bundle.read("about.json"))["units"]["reporter"] == "a.u."
    arrays = {
        each.get("Name"): np.frombuffer(base64.b64decode(each.text)[4:], "<f4") for each in piece.iter("DataArray")
    }
    np.testing.assert_allclose(arrays["reporter"], 5 + arrays["points"][2::3] / modes.radius, rtol=1e-6)


def test_it_is_drawn(modes):
    assert {"reporter", "Amplitude (a.u.)"} <= set(words(figures.mode_heat_map(modes)))
    polar = figures.power_spectra(modes).axes[3]
    assert polar.get_ylabel() == "Power (a.u.²)"
    np.testing.assert_allclose(polar.lines[0].get_ydata(), ((1 + modes.times) / Y10) ** 2)
    figure = figures.field_maps(modes, [1], field="reporter")
    shown = figure.axes[0].images[0].get_array()
    assert "reporter (a.u.)" in words(figure)
    assert shown[[0, len(shown) // 2, -1], shown.shape[1] // 2].tolist() == pytest.approx([3, 5, 7], abs=0.03)
    with pytest.raises(mm.ParameterError, match="density, flux, rho, j1, j2, reporter"):
        figures.field_maps(modes, field="reportr")


@pytest.mark.parametrize("size", [1.0, 1e15])
def test_density_and_flux_are_analysed_as_without_it(modes, plain, size):
    modes = modes.mapped(lambda series: series * np.where(modes.layout.fields == 3, size, 1))
    for analyse in (mm.find_defects, analysis.observables, analysis.symmetry_events):
        assert_frame_equal(analyse(modes), analyse(plain), rel_tol=1e-12, abs_tol=0)
    for analyse in (analysis.spectra, analysis.field_grid):
        assert_frame_equal(analyse(modes).select(pl.exclude("^reporter.*$")), analyse(plain), abs_tol=1e-18)
    for compare in (analysis.embryo_distances, analysis.overlay_embryos):
        found, expected = (
            compare([each, each.mapped(lambda series: 2 * series).rotated(TURN)]) for each in (modes, plain)
        )
        assert_frame_equal(found, expected, abs_tol=1e-6 if compare is analysis.embryo_distances else 0)
    np.testing.assert_array_equal(*(pixels(figures.field_maps(each, [0.5])) for each in (modes, plain)))


@pytest.mark.slow
def test_a_whole_report_shows_it_and_finds_the_same(modes, plain, tmp_path):
    model = mm.learn(modes, method="isotropic")
    summary = mm.write_report(tmp_path / "with", modes, model, report_maps=1)
    without = mm.write_report(tmp_path / "without", plain, model, report_figures=False)
    assert all(summary[key] == without[key] for key in ("findings", "warnings", "files"))
    score, expected = (each["embryos"][0]["model_score"] for each in (summary, without))
    assert score["errors"]["training"]["model"] == pytest.approx(expected["errors"]["training"]["model"], rel=1e-12)
    assert score["learned_from"]
    assert [summary["units"]["columns"][name] for name in ("reporter_3_-3", "reporter_power")] == ["a.u.", "a.u.²"]
    np.testing.assert_allclose(pl.read_csv(tmp_path / "with/modes.csv")["reporter_1_0"], (1 + modes.times) / Y10)
    np.testing.assert_allclose(pl.read_csv(tmp_path / "with/errors.csv")["reporter_1_0"], ERROR / Y10)
    pages = [(tmp_path / name / "report.html").read_text() for name in ("with", "without")]
    globes = [page.split('id="globe-data">')[1].split("</script>")[0] for page in pages]
    assert globes[0] == globes[1]
    assert 'alt="Maps of reporter"' in pages[0]
