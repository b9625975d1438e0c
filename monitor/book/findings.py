"""Faults in the data that show in one life's facts."""

import polars as pl

from monitor.book.lives import IDENTITY
from monitor.dates import MICROSECONDS_A_DAY
from monitor.facts import effective_deaths

_OLDEST_EXIT = 125 * 365
_OPEN_ENDED = 370_000  # about the year 2980: later end dates only mean "for life"


def findings_in(facts: pl.DataFrame) -> pl.DataFrame:
    """A row of life_id, finding and count for each fault."""
    deaths = effective_deaths(facts).select("life_id", "date_of_death", reported="recorded_at")
    counted = ["listed", "repeated_rows", "conflicting_rows"]
    policies = facts.select(
        "type", "life_id", "start_date", "end_date", *counted, *IDENTITY
    ).filter(type="policy")
    died, end = pl.col("date_of_death"), pl.col("end_date")
    dead = policies.join(deaths, "life_id")
    covered = dead.filter(died >= pl.col("start_date"), end.is_null() | (died <= end))
    shared = policies.filter(pl.col("life_id").is_duplicated())

    def disagreeing(*columns: str) -> pl.DataFrame:
        versions = shared.unique(["life_id", *columns])
        return versions.filter(pl.col("life_id").is_duplicated()).unique("life_id")

    impossible = [
        # A day's grace, as the death's date is local and the time of recording is in UTC.
        deaths.filter(died > pl.col("reported") // MICROSECONDS_A_DAY + 1),
        dead.filter(died < pl.col("birth_date")).unique("life_id"),
        policies.filter(end.is_between(pl.col("birth_date") + _OLDEST_EXIT, _OPEN_ENDED)),
    ]
    found = {
        "unmatched_deaths": deaths.join(dead, "life_id", "anti"),
        "deaths_outside_cover": dead.join(covered, "life_id", "anti").unique("life_id"),
        "conflicting_lives": disagreeing(*IDENTITY),
        "conflicting_birth_dates": disagreeing("birth_date"),
        "impossible_dates": pl.concat(rows.select("life_id") for rows in impossible),
        "missing_exit_dates": policies.filter(listed="exit_undated"),
        "vanished_policies": policies.filter(listed="vanished").join(deaths, "life_id", "anti"),
    }
    once = [rows.select("life_id", finding=pl.lit(name), count=1) for name, rows in found.items()]
    many = [
        policies.filter(pl.col(name) > 0).select("life_id", finding=pl.lit(name), count=name)
        for name in counted[1:]
    ]
    return pl.concat(once + many)
