"""Units, fields, and the order of their modes."""

import json

import numpy as np
import pytest

import morphomodes as mm
from morphomodes.core.units import DENSITY, FLUX, RATE, Unit
from morphomodes.data.layout import Field, Layout

SIGNAL, SWIRL = Field("signal", unit="counts"), Field("swirl", "curl", Unit(1, -1), layer="outer")
WIDE = Layout(2, (SIGNAL, SWIRL))


@pytest.mark.parametrize(
    ("unit", "spelled"),
    [
        (Unit(), ""),
        (Unit(1), "µm"),
        (Unit(1, -1), "µm/min"),
        (Unit(2, -1), "µm²/min"),
        (DENSITY, "1/µm²"),
        (FLUX, "1/(µm·min)"),
        (RATE, "1/min"),
        (DENSITY.squared, "1/µm⁴"),
        (FLUX.squared, "1/(µm²·min²)"),
        (Unit(time=-1, symbol="deg"), "deg/min"),
        (Unit(-2, symbol="counts").squared, "counts²/µm⁴"),
        (Unit(symbol="mol/l").squared, "(mol/l)²"),
    ],
)
def test_a_unit_is_spelled_in_the_embryos_units(unit, spelled):
    assert mm.Units("µm", "min").spell(unit) == spelled


def test_names_of_several_words_are_enclosed():
    units = mm.Units()
    assert (units.density, units.rate) == ("1/(length unit)²", "1/(time unit)")
    assert units.flux == "1/(length unit·time unit)"


@pytest.mark.parametrize("l_max", [1, 4, 32])
def test_a_bare_vector_holds_density_and_flux(l_max):
    layout = Layout.of_size(3 * (l_max + 1) ** 2 - 2)
    assert (layout, layout.names) == (Layout(l_max), ("rho", "j1", "j2"))


def test_further_fields_follow_density_and_flux_and_only_scalars_have_degree_zero():
    def labels(name, lowest):
        return tuple(f"{name}_{l}_{m}" for l in range(lowest, 3) for m in range(-l, l + 1))

    assert WIDE.labels == Layout(2).labels + labels("signal", 0) + labels("swirl", 1)
    assert WIDE.labels[WIDE.of("signal")] == labels("signal", 0)
    assert WIDE.labels[WIDE.flux] == labels("j1", 1) + labels("j2", 1)
    assert [WIDE.labels[WIDE.varying(field.name)] for field in WIDE] == [labels(name, 1) for name in WIDE.names]
    assert tuple(np.array(WIDE.labels)[WIDE.block("swirl", 2)]) == labels("swirl", 2)


@pytest.mark.parametrize(
    ("name", "scale", "norms", "gains"),
    [
        ("rho", 1 / 4, (1, 1), (7 / 8, 6 / 9)),
        ("j1", 1 / 20, (2, 6), (7 / 8, 6 / 9)),
        ("j2", 1 / 20, (2, 6), (6 / 7, 5 / 8)),
        ("signal", 1, (1, 1), (7 / 8, 6 / 9)),
        ("swirl", 1 / 5, (2, 6), (6 / 7, 5 / 8)),
    ],
)
def test_scales_follow_a_fields_unit_and_norms_and_gains_its_kind(name, scale, norms, gains):
    assert WIDE.scales(length=2, time=10)[WIDE.of(name)] == pytest.approx(scale)
    assert WIDE.squared_norms[WIDE.varying(name)] == pytest.approx(np.repeat(norms, (3, 5)))
    assert WIDE.gains(6)[WIDE.varying(name)] == pytest.approx(np.repeat(gains, (3, 5)))


@pytest.mark.parametrize("name", WIDE.names)
def test_a_quarter_turn_about_z_takes_x_to_y_in_every_field(name):
    before, after = np.zeros((2, WIDE.size))
    before[[WIDE.labels.index(f"{name}_{mode}") for mode in ("1_1", "2_2", "2_0")]] = 1, 2, 3
    after[[WIDE.labels.index(f"{name}_{mode}") for mode in ("1_-1", "2_2", "2_0")]] = 1, -2, 3
    np.testing.assert_allclose(WIDE.rotated(before, [[0, -1, 0], [1, 0, 0], [0, 0, 1]]), after, atol=1e-14)


def test_a_layout_comes_back_from_its_header():
    assert Layout.from_header(json.loads(json.dumps(WIDE.header()))) == WIDE


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Field("two words"), "cannot be named"),
        (lambda: Field("stress", "tensor"), "scalar, gradient or curl"),
        (lambda: Layout(2, (Field("rho"),)), "repeat a name"),
        (lambda: WIDE.of("heat"), "rho, j1, j2, signal, swirl"),
        (lambda: WIDE.block("heat", 1), "rho, j1, j2, signal, swirl"),
    ],
)
def test_a_field_that_cannot_be_is_refused_with_the_cause(mistake, cause):
    with pytest.raises(mm.ParameterError, match=cause):
        mistake()
