"""Faults in the data that show in one life's facts."""

from collections.abc import Iterator

import polars as pl

from monitor.book.records import FIRST_EXPOSED, IS_LATEST, LAST_EXPOSED, Records
from monitor.studies.icd import UNREADABLE

NO_FINDINGS = pl.DataFrame(schema={"life_id": pl.String, "finding": pl.String, "count": pl.Int32})

_OLDEST_EXIT = 125 * 365
_OPEN_ENDED = 370_000  # about the year 2980: later end dates only mean "for life"

_DIED, _BORN, _END = pl.col("death"), pl.col("birth_date"), pl.col("end_date")
_OUTSIDE_COVER = (FIRST_EXPOSED > _DIED) | (_DIED > LAST_EXPOSED)
_UNBORN = _DIED < _BORN
_LIVING = _DIED.is_null() & IS_LATEST
_OF_A_POLICY = {
    "impossible_dates": _END.is_between(_BORN + _OLDEST_EXIT, _OPEN_ENDED),
    "missing_exit_dates": (pl.col("listed") == "exit_undated") & IS_LATEST,
    "missing_payment_dates": (pl.col("listed") == "deferral_undated") & _LIVING,
    "missing_spouse_shares": (
        pl.col("spouse_birth_date").is_not_null() & pl.col("spouse_share").is_null() & _LIVING
    ),
    "vanished_policies": (pl.col("listed") == "vanished") & _LIVING,
    "repeated_rows": pl.col("repeated_rows"),
    "conflicting_rows": pl.col("conflicting_rows"),
}


def findings_in(records: Records, *, cohorts_by_attributes: bool) -> pl.DataFrame:
    """A row of life_id, finding and count for each fault."""
    single, several, deaths = records.single, records.several, records.deaths
    matched = pl.concat([single["death_row"], several["death_row"]]).drop_nulls()
    tallies = [
        single.select("life_id", **_OF_A_POLICY),
        single.select("life_id", deaths_outside_cover=_OUTSIDE_COVER, impossible_dates=_UNBORN),
        deaths.select(
            "life_id",
            unmatched_deaths=~pl.col("death_row").is_in(matched.implode()),
            # A day's grace, as the death's date is local and the time of recording is in UTC.
            impossible_dates=pl.min_horizontal(pl.col("recorded") + 1, "notified") < _DIED,
        ),
    ]
    if len(several):
        # Tranches have attributes of their own, which only matter if cohorts go by attributes.
        attributes = pl.when(pl.col("tranche").is_null() | cohorts_by_attributes).then("attributes")
        latest = several.filter(IS_LATEST).with_columns(attributes=attributes)
        identity = pl.col("birth_date", "sex", "attributes")
        tallies += [
            several.select("life_id", **_OF_A_POLICY),
            several.group_by("life_id").agg(
                deaths_outside_cover=_OUTSIDE_COVER.fill_null(False).all(),
                impossible_dates=_UNBORN.any(),
            ),
            latest.group_by("life_id").agg(
                conflicting_lives=pl.any_horizontal(identity.n_unique() > 1),
                conflicting_birth_dates=_BORN.n_unique() > 1,
            ),
        ]
    return pl.concat([NO_FINDINGS, *(rows for tally in tallies for rows in _listed(tally))])


def unreadable_causes(records: Records) -> Iterator[pl.DataFrame]:
    if "cause" in records.deaths:
        unreadable = pl.col("cause") == UNREADABLE
        yield from _listed(records.deaths.select("life_id", unreadable_causes=unreadable))


def _listed(tally: pl.DataFrame) -> Iterator[pl.DataFrame]:
    for counts in tally.get_columns()[1:]:
        if counts.sum():
            rows = tally.select("life_id", finding=pl.lit(counts.name), count=counts.cast(pl.Int32))
            yield rows.filter(pl.col("count") > 0)
