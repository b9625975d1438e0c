"""Taking a pension from the money of one day to the money of another."""

from datetime import date

import numpy as np
import polars as pl

from monitor.bases.index_levels import IndexLevels
from monitor.dates import DAYS_A_YEAR, to_date, to_day
from monitor.settings.amounts import Amounts

# No real pension moves so far. A date that is centuries out must not make an amount overflow.
_MOST = 1e4


class Rises:
    """A policy rises by its own `escalation`, and else by the index."""

    def __init__(self, amounts: Amounts, start: date) -> None:
        self.money_of = to_day(amounts.money_of or start)
        self._index = amounts.index
        self._increase_day = amounts.increase_day and [*map(int, amounts.increase_day.split("-"))]

    @property
    def applies(self) -> pl.Expr:
        """Whether a policy rises at all."""
        return (pl.col("escalation") != 0).fill_null(bool(self._index))

    def factors(self, escalation: pl.Series, since: pl.Series, until: int) -> pl.Series:
        """For each policy, what 1 a year on the day `since` is on the day `until`."""
        return self._factors(escalation, since, until).clip(1 / _MOST, _MOST)

    def _factors(self, escalation: pl.Series, since: pl.Series, until: int) -> pl.Series:
        end = pl.Series([until], dtype=pl.Int32)
        years = self._years(end).item() - self._years(since)
        if not isinstance(self._index, IndexLevels):
            return (1 + escalation.fill_null(self._index or 0.0)).pow(years)
        by_index = (self._log_levels(end).item() - self._log_levels(since)).exp()
        return (1 + escalation).pow(years).fill_null(by_index)

    def last_rise(self, day: int) -> int:
        """The day on which the level that holds on `day` was set."""
        return int(self._last_rises(pl.Series([day], dtype=pl.Int32)).item())

    def _years(self, days: pl.Series) -> pl.Series:
        """A clock that goes on by 1 a year: evenly, or all on the day of the rise."""
        if not self._increase_day:
            return pl.Series(days.to_numpy() / DAYS_A_YEAR)
        (month, day), dates = self._increase_day, days.cast(pl.Date).dt
        early = dates.month().cast(pl.Int32) * 32 + dates.day() < month * 32 + day
        return (dates.year() - early.cast(pl.Int32)).cast(pl.Float64)

    def _last_rises(self, days: pl.Series) -> pl.Series:
        if not self._increase_day:
            return days
        years = self._years(days).cast(pl.Int32)
        return pl.select(pl.date(pl.lit(years), *self._increase_day).cast(pl.Int32)).to_series()

    def _log_levels(self, days: pl.Series) -> pl.Series:
        assert isinstance(self._index, IndexLevels)
        logs = np.log(self._index.levels)
        return pl.Series(np.interp(self._last_rises(days).to_numpy(), self._index.days, logs))


def next_rise(amounts: Amounts, day: int) -> int | None:
    """The first after `day`, if the settings give the day of the rise."""
    if not amounts.increase_day:
        return None
    years = (to_date(day).year + ahead for ahead in (0, 1))
    rises = (to_day(date.fromisoformat(f"{year}-{amounts.increase_day}")) for year in years)
    return next(rise for rise in rises if rise > day)
