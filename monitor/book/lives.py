"""From standing facts to what each life contributes to the book."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.tables.life_table import AGES
from monitor.book.attributes import profiles_and_persons
from monitor.book.birthdays import ages_on
from monitor.book.grouping import SEXES, Grouping, to_amount, to_units
from monitor.book.records import (
    AMOUNT,
    FIRST_EXPOSED,
    LAST_EXPOSED,
    Records,
    life_key,
    part_key,
)
from monitor.book.rises import Rises
from monitor.events import LARGEST_AMOUNT
from monitor.facts import RECORDED_DAY

FOR_EVER = 2**30
_OF_THE_LIFE = ["sex", "birth_date", "entry", "death", "death_row", "known"]
_SPELL = ["life", *_OF_THE_LIFE, "profile", "units", "rising", "first", "last"]
_HELD = [
    *("life", "birth_date", "entry", "profile", "person", "sex", "start", "end", "death"),
    *("amount", "escalation", "pay_from", "guaranteed_to", "first_life"),
    *("part", "is_tranche", "vanished", "valid_from", "valid_to", "observed_from", "owed_early"),
    *("weight", "amount_day", "amount_is_dated", "spouse_share", "spouse_born", "spouse_sex"),
]
NO_REPORTS = pl.DataFrame(
    schema={"died": pl.Int32, "reported": pl.Int32, "row": pl.Int32, "amount": pl.Float64}
    | {"source": pl.String, "before_policy": pl.Boolean, "notified": pl.Boolean, "cause": pl.Int16}
)


@dataclass(frozen=True)
class Lives:
    # One row for each version of a policy. A column is null where it has its usual value.
    #   life, sex, birth_date, profile, death   of the life
    #   entry, person       its first start, and a hash of the attributes that identify it
    #   start, end, amount, and the terms of payment and of a spouse's pension
    #   valid_from, valid_to   the days on which this version applies
    #   owed_early          whether it was on record before its start, and so is valued before it
    #   weight              a rising amount in the money of one day
    #   amount_day          when a rising amount was paid, and amount_is_dated if that was given
    policies: pl.DataFrame
    # One row for each run of days in which a living life's amount and attributes are constant, in
    # time order: new_life, group, birth_date, entry, first, last, died, and the amount in the money
    # of one day.
    spells: pl.DataFrame


def assemble(
    records: Records, grouping: Grouping, rises: Rises, identifiers: list[str] | None
) -> Lives:
    single = records.single.with_columns(entry="start_date", known=RECORDED_DAY)
    if len(several := records.several):
        several = several.sort("life", "recorded_at", "event_id", "policy_id", "tranche")
        several = _with_the_lifes_attributes(
            several.with_columns(
                pl.col("birth_date", "sex").last().over("life"),
                entry=pl.col("start_date").min().over("life"),
                known=RECORDED_DAY.min().over("life"),
            )
        )
    policies = pl.concat([single, several]) if len(several) else single
    policies = _terms(_weighed(policies, rises), grouping, identifiers)

    spells = policies[: len(single)][_SPELL]
    if len(several):
        spells = pl.concat([spells, _sweep(policies[len(single) :])])
    spells = spells.filter(pl.col("first") <= pl.min_horizontal("last", "death"))
    return Lives(
        policies[_HELD],
        spells.with_columns(
            died=pl.col("death") <= pl.col("last"),
            last=pl.min_horizontal("last", "death"),
            new_life=pl.col("life").ne_missing(pl.col("life").shift()),
            group=grouping.groups(spells),
            amount=to_amount(spells["units"]),
        ),
    )


def death_reports(records: Records, lives: Lives, grouping: Grouping) -> pl.DataFrame:
    """Each death that counts: its source, ledger row, cause, day, and the day of its report."""
    if not lives.spells["died"].any():
        return NO_REPORTS
    died = lives.spells["birth_date", "last", "group", "death_row", "known", "amount"]
    died = died.filter(lives.spells["died"])
    ages = ages_on(*(died[name].to_numpy().astype(np.int64) for name in ("birth_date", "last")))
    band = grouping.band_of_age[np.minimum(ages, AGES - 1)]
    deaths = records.deaths.drop("life", "life_id")[died["death_row"]]
    notified = deaths["notified"].is_not_null()
    return died.select(
        died="last",
        reported=pl.min_horizontal(deaths["recorded"], deaths["notified"]),
        row=pl.Series(died["group"].to_numpy() * grouping.bands + band, dtype=pl.Int32),
        amount="amount",
        source=deaths["source"].fill_null(""),
        before_policy=(pl.col("known") > pl.col("last")) & ~notified,
        notified=notified,
        cause=deaths["cause"] if "cause" in deaths else pl.lit(None, pl.Int16),
    )


def _with_the_lifes_attributes(several: pl.DataFrame) -> pl.DataFrame:
    """On each day, those of the latest version that applies. Rows are cut where that changes.

    The rows are in order of life and then of recording.
    """
    attributes = pl.col("attributes")
    latest = several.with_columns(attributes.last().over("life"))
    if not several["valid_from"].count() and not several["valid_to"].count():
        return latest
    changing = several.select((attributes.n_unique() > 1).over("life")).to_series()
    since, until = pl.col("valid_from").fill_null(-FOR_EVER), pl.col("valid_to").fill_null(FOR_EVER)
    rows, day = several.filter(changing).with_row_index("rank"), pl.col("day")
    cuts = rows.select("life", day=since).unique().sort("life", "day")
    cuts = cuts.with_columns(through=(day.shift(-1) - 1).over("life"))
    pieces = rows.join(cuts, "life").filter(day.is_between(since, until)).sort("rank")
    pieces = pieces.with_columns(
        attributes.last().over("life", "day"),
        valid_from=pl.when(day > -FOR_EVER).then(day),
        valid_to=pl.min_horizontal("valid_to", "through"),
    )
    return pl.concat([latest.filter(~changing), pieces[several.columns]])


def _weighed(policies: pl.DataFrame, rises: Rises) -> pl.DataFrame:
    """With the amount, and for a pension that rises, that amount in the money of one day."""
    policies = policies.with_columns(amount=AMOUNT, rising=rises.applies)
    if not policies["rising"].any():
        nothing = {"weight": pl.Float64, "amount_day": pl.Int32, "amount_is_dated": pl.Boolean}
        return policies.with_columns(pl.lit(None, kind).alias(n) for n, kind in nothing.items())
    # A pension stops rising at a death or an exit.
    last_paid = pl.min_horizontal(RECORDED_DAY, "death", "end_date")
    day = policies.select(pl.coalesce("amount_date", last_paid)).to_series()
    factors = rises.factors(policies["escalation"], day, rises.money_of)
    rising = pl.when("rising")
    return policies.with_columns(
        weight=rising.then((pl.col("amount") * factors).clip(upper_bound=LARGEST_AMOUNT)),
        amount_day=rising.then(day),
        amount_is_dated=rising.then(pl.col("amount_date").is_not_null()),
    )


def _terms(
    policies: pl.DataFrame, grouping: Grouping, identifiers: list[str] | None
) -> pl.DataFrame:
    def flag(holds: pl.Expr) -> pl.Expr:
        return pl.when(holds).then(True)

    first_life = pl.when(pl.col("contingent_on").is_not_null()).then(life_key("contingent_on"))
    has_parts = policies["tranche"].count() or (policies["policy_id"] != policies["life_id"]).any()
    return policies.with_columns(
        *profiles_and_persons(policies["attributes"], grouping, identifiers),
        (pl.col("sex", "spouse_sex") == SEXES[1]).cast(pl.Int8),
        start="start_date",
        end=pl.col("end_date").fill_null(FOR_EVER),
        first=FIRST_EXPOSED,
        last=LAST_EXPOSED.fill_null(FOR_EVER),
        death=pl.col("death").fill_null(FOR_EVER + 1),
        units=to_units(pl.coalesce("weight", "amount")),
        pay_from="payment_start_date",
        guaranteed_to="guarantee_end_date",
        first_life=first_life if policies["contingent_on"].count() else pl.lit(None, pl.UInt128),
        part=part_key() if has_parts else pl.lit(None, pl.UInt64),
        is_tranche=flag(pl.col("tranche").is_not_null()),
        vanished=flag(pl.col("listed") == "vanished"),
        owed_early=flag(pl.col("start_date") > pl.min_horizontal(RECORDED_DAY, "first_recorded")),
        spouse_born="spouse_birth_date",
    )


def _sweep(policies: pl.DataFrame) -> pl.DataFrame:
    """Cut each life's overlapping policies at every start and end."""
    policies = policies.filter(pl.col("first") <= pl.col("last"))
    carried, sums = ["life", *_OF_THE_LIFE], ["units", "rising", "open"]
    policies = policies.with_columns(pl.col("rising").cast(pl.Int32), open=1)
    starts = policies.select(*carried, *sums, "first", "profile")
    ends = policies.select(
        *carried, *((0 - pl.col(n)).alias(n) for n in sums), first=pl.col("last") + 1, profile=None
    )
    return (
        pl.concat([starts, ends])
        .group_by(*carried, "first")
        # Policies that start on one day have one profile.
        .agg(pl.sum(*sums), pl.max("profile"))
        .sort("life", "first")
        # Each life's changes add up to nothing, so one running sum serves them all.
        .with_columns(
            pl.col(sums).cum_sum(),
            pl.col("profile").forward_fill(),
            last=pl.col("first").shift(-1) - 1,
        )
        .filter(pl.col("open") > 0)
        .with_columns(pl.col("rising") > 0)
        .select(_SPELL)
    )
