"""The book at the end of a day, summed into cells of like lives."""

from dataclasses import dataclass

import polars as pl

from monitor.book.grouping import to_amount, to_units
from monitor.results.reading import Reading

FORECAST_DAYS = 365
_FOR_LIFE = 999


@dataclass(frozen=True)
class InForce:
    """Sorted, so that floating-point sums over the cells do not depend on order of arrival."""

    day: int
    annuities: pl.DataFrame  # group, birth_date, last_payment, amount
    lives: pl.DataFrame  # group, birth_date, days (of cover in the next year), count


def in_force(reading: Reading) -> InForce:
    day = reading.as_of or 0
    policies = None if reading.as_of is None else reading.holdings.in_force(day)
    if policies is None:
        return InForce(
            day,
            _no_cells("last_payment", "amount"),
            _no_cells("days", "count"),
        )
    policies = policies.with_columns(
        own_units=to_units(pl.col("amount")) * pl.col("copies")
    ).with_columns(units=pl.col("own_units").sum().over("life"))
    policies = policies.with_columns(group=reading.grouping.groups(policies, grow=False))
    # Only now, since a policy on its last day still counts towards its life's amount band.
    policies = policies.filter(pl.col("end") > day)
    annuities = policies.group_by("group", "birth_date", last_payment=_anniversaries(day)).agg(
        amount=pl.col("own_units").sum()
    )
    annuities = annuities.with_columns(amount=to_amount(annuities["amount"]))
    lives = (
        policies.group_by("life")
        .agg(pl.col("group", "birth_date").first(), pl.col("end").max())
        .group_by("group", "birth_date", days=(pl.col("end") - day).clip(0, FORECAST_DAYS))
        .len("count")
    )
    order = pl.col("group").replace_strict(reading.grouping.ranks()), pl.exclude("group")
    return InForce(day, annuities.sort(*order), lives.sort(*order))


def _no_cells(*columns: str) -> pl.DataFrame:
    return pl.DataFrame(schema=dict.fromkeys(["group", "birth_date", *columns], pl.Int64))


def _anniversaries(day: int) -> pl.Expr:
    """How many anniversaries of `day` fall on or before the policy's end."""

    def year_month_day(days: pl.Expr) -> pl.Expr:
        date = days.cast(pl.Date).dt
        return date.year() * 10_000 + date.month().cast(pl.Int32) * 100 + date.day()

    end = pl.col("end").clip(upper_bound=day + 366 * _FOR_LIFE)
    years = (year_month_day(end) - year_month_day(pl.lit(day, pl.Int32))) // 10_000
    return years.clip(upper_bound=_FOR_LIFE)
