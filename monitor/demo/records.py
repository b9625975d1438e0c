"""A simulated scheme as its admin system would give it: an extract, or events."""

from datetime import date

import polars as pl

from monitor import facts
from monitor.dates import MICROSECONDS_A_DAY, to_day
from monitor.demo.scheme import SPOUSE_SHARE, Scheme

_SEX = pl.col("female").replace_strict({0: "M", 1: "F"})


def extract(scheme: Scheme, on: date) -> pl.DataFrame:
    """A row for each tranche, with what was known that day, under a scheme's usual headings."""
    day = to_day(on)
    survivors = scheme.survivors.filter(pl.col("known") <= day, pl.col("retires") <= day)
    rows = pl.concat([scheme.tranches, survivors], how="diagonal")
    dead, retired = pl.col("notified") <= day, pl.col("retires") <= pl.min_horizontal("died", day)
    has_spouse = pl.col("married") & (
        pl.col("spouse_notified") > pl.min_horizontal("notified", day)
    )
    status = (
        pl.when(dead)
        .then(pl.lit("Deceased"))
        .when(pl.col("known").is_not_null())
        .then(pl.lit("Dependant"))
        .when(retired)
        .then(pl.lit("Pensioner"))
        .otherwise(pl.lit("Deferred"))
    )

    def dated(name: str, where: pl.Expr | bool = True) -> pl.Expr:
        return pl.when(where).then(name).cast(pl.Int32).cast(pl.Date)

    columns = {
        "Member Ref": pl.col("id"),
        "Tranche": pl.col("tranche"),
        "Gender": _SEX,
        "DOB": dated("born"),
        "Date Retired": dated("retires", retired),
        "NRD": dated("normal_retirement"),
        "Member Status": status,
        "Date of Death": dated("died", dead),
        "Date Notified": dated("notified", dead),
        "Gross Pension": scheme.risen(pl.col("pension"), pl.when(dead).then("died").otherwise(day)),
        "Escalation %": pl.lit(round(100 * scheme.design.rise, 6)),
        "Dependant %": pl.when(has_spouse).then(100 * SPOUSE_SHARE).otherwise(0.0),
        "Dependant DOB": dated("spouse_born", has_spouse),
    }
    return rows.select(**columns)


def events(scheme: Scheme) -> pl.DataFrame:
    """Every fact that there will ever be, in order of recording."""
    start, survivors = pl.lit(scheme.start), scheme.survivors
    widowed = scheme.tranches.filter("married", pl.col("spouse_notified") < pl.col("died"))
    spouse = {
        "spouse_share": pl.when("married").then(SPOUSE_SHARE),
        "spouse_birth_date": pl.when("married").then("spouse_born"),
    }
    parts = [
        _policies(scheme, scheme.tranches, start, **spouse),
        _policies(scheme, widowed, pl.col("spouse_notified"), effective_from=pl.col("spouse_died")),
        _policies(scheme, survivors, pl.col("known")),
        _deaths(scheme.members),
        _deaths(survivors),
    ]
    return pl.concat(parts).sort("recorded_at", maintain_order=True)


def _policies(
    scheme: Scheme, rows: pl.DataFrame, recorded: pl.Expr, **more: pl.Expr
) -> pl.DataFrame:
    return facts.from_columns(
        rows,
        type=pl.lit("policy"),
        recorded_at=recorded.cast(pl.Int64) * MICROSECONDS_A_DAY + ("effective_from" in more),
        event_id=pl.concat_str("id", "tranche", recorded, separator="-"),
        life_id=pl.col("id"),
        policy_id=pl.col("id"),
        tranche=pl.when(scheme.design.most_tranches > 1).then("tranche"),
        birth_date=pl.col("born"),
        sex=_SEX,
        start_date=pl.col("retires"),
        annual_amount=scheme.risen(pl.col("pension"), recorded),
        amount_date=pl.when(scheme.design.rise != 0).then(recorded),
        escalation=pl.lit(scheme.design.rise or None),
        **more,
    )


def _deaths(lives: pl.DataFrame) -> pl.DataFrame:
    return facts.from_columns(
        lives,
        type=pl.lit("death"),
        recorded_at=pl.col("notified") * MICROSECONDS_A_DAY,
        event_id="death-" + pl.col("id"),
        life_id=pl.col("id"),
        date_of_death=pl.col("died"),
    )
