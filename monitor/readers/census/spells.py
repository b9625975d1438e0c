"""Several spells under one id, as the versions of one policy."""

import polars as pl

from monitor.facts import TRANCHE, may_repeat


def with_spells(table: pl.DataFrame, *, birth_is_rough: bool) -> pl.DataFrame:
    """A row that starts once all earlier rows of its id have ended is effective from its start.

    Rows that overlap, or are of another person, are left to conflict.
    """
    ids = [name for name in TRANCHE if name == "policy_id" or table[name].count()]
    repeated = may_repeat(table[ids].hash_rows()) & table["problem"].is_null()
    if not repeated.any():
        return table
    start, born = pl.col("start_date_day"), pl.col("birth_date_day")
    ended = pl.col("end_date_day").fill_null(2**30).cum_max().shift()
    one_person = (born.max() - born.min() <= 366 * birth_is_rough) & (
        pl.col("sex_code").n_unique() == 1
    )
    undated = pl.col("effective_from_day").count() == 0
    opens = (start >= ended) & (start > start.shift()) & one_person & undated
    rows = table[[*ids, "sex_code", "start_date_day", "end_date_day", "birth_date_day"]]
    rows = rows.with_columns(table["effective_from_day"]).with_row_index().filter(repeated)
    rows = rows.sort(start, "end_date_day", nulls_last=True).select(
        "index", since=pl.when(opens).then(start).forward_fill().over(ids)
    )
    later = rows.drop_nulls()
    return table.with_columns(table["effective_from_day"].scatter(later["index"], later["since"]))
