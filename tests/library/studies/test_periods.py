import polars as pl

from morphomodes.studies.periods import periods


def test_periods_are_the_unbroken_runs_each_with_its_largest_difference():
    rows = [
        {"t_first": t, "t_last": t + 1.0, "latitude": 10.0 * patch, "velocity_east": t * patch, "significant": marked}
        for t, marks in zip((0.0, 1.0, 2.0, 3.0), ("x...", "xxx.", "....", ".x.."), strict=True)
        for patch, marked in enumerate(mark == "x" for mark in marks)
    ]
    others = {"longitude": 0.0, "velocity_north": 0.0, "p_adjusted": 0.01, "relative_density": pl.lit(None, pl.Float64)}
    found = periods(pl.DataFrame(rows).with_columns(group=pl.lit("b"), field=pl.lit("velocity"), **others))
    assert found.select("t_first", "t_last", "share", "latitude").rows() == [(0, 2, 0.75, 20), (3, 4, 0.25, 10)]
