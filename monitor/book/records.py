"""Standing facts as policies and deaths, each policy beside its life's death."""

from dataclasses import dataclass

import polars as pl

from monitor.facts import DROPPED_ROWS, INHERITED, RECORDED_DAY, may_repeat
from monitor.studies.icd import Classifier
from monitor.versions import effective_deaths, versions

IDENTITY = ["birth_date", "sex", "attributes"]
_OF_A_POLICY = [
    *("life_id", "policy_id", "recorded_at", "event_id", *IDENTITY, "start_date", "end_date"),
    *("annual_amount", "escalation", "payment_start_date", "guarantee_end_date"),
    *("contingent_on", "survivor_share", "listed", *DROPPED_ROWS, *INHERITED),
    *("tranche", "valid_from", "valid_to", "observed_from", "amount_date"),
    *("spouse_share", "spouse_birth_date", "spouse_sex"),
]
# Of a policy's row.
AMOUNT = pl.col("annual_amount") * pl.col("survivor_share").fill_null(1.0)
IS_LATEST = pl.col("valid_to").is_null()
FIRST_EXPOSED = pl.max_horizontal("start_date", "observed_from", "valid_from")
LAST_EXPOSED = pl.min_horizontal("end_date", "valid_to")


@dataclass(frozen=True)
class Records:
    # Policies' versions, with life, death and death_row: of lives that have one, and the others.
    single: pl.DataFrame
    several: pl.DataFrame
    # death_row, life, life_id, death, source, recorded and notified (days) and, with a model, cause
    deaths: pl.DataFrame


def life_key(column: str = "life_id") -> pl.Expr:
    """128 bits: no two lives will ever share one, and no id is kept in memory."""
    return (pl.col(column).hash(1).cast(pl.UInt128) * 2**64 + pl.col(column).hash(2)).alias("life")


def part_key() -> pl.Expr:
    """What tells a life's policies and tranches apart. Null where the life's own id does."""
    is_part = (pl.col("policy_id") != pl.col("life_id")) | pl.col("tranche").is_not_null()
    return pl.when(is_part).then(pl.col("policy_id").hash(1) ^ pl.col("tranche").hash(2))


def records_in(facts: pl.DataFrame, classifier: Classifier | None = None) -> Records:
    """`facts` must hold every standing fact of each life that it mentions."""
    policies = versions(facts)
    died = effective_deaths(facts, policies)
    deaths = died.select(
        life_key(),
        "life_id",
        "source",
        death="date_of_death",
        recorded=RECORDED_DAY,
        notified="notified_date",
    )
    if classifier:
        texts = died["cause"].fill_null("")
        distinct = texts.unique()
        places = pl.Series([classifier.place(text) for text in distinct], dtype=pl.Int16)
        deaths = deaths.with_columns(cause=texts.replace_strict(distinct, places).cast(pl.Int16))
    deaths = deaths.with_row_index("death_row")
    policies = policies[_OF_A_POLICY]
    lives = policies.select(life_key()).join(
        deaths["life", "death", "death_row"], "life", "left", maintain_order="left"
    )
    policies = policies.hstack(lives)
    shared = may_repeat(policies["life_id"].hash())
    if not shared.any():
        return Records(policies, policies.clear(), deaths)
    return Records(policies.filter(~shared), policies.filter(shared), deaths)
