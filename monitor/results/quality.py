"""Data quality: each life's own faults, and those that only the whole book shows."""

import calendar
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from monitor.book.holdings import has_others
from monitor.book.lives import FOR_EVER
from monitor.book.rates import OLDEST_PLAUSIBLE_AGE
from monitor.book.records import IS_LATEST
from monitor.dates import DAYS_A_YEAR, to_day
from monitor.facts import may_repeat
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
    "missing_payment_dates": "Deferred members with no date for payment, valued as in payment",
    "missing_spouse_shares": "Policies with a spouse's birth date and no share; none is valued",
    "missing_amounts": "Lives with the default amount of 1, in a book of real amounts",
    "vanished_policies": "Policies that vanished from a full extract, ended with no death",
    "unknown_first_lives": "Survivors' pensions with an unknown first life, valued as in payment",
    "unmatched_deaths": "Deaths with no policy, not counted",
    "deaths_outside_cover": "Deaths on a day when no policy was in force, not counted",
    "unreadable_causes": "Deaths with a cause that cannot be placed, counted as having none",
    "heaped_birth_dates": "Lives with a birth date that looks like a default",
    "heaped_death_dates": "Deaths with a date that looks like a default",
    "years_short_of_deaths": "Years with under a tenth of their expected deaths",
    "lives_of_implausible_age": f"Lives exposed at ages over {OLDEST_PLAUSIBLE_AGE}",
    "lives_outside_table": "Lives exposed at ages outside the table, at its nearest rate",
    "cells_outside_table": "Grouped cells at ages outside the table, at its nearest rate",
    "unpaired_cells": "Grouped cells that lack their deaths or their exposure, not counted",
    "cells_without_exposure": "Grouped cells with deaths and no exposure, not counted",
}
_A_PERSON = ["birth_date", "sex", "person"]
_NEEDED = ["life", *_A_PERSON, "death", "end", "amount"]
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
    holdings = reading.book.holdings
    lives = pl.concat(_lives(p, reading) for p in holdings.pieces(IS_LATEST, columns=_NEEDED))
    dead = lives.filter(pl.col("death") < FOR_EVER)
    heaped_birth, birth_heaps = _heaped(lives["birth_date"])
    heaped_death, death_heaps = _heaped(dead["death"])
    # A default date is shared by strangers.
    named = lives.filter(pl.col("person").is_not_null())
    named = named.filter(may_repeat(named[_A_PERSON].hash_rows())).filter(~heaped_birth)
    alike = [
        named.filter(pl.struct(_A_PERSON).is_duplicated()),
        _born_and_died_together(
            dead.filter(pl.col("person").is_null(), ~heaped_birth, ~heaped_death)
        ),
    ]
    survivors = pl.concat(
        holdings.pieces(
            pl.col("first_life").is_not_null(), IS_LATEST, columns=["life", "first_life"]
        )
    )
    first_lives = lives["life"].filter(lives["life"].is_in(survivors["first_life"].implode()))
    is_priced = lives["priced"].sum() >= lives["unpriced"].sum()
    found = {
        "unknown_first_lives": survivors.filter(~pl.col("first_life").is_in(first_lives.implode())),
        "missing_amounts": lives.filter("unpriced") if is_priced else lives.clear(),
        "possible_duplicate_lives": pl.concat(alike).sort(*_A_PERSON, "death", "life"),
        "heaped_birth_dates": lives.filter(heaped_birth),
        "heaped_death_dates": dead.filter(heaped_death),
    }
    years = years_short_of_deaths(reading)
    counts = reading.book.counts | {name: len(rows) for name, rows in found.items()}
    counts["years_short_of_deaths"] = len(years)
    found["lives_of_implausible_age"] = lives.filter("too_old")
    return Quality(
        {name: counts.get(name, 0) for name in FINDINGS},
        {
            "heaped_birth_dates": birth_heaps,
            "heaped_death_dates": death_heaps,
            "years_short_of_deaths": ", ".join(map(str, years)),
        },
        {name: rows["life"] for name, rows in found.items()},
    )


def _lives(policies: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    shared = has_others(policies["life"])
    if shared.any():
        several = policies.filter(shared).group_by("life")
        several_lives = several.agg(pl.first(*_A_PERSON, "death"), pl.max("end"), pl.min("amount"))
        policies = pl.concat([policies.filter(~shared), several_lives])
    last_seen = pl.min_horizontal("death", "end", pl.lit(reading.as_of or 0))
    return policies.select(
        "life",
        *_A_PERSON,
        "death",
        unpriced=pl.col("amount") == 1,
        priced=pl.col("amount") > 10,
        too_old=last_seen - pl.col("birth_date") > (OLDEST_PLAUSIBLE_AGE + 1) * DAYS_A_YEAR,
    )


def _born_and_died_together(dead: pl.DataFrame) -> pl.DataFrame:
    """In a large book some strangers do, as often as they die exactly some weeks apart."""
    born = pl.col("birth_date").cast(pl.Int64) * 2 + pl.col("sex")
    key = dead.select(born * 2**32 + pl.col("death")).to_series()
    together, ordered = dead.filter(may_repeat(key)), np.sort(key.to_numpy())
    apart = (
        np.searchsorted(ordered, ordered - days, "right") > np.searchsorted(ordered, ordered - days)
        for days in (7, 14, 21, 28)
    )
    by_chance = sum(each.sum() for each in apart) / 4
    return together if len(together) > by_chance + 4 * (2 * by_chance) ** 0.5 else dead.clear()


def _heaped(days: pl.Series) -> tuple[pl.Expr, str]:
    """Days of the year that are far commoner than chance allows, and well-known defaults."""
    column, usual = pl.col(days.name), len(days) / DAYS_A_YEAR
    day = column.cast(pl.Date).dt
    counts = days.value_counts().with_columns(month=day.month(), day=day.day())
    heaps = counts.group_by("month", "day").agg(pl.sum("count"))
    heaps = heaps.filter(pl.col("count") > 3 * usual + 6 * usual**0.5 + 5)
    details = [
        f"{count:,} on {day} {calendar.month_name[month]}"
        for month, day, count in heaps.sort("count", "month", "day", descending=True)
        .head(6)
        .iter_rows()
    ]
    defaults = counts.filter(column.is_in(_DEFAULT_DAYS))["count"].sum()
    details += [f"{defaults:,} on a system's zero date"] * bool(defaults)
    on_heaps = counts.join(heaps, ["month", "day"], "semi")[days.name]
    return column.is_in([*_DEFAULT_DAYS, *on_heaps]), ", ".join(details)
