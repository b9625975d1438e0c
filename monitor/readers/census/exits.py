"""What a census row's dates and status say together: has it ended, and is it paid yet?"""

import polars as pl

from monitor.readers.census.layout import Layout


def with_exits(table: pl.DataFrame, layout: Layout, *, whole_file: bool) -> pl.DataFrame:
    """Settles each row's death and end, and adds what it has `listed` of the life."""
    state, end = pl.col("state"), pl.col("end_date_day")
    exit_is_death = (state == "died") & pl.col("date_of_death").is_null()
    # Extracts often give the living their own date as an exit, which is only the cut-off.
    living = pl.col("date_of_death").is_null() & state.ne_missing("left")
    cut_off = living & (end == pl.col("extract_day")) & whole_file
    table = table.with_columns(
        date_of_death_day=pl.when(exit_is_death).then(end).otherwise("date_of_death_day"),
        end_date_day=pl.when(exit_is_death | cut_off).then(None).otherwise(end),
        exit_day=end,
    )
    listed = (
        pl.when(pl.col("date_of_death_day").is_not_null())
        .then(pl.lit("dead"))
        .when((state == "left") & end.is_null())
        .then(pl.lit("exit_undated"))
        .otherwise(pl.lit("alive" if layout.tells_deaths else "unknown"))
    )
    return table.with_columns(listed=listed)


def with_deferment(table: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """A member with no start yet starts when payment is due."""
    columns, start = layout.columns, pl.col("start_date_day")
    if not {"payment_start_date", "normal_retirement_date", "status"} & columns.keys():
        return table
    blank, deferred = pl.col("start_date").is_null(), pl.col("state") == "deferred"
    # Those who retired early have a normal retirement date to come, and are paid all the same.
    not_paid_yet = blank | deferred | ("payment_start_date" in columns)
    normal = pl.when(not_paid_yet).then("normal_retirement_date_day")
    due, end = pl.coalesce("payment_start_date_day", normal), pl.col("end_date_day")
    undated = deferred & due.is_null() & (start <= pl.col("extract_day")) & end.is_null()
    return table.with_columns(
        payment_start_date_day=due,
        start_date=pl.coalesce("start_date", "payment_start_date", "normal_retirement_date"),
        # One who left before then is never exposed.
        start_date_day=pl.when(blank)
        .then(due.clip(upper_bound=end.fill_null(due)))
        .otherwise(start),
        observed_from_day=pl.when(blank & (end < due)).then(due).otherwise("observed_from_day"),
        listed=pl.when(undated & (pl.col("listed") != "dead"))
        .then(pl.lit("deferral_undated"))
        .otherwise("listed"),
    )
