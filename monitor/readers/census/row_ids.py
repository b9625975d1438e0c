"""The event_id of a census row: a hash of its content. Stored facts are compared by it."""

import polars as pl

from monitor.identity import digest
from monitor.readers.census.calendar import HISTORY_DATES, TERM_DATES
from monitor.readers.rows import content_ids

_CONTENT = [
    "policy_id",
    "life_id",
    *("start_date_day", "end_date_day", "date_of_death_day", "birth_date_day"),
    *(f"{name}_day" for name in TERM_DATES),
    "sex_code",
    "amount",
    "attributes",
    "cause",
    "rise",
    "contingent_on",
    "share",
]
# These enter a row's hash only where it has them, so other rows keep the ids that are stored.
_MORE_CONTENT = [
    *("tranche", "spouse_part", "spouse_sex_code"),
    *(f"{name}_day" for name in (*HISTORY_DATES, "notified_date", "spouse_birth_date")),
]


def with_ids(table: pl.DataFrame) -> pl.DataFrame:
    """For a `Conversion`'s table."""
    table = table.with_columns(event_id=content_ids(table, _CONTENT, _MORE_CONTENT))
    if table["tranche"].count() or table["effective_from_day"].count():
        return table.with_columns(event_id=ranked_id(pl.col("effective_from_day")))
    return table


def ranked_id(effective_from: pl.Expr) -> pl.Expr:
    """Rows of one extract share a time, so their ids must put the later versions last.

    A tranche likewise outranks a row of the same day that was read without its tranche.
    """
    since = effective_from.cast(pl.Date).cast(pl.String)
    prefix = pl.when(since.is_not_null() | pl.col("tranche").is_not_null()).then(
        "v" + since.fill_null("") + "-"
    )
    return prefix.fill_null("") + row_hash()


def row_hash() -> pl.Expr:
    """The part of a census fact's event_id that its row's content gave."""
    return pl.col("event_id").str.tail(len(digest(b"")))
