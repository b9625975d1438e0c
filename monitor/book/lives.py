"""From standing facts to what each life contributes to the book."""

import json
from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.tables.life_table import AGES
from monitor.book.birthdays import ages_on
from monitor.book.grouping import SEXES, Grouping, to_amount, to_units
from monitor.dates import MICROSECONDS_A_DAY
from monitor.facts import effective_deaths
from monitor.sheets.words import plain

FOR_EVER = 2**30
IDENTITY = ["birth_date", "sex", "attributes"]
_OPTIONS = [
    "escalation",
    "payment_start_date",
    "guarantee_end_date",
    "contingent_on",
    "survivor_share",
]
_CARRIED = ["life", "sex", "birth_date", "entry", "profile", "death"]
_PERSONAL = {
    *("name", "fullname", "surname", "lastname", "familyname", "nom", "nachname", "postcode"),
    *("nino", "ninumber", "nationalinsurancenumber", "nationalid", "ssn", "sin", "bsn", "taxid"),
}


@dataclass(frozen=True)
class Lives:
    # One row for each policy: life, sex, birth_date, entry (the life's first start), profile,
    # start, end, death, amount, the terms of payment, and a hash of the attributes that identify
    # a person.
    policies: pl.DataFrame
    # One row for each run of days in which a living life's amount is constant, in time order:
    # life, group, birth_date, entry, first, last, amount, died.
    spells: pl.DataFrame


def life_key(column: str = "life_id") -> pl.Expr:
    """128 bits: no two lives will ever share one, and no id is kept in memory."""
    return (pl.col(column).hash(1).cast(pl.UInt128) * 2**64 + pl.col(column).hash(2)).alias("life")


def assemble(facts: pl.DataFrame, grouping: Grouping, identifiers: list[str] | None) -> Lives:
    """`facts` must hold every standing fact of each life that it mentions."""
    deaths = effective_deaths(facts).select("life_id", death="date_of_death")
    terms = [
        "life_id",
        "policy_id",
        "recorded_at",
        "event_id",
        "start_date",
        "end_date",
        "annual_amount",
    ]
    policies = (
        facts.select("type", *terms, *_OPTIONS, *IDENTITY)
        .filter(type="policy")
        .join(deaths, on="life_id", how="left")
        .with_columns(shared=pl.col("life_id").is_duplicated(), entry="start_date")
    )
    several = policies.filter("shared").sort("life_id", "recorded_at", "event_id", "policy_id")
    several = several.with_columns(
        pl.col(IDENTITY).last().over("life_id"), pl.col("entry").min().over("life_id")
    )
    single, several = (
        _terms(p, grouping, identifiers) for p in (policies.filter(~pl.col("shared")), several)
    )

    whole_terms = single.select(*_CARRIED, "units", first="start", last="end")
    spells = pl.concat([whole_terms, _sweep(several)]).with_columns(
        died=pl.col("death").is_between("first", "last"), last=pl.min_horizontal("last", "death")
    )
    spells = spells.filter(pl.col("first") <= pl.col("last"))
    return Lives(
        pl.concat([single, several]).drop("units"),
        spells.with_columns(
            group=grouping.groups(spells, grow=True), amount=to_amount(spells["units"])
        ),
    )


def death_reports(facts: pl.DataFrame, lives: Lives, grouping: Grouping) -> pl.DataFrame:
    """Each death that counts: its source, ledger row, and the days of it and of its report."""
    died = lives.spells.filter("died")
    ages = ages_on(
        *(died[name].cast(pl.Int64).to_numpy(writable=True) for name in ("birth_date", "last"))
    )
    row = (
        died["group"].to_numpy() * grouping.bands + grouping.band_of_age[np.minimum(ages, AGES - 1)]
    )
    day = (pl.col("recorded_at") // MICROSECONDS_A_DAY).cast(pl.Int32)
    deaths = facts.filter(type="death").select(
        "life_id", pl.col("source").fill_null(""), reported=day
    )
    policies = (
        facts.select("type", "life_id", known=day).filter(type="policy").join(deaths, "life_id")
    )
    deaths = (
        policies.group_by("life_id", "source", "reported")
        .agg(pl.min("known"))
        .with_columns(life_key())
    )
    return (
        died.select("life", died="last", row=pl.Series(row))
        .join(deaths, "life")
        .select("source", "row", "died", "reported", before_policy=pl.col("known") > pl.col("died"))
    )


def _terms(
    policies: pl.DataFrame, grouping: Grouping, identifiers: list[str] | None
) -> pl.DataFrame:
    attributes = policies["attributes"]
    amount = pl.col("annual_amount") * pl.col("survivor_share").fill_null(1.0)
    return policies.with_columns(
        profile=grouping.profiles(attributes), person=_persons(attributes, identifiers)
    ).select(
        life_key(),
        "birth_date",
        "entry",
        "profile",
        "person",
        sex=(pl.col("sex") == SEXES[1]).cast(pl.Int8),
        start="start_date",
        end=pl.col("end_date").fill_null(FOR_EVER),
        death=pl.col("death").fill_null(FOR_EVER + 1),
        amount=amount,
        units=to_units(amount),
        escalation=pl.col("escalation").fill_null(0.0),
        pay_from=pl.col("payment_start_date").fill_null(-FOR_EVER),
        guaranteed_to=pl.col("guarantee_end_date").fill_null(-FOR_EVER),
        first_life=pl.when(pl.col("contingent_on").is_not_null()).then(life_key("contingent_on")),
    )


def _persons(attributes: pl.Series, identifiers: list[str] | None) -> pl.Series:
    wanted = _PERSONAL if identifiers is None else set(map(plain, identifiers))
    # Few books have any, so look at the names before parsing each life's attributes.
    keys = (
        attributes.unique()
        .str.extract_all(r'[{,]"(?:[^"\\]|\\.)*":')
        .explode(empty_as_null=False)
        .unique()
    )
    names = sorted({json.loads(key[1:-1]) for key in keys.drop_nulls() if plain(key) in wanted})
    if not names:
        return pl.repeat(None, len(attributes), dtype=pl.UInt64, eager=True)
    values = attributes.str.json_decode(pl.Struct(dict.fromkeys(names, pl.String))).struct.unnest()
    tidy = pl.concat_list(pl.all().str.to_lowercase().str.replace_all(r"\W", "")).list.drop_nulls()
    person = tidy.list.sort().list.join("|")
    return values.select(pl.when(person != "").then(person.hash())).to_series()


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
