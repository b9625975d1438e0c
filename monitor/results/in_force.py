"""The book at the end of a day, summed into cells of like lives."""

from dataclasses import dataclass

import polars as pl

from monitor.book.grouping import to_amount, to_units
from monitor.results.reading import Reading

FORECAST_DAYS = 365
LIKE = ["group", "birth_date", "entry"]
_FOR_LIFE = 999


@dataclass(frozen=True)
class InForce:
    """Sorted, so that floating-point sums over the cells do not depend on order of arrival."""

    day: int
    annuities: pl.DataFrame  # LIKE, last_payment, amount
    lives: pl.DataFrame  # LIKE, days (of cover in the next year), count


def in_force(reading: Reading) -> InForce:
    day = reading.as_of or 0
    policies = reading.book.holdings.where(
        pl.lit(reading.as_of is not None),
        pl.col("start") <= day,
        pl.col("end") >= day,
        pl.col("death") > day,
    )
    # Once the select period is over, the date of entry no longer sets lives apart.
    long_ago = (
        day - 366 * (reading.book.rates.select_years + 1)
        if reading.book.rates.select_years
        else None
    )
    policies = policies.with_columns(
        own_units=to_units(pl.col("amount")) * pl.col("copies"),
        entry=pl.lit(day) if long_ago is None else pl.col("entry").clip(lower_bound=long_ago),
    ).with_columns(units=pl.col("own_units").sum().over("life"))
    policies = policies.with_columns(group=reading.book.grouping.groups(policies, grow=False))
    # Only now, since a policy on its last day still counts towards its life's amount band.
    policies = policies.filter(pl.col("end") > day)
    annuities = policies.group_by(*LIKE, last_payment=_anniversaries(day)).agg(
        amount=pl.sum("own_units")
    )
    annuities = annuities.with_columns(amount=to_amount(annuities["amount"]))
    lives = (
        policies.group_by("life")
        .agg(pl.col(LIKE).first(), pl.max("end"))
        .group_by(*LIKE, days=(pl.col("end") - day).clip(0, FORECAST_DAYS))
        .len("count")
    )
    rank = pl.col("group").replace_strict(reading.book.grouping.ranks(), return_dtype=pl.Int64)
    return InForce(day, *(cells.sort(rank, pl.exclude("group")) for cells in (annuities, lives)))


def _anniversaries(day: int) -> pl.Expr:
    """How many anniversaries of `day` fall on or before the policy's end."""

    def year_month_day(days: pl.Expr) -> pl.Expr:
        date = days.cast(pl.Date).dt
        return date.year() * 10_000 + date.month().cast(pl.Int32) * 100 + date.day()

    end = pl.col("end").clip(upper_bound=day + 366 * _FOR_LIFE)
    years = (year_month_day(end) - year_month_day(pl.lit(day, pl.Int32))) // 10_000
    return years.clip(upper_bound=_FOR_LIFE)
