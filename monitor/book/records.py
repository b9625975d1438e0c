"""Standing facts as policies and deaths, each policy beside its life's death."""

from dataclasses import dataclass

import polars as pl

from monitor.dates import MICROSECONDS_A_DAY
from monitor.facts import effective_deaths, may_repeat
from monitor.studies.icd import Classifier

IDENTITY = ["birth_date", "sex", "attributes"]
_OF_A_POLICY = [
    *("life_id", "policy_id", "recorded_at", "event_id", *IDENTITY, "start_date", "end_date"),
    *("annual_amount", "escalation", "payment_start_date", "guarantee_end_date"),
    *("contingent_on", "survivor_share", "listed", "repeated_rows", "conflicting_rows"),
]


@dataclass(frozen=True)
class Records:
    # Policies, with life, death and death_row: those of lives that have one, and the others.
    single: pl.DataFrame
    several: pl.DataFrame
    # death_row, life, life_id, death, source, reported (a day) and, with a model, cause
    deaths: pl.DataFrame


def life_key(column: str = "life_id") -> pl.Expr:
    """128 bits: no two lives will ever share one, and no id is kept in memory."""
    return (pl.col(column).hash(1).cast(pl.UInt128) * 2**64 + pl.col(column).hash(2)).alias("life")


def recorded_day() -> pl.Expr:
    return (pl.col("recorded_at") // MICROSECONDS_A_DAY).cast(pl.Int32)


def records_in(facts: pl.DataFrame, classifier: Classifier | None = None) -> Records:
    """`facts` must hold every standing fact of each life that it mentions."""
    died = effective_deaths(facts)
    deaths = died.select(
        life_key(), "life_id", "source", death="date_of_death", reported=recorded_day()
    )
    if classifier:
        texts = died["cause"].fill_null("")
        distinct = texts.unique()
        places = pl.Series([classifier.place(text) for text in distinct], dtype=pl.Int16)
        deaths = deaths.with_columns(cause=texts.replace_strict(distinct, places).cast(pl.Int16))
    deaths = deaths.with_row_index("death_row")
    policies = facts[_OF_A_POLICY].filter(facts["type"] == "policy")
    lives = policies.select(life_key()).join(
        deaths["life", "death", "death_row"], "life", "left", maintain_order="left"
    )
    policies = policies.hstack(lives)
    shared = may_repeat(policies["life_id"].hash())
    if not shared.any():
        return Records(policies, policies.clear(), deaths)
    return Records(policies.filter(~shared), policies.filter(shared), deaths)
