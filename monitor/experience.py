"""Grouped experience: the facts of deaths and of exposure, brought together."""

import polars as pl

from monitor.dates import DAYS_A_YEAR

IMPOSSIBLE = (pl.col("exposure") <= 0) & (pl.col("deaths") > 0)


def paired(standing: pl.DataFrame) -> pl.DataFrame:
    """The cells that have both halves, with central exposure."""
    halves = standing.filter(policy_id="exposure").select("life_id", "exposure", "exposure_type")
    cells = standing.filter(policy_id="deaths").drop("exposure", "exposure_type")
    # Those who die are exposed for half the period on average, not all of it.
    years = (pl.col("period_end") - pl.col("period_start") + 1) / DAYS_A_YEAR
    unlived = pl.col("deaths") * 0.5 * pl.when(years < 0.99).then(years).otherwise(1.0)
    central = pl.when(exposure_type="initial").then(pl.col("exposure") - unlived)
    return cells.join(halves, "life_id").with_columns(exposure=central.otherwise("exposure"))
