"""When and where the maps of a study differ."""

import polars as pl


def periods(maps: pl.DataFrame) -> pl.DataFrame:
    """One row for each unbroken run of periods with a significant patch. Its place is where it differs most."""
    size = pl.coalesce(pl.col("relative_density") ** 2, pl.col("velocity_east") ** 2 + pl.col("velocity_north") ** 2)
    family, begins = ("group", "field"), pl.col("t_first")
    marked = maps.with_columns(size=size, share=pl.col("significant").mean().over(*family, begins)).filter(
        "significant"
    )
    run = (begins > pl.col("t_last").shift()).fill_null(True).cum_sum().over(family)
    return (
        marked.group_by(*family, run.alias("run"), maintain_order=True)
        .agg(
            begins.min(),
            pl.col("t_last").max(),
            pl.col("share").max(),
            pl.col("latitude", "longitude").get(pl.col("size").arg_max()),
            pl.col("p_adjusted").min(),
        )
        .drop("run")
    )
