"""From standing facts to what each life contributes to the book."""

from collections import Counter
from dataclasses import dataclass

import polars as pl

from monitor.book.grouping import SEXES, Grouping, to_amount, to_units
from monitor.dates import MICROSECONDS_A_DAY

FOR_EVER = 2**30
_IDENTITY = ["birth_date", "sex", "attributes"]
_CARRIED = ["life", "sex", "birth_date", "profile", "death"]


@dataclass(frozen=True)
class Lives:
    # One row for each policy: life, sex, birth_date, profile, start, end, death, amount.
    policies: pl.DataFrame
    # One row for each run of days in which a living life's amount is constant, in time order:
    # life, group, sex, birth_date, first, last, amount, died.
    spells: pl.DataFrame
    counts: Counter[str]


def assemble(facts: pl.DataFrame, grouping: Grouping) -> Lives:
    """`facts` must hold every standing fact of each life that it mentions."""
    deaths = facts.filter(type="death").select("life_id", "recorded_at", death="date_of_death")
    policies = (
        facts.filter(type="policy")
        .join(deaths.drop("recorded_at"), on="life_id", how="left")
        .with_columns(shared=pl.col("life_id").is_duplicated())
    )
    single = policies.filter(~pl.col("shared"))
    several = policies.filter("shared").sort("life_id", "recorded_at", "event_id", "policy_id")
    conflicts = several.unique(["life_id", *_IDENTITY]).group_by("life_id").len()
    several = several.with_columns(pl.col(_IDENTITY).last().over("life_id"))

    single, several = _terms(single, grouping), _terms(several, grouping)
    whole_terms = single.select(*_CARRIED, "units", first="start", last="end")
    spells = pl.concat([whole_terms, _sweep(several)]).with_columns(
        died=pl.col("death").is_between("first", "last"), last=pl.min_horizontal("last", "death")
    )
    spells = spells.filter(pl.col("first") <= pl.col("last"))
    policies = pl.concat([single, several])

    matched = policies.filter(pl.col("death") < FOR_EVER)["life"].n_unique()
    reported_day = pl.col("recorded_at") // MICROSECONDS_A_DAY
    counts = Counter(
        lives=len(single) + len(conflicts),
        policies=len(policies),
        deaths=len(deaths),
        unmatched_deaths=len(deaths) - matched,
        deaths_outside_cover=matched - int(spells["died"].sum()),
        # A day's grace, as the death's date is local and the time of recording is in UTC.
        deaths_recorded_early=len(deaths.filter(pl.col("death") > reported_day + 1)),
        conflicting_lives=len(conflicts.filter(pl.col("len") > 1)),
    )
    return Lives(
        policies.drop("units"),
        spells.with_columns(
            group=grouping.groups(spells, grow=True), amount=to_amount(spells["units"])
        ),
        counts,
    )


def _terms(policies: pl.DataFrame, grouping: Grouping) -> pl.DataFrame:
    return policies.with_columns(profile=grouping.profiles(policies["attributes"])).select(
        "birth_date",
        "profile",
        # 128 bits: no two lives will ever share one, and no id is kept in memory.
        life=pl.col("life_id").hash(1).cast(pl.UInt128) * 2**64 + pl.col("life_id").hash(2),
        sex=(pl.col("sex") == SEXES[1]).cast(pl.Int8),
        start="start_date",
        end=pl.col("end_date").fill_null(FOR_EVER),
        death=pl.col("death").fill_null(FOR_EVER + 1),
        amount="annual_amount",
        units=to_units(pl.col("annual_amount")),
    )


def _sweep(policies: pl.DataFrame) -> pl.DataFrame:
    """Cut each life's overlapping policies at every start and end."""
    starts = policies.select(*_CARRIED, "units", first="start", open=1)
    ends = policies.select(
        *_CARRIED, 0 - pl.col("units").alias("units"), pl.col("end") + 1, open=-1
    )
    ends.columns = starts.columns
    return (
        pl.concat([starts, ends])
        .group_by(*_CARRIED, "first")
        .sum()
        .sort("life", "first")
        # Each life's changes add up to nothing, so one running sum serves them all.
        .with_columns(pl.col("units", "open").cum_sum(), last=pl.col("first").shift(-1) - 1)
        .filter(pl.col("open") > 0)
        .select(*_CARRIED, "units", "first", "last")
    )
