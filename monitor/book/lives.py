"""From standing facts to what each life contributes to the book."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.tables.life_table import AGES
from monitor.book.attributes import profiles_and_persons
from monitor.book.birthdays import ages_on
from monitor.book.grouping import SEXES, Grouping, to_amount, to_units
from monitor.book.records import IDENTITY, Records, life_key, recorded_day

FOR_EVER = 2**30
_CARRIED = ["life", "sex", "birth_date", "entry", "profile", "death", "death_row", "known"]
_HELD = [
    *("life", "birth_date", "entry", "profile", "person", "sex", "start", "end", "death"),
    *("amount", "escalation", "pay_from", "guaranteed_to", "first_life"),
]
NO_REPORTS = pl.DataFrame(
    schema={"died": pl.Int32, "reported": pl.Int32, "row": pl.Int32}
    | {"source": pl.String, "before_policy": pl.Boolean, "cause": pl.Int16}
)


@dataclass(frozen=True)
class Lives:
    # One row for each policy: life, sex, birth_date, entry (the life's first start), profile,
    # start, end, death, amount, the terms of payment (null where they are the usual ones), and a
    # hash of the attributes that identify a person.
    policies: pl.DataFrame
    # One row for each run of days in which a living life's amount is constant, in time order:
    # new_life, group, birth_date, entry, first, last, amount, died.
    spells: pl.DataFrame


def assemble(records: Records, grouping: Grouping, identifiers: list[str] | None) -> Lives:
    single = records.single.with_columns(entry="start_date", known=recorded_day())
    if len(several := records.several):
        several = several.sort("life", "recorded_at", "event_id", "policy_id").with_columns(
            pl.col(IDENTITY).last().over("life"),
            entry=pl.col("start_date").min().over("life"),
            known=recorded_day().min().over("life"),
        )
    policies = _terms(
        pl.concat([single, several]) if len(several) else single, grouping, identifiers
    )

    spells = policies[: len(single)][[*_CARRIED, "units", "start", "end"]]
    spells = spells.rename({"start": "first", "end": "last"})
    if len(several):
        spells = pl.concat([spells, _sweep(policies[len(single) :])])
    spells = spells.filter(pl.col("first") <= pl.min_horizontal("last", "death"))
    return Lives(
        policies[_HELD],
        spells.with_columns(
            died=pl.col("death") <= pl.col("last"),
            last=pl.min_horizontal("last", "death"),
            new_life=pl.col("life").ne_missing(pl.col("life").shift()),
            group=grouping.groups(spells, grow=True),
            amount=to_amount(spells["units"]),
        ),
    )


def death_reports(records: Records, lives: Lives, grouping: Grouping) -> pl.DataFrame:
    """Each death that counts: its source, ledger row, cause, day, and the day of its report."""
    if not lives.spells["died"].any():
        return NO_REPORTS
    died = lives.spells["birth_date", "last", "group", "death_row", "known"]
    died = died.filter(lives.spells["died"])
    ages = ages_on(*(died[name].to_numpy().astype(np.int64) for name in ("birth_date", "last")))
    band = grouping.band_of_age[np.minimum(ages, AGES - 1)]
    causes = records.deaths.get_column("cause", default=None)
    return died.select(
        died="last",
        reported=records.deaths["reported"].gather(died["death_row"]),
        row=pl.Series(died["group"].to_numpy() * grouping.bands + band, dtype=pl.Int32),
        source=records.deaths["source"].gather(died["death_row"]).fill_null(""),
        before_policy=pl.col("known") > pl.col("last"),
        cause=pl.lit(None, pl.Int16) if causes is None else causes.gather(died["death_row"]),
    )


def _terms(
    policies: pl.DataFrame, grouping: Grouping, identifiers: list[str] | None
) -> pl.DataFrame:
    amount = pl.col("annual_amount") * pl.col("survivor_share").fill_null(1.0)
    first_life = pl.when(pl.col("contingent_on").is_not_null()).then(life_key("contingent_on"))
    return policies.with_columns(
        *profiles_and_persons(policies["attributes"], grouping, identifiers),
        sex=(pl.col("sex") == SEXES[1]).cast(pl.Int8),
        start="start_date",
        end=pl.col("end_date").fill_null(FOR_EVER),
        death=pl.col("death").fill_null(FOR_EVER + 1),
        amount=amount,
        units=to_units(amount),
        pay_from="payment_start_date",
        guaranteed_to="guarantee_end_date",
        first_life=first_life if policies["contingent_on"].count() else pl.lit(None, pl.UInt128),
    )


def _sweep(policies: pl.DataFrame) -> pl.DataFrame:
    """Cut each life's overlapping policies at every start and end."""
    starts = policies.select(*_CARRIED, "units", first="start", open=1)
    ends = policies.select(*_CARRIED, units=0 - pl.col("units"), first=pl.col("end") + 1, open=-1)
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
