"""Data quality: each life's own faults, and those that only the whole book shows."""

import calendar
from dataclasses import dataclass
from datetime import date

import polars as pl

from monitor.book.lives import FOR_EVER
from monitor.book.rates import OLDEST_PLAUSIBLE_AGE
from monitor.dates import DAYS_A_YEAR, to_day
from monitor.results.diagnostics import years_short_of_deaths
from monitor.results.reading import Reading

FINDINGS = {
    "repeated_rows": "Census rows that repeat another exactly, counted once",
    "conflicting_rows": "Census rows that repeat an id with other terms; one of them stands",
    "possible_duplicate_lives": "Lives that may be one person under several ids",
    "conflicting_lives": "Lives whose policies disagree on birth date, sex or attributes",
    "conflicting_birth_dates": "Lives whose policies disagree on birth date",
    "impossible_dates": "Impossible dates, those in records set aside included",
    "missing_exit_dates": "Policies that have left with no date, counted as in force",
    "missing_amounts": "Lives with the default amount of 1, in a book of real amounts",
    "vanished_policies": "Policies that vanished from a full extract, ended with no death",
    "unknown_first_lives": "Survivors' pensions with an unknown first life, valued as in payment",
    "unmatched_deaths": "Deaths with no policy, not counted",
    "deaths_outside_cover": "Deaths on a day when no policy was in force, not counted",
    "heaped_birth_dates": "Lives with a birth date that looks like a default",
    "heaped_death_dates": "Deaths with a date that looks like a default",
    "years_short_of_deaths": "Years with under a tenth of their expected deaths",
    "lives_of_implausible_age": f"Lives exposed at ages over {OLDEST_PLAUSIBLE_AGE}",
    "lives_outside_table": "Lives exposed at ages outside the table, at its nearest rate",
    "cells_outside_table": "Grouped cells at ages outside the table, at its nearest rate",
    "unpaired_cells": "Grouped cells that lack their deaths or their exposure, not counted",
    "cells_without_exposure": "Grouped cells with deaths and no exposure, not counted",
}
_DEFAULT_DAYS = [
    to_day(date(*day)) for day in [(1800, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 1)]
]


@dataclass(frozen=True)
class Quality:
    counts: dict[str, int]
    details: dict[str, str]
    # The keys of the lives behind some findings, like with like.
    lives: dict[str, pl.Series]


def survey(reading: Reading) -> Quality:
    """A pass over the whole book."""
    lives = (
        reading.book.holdings.where()
        .group_by("life")
        .agg(
            pl.col("birth_date", "sex", "death", "person").first(), pl.max("end"), pl.min("amount")
        )
    )
    dead = lives.filter(pl.col("death") < FOR_EVER)
    births, birth_heaps = _heaped(lives, "birth_date")
    deaths, death_heaps = _heaped(dead, "death")
    # A default date is shared by strangers.
    sure = lives.join(births, "life", "anti")
    nameless = sure.filter(pl.col("death") < FOR_EVER, pl.col("person").is_null())
    alike = [
        sure.drop_nulls("person").filter(pl.struct("birth_date", "sex", "person").is_duplicated()),
        _born_and_died_together(nameless.join(deaths, "life", "anti")),
    ]
    unpriced = lives.filter(amount=1.0)
    survivors = reading.book.holdings.where(pl.col("first_life").is_not_null())
    found = {
        "unknown_first_lives": survivors.join(
            lives, left_on="first_life", right_on="life", how="anti"
        ),
        "missing_amounts": unpriced
        if len(lives.filter(pl.col("amount") > 10)) >= len(unpriced)
        else unpriced.clear(),
        "possible_duplicate_lives": pl.concat(alike).sort("birth_date", "sex", "person", "death"),
        "heaped_birth_dates": births,
        "heaped_death_dates": deaths,
    }
    years = years_short_of_deaths(reading)
    counts = reading.book.counts | {name: len(rows) for name, rows in found.items()}
    counts["years_short_of_deaths"] = len(years)
    last_seen = pl.min_horizontal("death", "end", pl.lit(reading.as_of or 0))
    found["lives_of_implausible_age"] = lives.filter(
        last_seen - pl.col("birth_date") > (OLDEST_PLAUSIBLE_AGE + 1) * DAYS_A_YEAR
    )
    return Quality(
        {name: counts.get(name, 0) for name in FINDINGS},
        {
            "heaped_birth_dates": birth_heaps,
            "heaped_death_dates": death_heaps,
            "years_short_of_deaths": ", ".join(map(str, years)),
        },
        {name: rows["life"] for name, rows in found.items()},
    )


def _born_and_died_together(dead: pl.DataFrame) -> pl.DataFrame:
    """In a large book some strangers do, as often as they die exactly some weeks apart."""
    key = ["birth_date", "sex", "death"]
    together = dead.filter(pl.struct(key).is_duplicated())
    apart = (dead.with_columns(pl.col("death") + days) for days in (7, 14, 21, 28))
    by_chance = sum(len(dead.join(shifted, key, "semi")) for shifted in apart) / 4
    return together if len(together) > by_chance + 4 * (2 * by_chance) ** 0.5 else dead.clear()


def _heaped(lives: pl.DataFrame, column: str) -> tuple[pl.DataFrame, str]:
    """Days of the year that are far commoner than chance allows, and well-known defaults."""
    day = pl.col(column).cast(pl.Date).dt
    lives = lives.with_columns(month=day.month(), day=day.day())
    usual = len(lives) / DAYS_A_YEAR
    heaps = (
        lives.group_by("month", "day").len().filter(pl.col("len") > 3 * usual + 6 * usual**0.5 + 5)
    )
    is_default = pl.col(column).is_in(_DEFAULT_DAYS)
    on_heaps = lives.filter(~is_default).join(heaps, ["month", "day"], "semi")
    details = [
        f"{count:,} on {day} {calendar.month_name[month]}"
        for month, day, count in heaps.sort("len", "month", "day", descending=True)
        .head(6)
        .iter_rows()
    ]
    defaults = lives.filter(is_default)
    details += [f"{len(defaults):,} on a system's zero date"] * bool(len(defaults))
    return pl.concat([defaults, on_heaps]), ", ".join(details)
