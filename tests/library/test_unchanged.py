"""The benchmark embryo, at a tenth of its cells, gives the modes that release 0.1.0 gave."""

import pytest

from benchmarks import embryo

# For a frame and a mode: its value and its error bar.
RELEASED = {
    (0, "rho_1_0"): (3.2391214063912877e-06, 4.743851445612396e-08),
    (210, "rho_2_-1"): (-9.356292766990961e-08, 1.4530315154427416e-07),
    (419, "rho_4_3"): (-1.728378395616084e-07, 4.482218955892398e-08),
    (60, "j1_1_0"): (-2.0556499405365773e-06, 1.2869940249362966e-07),
    (300, "j1_2_2"): (1.1257587414334842e-07, 4.167506846631204e-08),
    (260, "j2_2_0"): (2.3790240229385102e-08, 2.4744950091759554e-08),
    (400, "j2_3_-2"): (-2.2305635428148646e-08, 1.1016588868956603e-08),
}


def test_the_modes_are_those_of_the_first_release_to_1e_12_of_the_largest(tmp_path):
    modes = embryo.to_modes(embryo.write_tracks(tmp_path / "embryo.csv", seed=1, scale=0.1))
    assert modes.radius == pytest.approx(300.43759509588875, rel=1e-12)
    for (frame, label), released in RELEASED.items():
        place = frame, modes.labels.index(label)
        found = modes.values[place], modes.errors[place]
        assert found == pytest.approx(released, rel=0, abs=1e-12 * abs(modes.values).max()), label
