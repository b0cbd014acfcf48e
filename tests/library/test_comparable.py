"""The one rule for embryos that meet, and the one test for a field that is only rounding error."""

import dataclasses

import numpy as np
import pytest

import morphomodes as mm
from morphomodes.data.comparable import comparable
from morphomodes.data.layout import Field, Layout
from tests.support.small_embryos import at_rest, cells_in_flow

CELLS = cells_in_flow(count=200, frames=12)
SIGNAL = Field("signal", unit="counts")


def coarsened(radius=100.0, units=CELLS.units, **options):
    return mm.coarsen(dataclasses.replace(CELLS, radius=radius, units=units), **options)


def assert_same(found, wanted):
    assert (found.layout, found.k, found.units) == (wanted.layout, wanted.k, wanted.units)
    assert found.radius == pytest.approx(wanted.radius)
    sizes = np.abs(wanted.raw).max(axis=0)
    for series in ("values", "replicates", "raw", "raw_replicates"):
        np.testing.assert_allclose(getattr(found, series) / sizes, getattr(wanted, series) / sizes, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("own", "wanted"), [(20, 6), (6, 11.5)])
def test_converting_the_kernel_equals_coarse_graining_with_that_kernel(own, wanted):
    first = coarsened(k=wanted)
    kept, converted = comparable([first, coarsened(k=own)])
    assert kept is first
    assert_same(converted, first)


def test_degrees_that_a_kernel_has_removed_are_left_out_of_every_embryo():
    """With k = 4 the curl has no degree 5."""
    for modes in comparable([coarsened(k=20, l_max=7), coarsened(k=4, l_max=7), coarsened(k=30, l_max=6)]):
        assert_same(modes, coarsened(k=20, l_max=4))


def test_embryos_with_one_kernel_keep_all_their_common_degrees():
    for modes in comparable([coarsened(k=4, l_max=7), coarsened(k=4, l_max=6)]):
        assert modes.l_max == 6
        np.testing.assert_allclose(modes.values, coarsened(k=4, l_max=6).values, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("length", "radius", "in_microns"), [("nm", 150e3, 150), ("mm", 0.08, 80), ("pixel", 731, 100)]
)
def test_a_known_length_is_converted_and_another_takes_the_first_embryos_size(length, radius, in_microns):
    assert_same(comparable([coarsened(), coarsened(radius, mm.Units(length, "h"))])[1], coarsened(in_microns))


def test_another_unit_of_time_is_refused_but_bare_arrays_take_the_first_embryos():
    first = coarsened()
    with pytest.raises(mm.DataError, match="counts time in 'min', and not in 'h'"):
        comparable([first, coarsened(units=mm.Units("µm", "min"))])
    bare = comparable([first, mm.Modes(first.times, first.values, first.radius)])[1]
    assert bare.units == first.units
    np.testing.assert_array_equal(bare.values, first.values)


def test_only_the_fields_that_all_have_are_kept_and_in_the_first_embryos_order():
    def with_fields(**levels):
        modes = coarsened(l_max=2)
        for name, level in levels.items():
            modes = modes.with_field(Field(name), np.full((12, 9), level))
        return modes

    first, second = comparable([with_fields(a=1, b=2, c=3), with_fields(c=30, a=10)])
    assert first.layout == second.layout == Layout(2, (Field("a"), Field("c")))
    np.testing.assert_array_equal([first.values[0, 25:], second.values[0, 25:]], np.repeat([[1, 3], [10, 30]], 9, 1))


@pytest.mark.parametrize("given", [[], None, [np.zeros((3, 73))]])
def test_what_is_not_modes_is_refused(given):
    with pytest.raises(mm.ParameterError, match="Expected Modes"):
        comparable(given)


@pytest.mark.parametrize(("length", "time"), [(1, 1), (1e6, 1e-3), (1e-6, 3600)])
@pytest.mark.parametrize(("turn", "present"), [(1e-12, ("rho",)), (1e-6, ("rho", "j2"))])
def test_what_counts_as_rounding_error_does_not_depend_on_the_units(length, time, turn, present):
    layout = Layout(1)
    values = np.zeros((2, layout.size))
    values[:, [layout.labels.index(label) for label in ("rho_0_0", "rho_1_0", "j2_1_0")]] = 1, 0.5, turn
    modes = mm.Modes([0, time], values * np.where(layout.fields, 1 / (length * time), length**-2.0), length)
    assert modes.present == present
    assert modes.rounding[[0, -1]] == pytest.approx([1e-9 / length**2, 1e-9 / (length * time)], rel=1e-12, abs=0)


def test_cells_at_rest_have_no_flux_although_continuity_leaves_a_trace():
    modes = mm.coarsen(cells_in_flow(at_rest, count=200, frames=12, jitter=0))
    assert modes.values[:, modes.layout.j1].any()
    assert (modes.present, modes.j1_mismatch) == (("rho",), 0)
    assert coarsened().present == ("rho", "j1", "j2")


@pytest.mark.parametrize("level", [1e-30, 1e30])
def test_a_further_field_is_judged_against_itself_alone(level):
    modes, even, patterned = coarsened(l_max=1), [level, 1e-14 * level, 0, 0], [level, 1e-3 * level, 0, 0]
    assert modes.with_field(SIGNAL, [even] * 12).present == ("rho", "j1", "j2")
    assert modes.with_field(SIGNAL, [patterned] * 12).present == ("rho", "j1", "j2", "signal")
