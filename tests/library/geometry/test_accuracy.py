"""The figures in docs/preprocessing.md, measured with the benchmark's own functions."""

import pytest

from benchmarks.accuracy import amplitude_error, error_bar_ratio, measured_and_true


def test_amplitudes_from_a_full_size_noisy_file_match_those_of_the_true_cells():
    measured, true = measured_and_true(seed=7)
    for field, limit in {"rho": 0.01, "j1": 0.02, "j2": 0.04}.items():
        assert amplitude_error(measured, true, field) < limit
    assert measured.warnings == ()


def test_error_bars_match_the_scatter_between_seeds():
    embryos = [measured_and_true(seed, scale=0.15)[0] for seed in range(11, 19)]
    for field in ("rho", "j1", "j2"):
        assert error_bar_ratio(embryos, field) == pytest.approx(1, abs=0.25)
