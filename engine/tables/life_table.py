"""One-year death probabilities: by age, and perhaps by year or by time since selection."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from engine.arrays import Floats

AGES = 151  # older lives count as 150
YearKind = Literal["calendar", "birth"]


class TableError(ValueError):
    """A table cannot be used; the message says why."""


@dataclass(frozen=True)
class LifeTable:
    """Every age from 0 has a rate below 1. Where the source has none, its nearest applies.

    >>> table = LifeTable.from_rates("toy", 60, np.array([0.1, 0.5, 1.0]))
    >>> table.first_age, table.last_age, table.q[59:64, 0].tolist()
    (60, 61, [0.1, 0.1, 0.5, 0.5, 0.5])
    """

    name: str
    first_age: int
    last_age: int
    q: Floats  # [age, year - first_year]; one column if the rates do not change
    first_year: int = 0
    years: YearKind = "calendar"
    # [age at entry, whole years since]; NaN where the ultimate rates in `q` apply.
    select: Floats | None = None

    @classmethod
    def from_rates(
        cls,
        name: str,
        first_age: int,
        rates: Floats,
        first_year: int = 0,
        years: YearKind = "calendar",
    ) -> "LifeTable":
        """`rates` is by age from `first_age`, and perhaps by year; NaN where there is none."""
        columns = [_usable(column, first_age) for column in rates.reshape(len(rates), -1).T]
        q = np.array(
            [rates[np.clip(np.arange(AGES) - age, 0, len(rates) - 1)] for age, rates in columns]
        )
        youngest = min(age for age, _ in columns)
        oldest = max(age + len(rates) - 1 for age, rates in columns)
        return cls(name, youngest, oldest, q.T.copy(), first_year, years)

    def with_select(self, first_age: int, rates: Floats) -> "LifeTable":
        """Lives that enter at ages outside `rates` are on the ultimate rates from the start."""
        _check_probabilities(rates, first_age)
        select = np.full((AGES, rates.shape[1]), np.nan)
        select[first_age : first_age + len(rates)] = np.where(rates < 1, rates, np.nan)
        return replace(self, select=select)

    def rated(self, years: float) -> "LifeTable":
        """Treat each life as `years` older. Between whole ages, the force is interpolated."""
        if not years:
            return self
        select = None if self.select is None else _shifted(self.select, years)
        return replace(
            self,
            first_age=self.first_age - int(years),
            last_age=self.last_age - int(years),
            q=_shifted(self.q, years),
            select=select,
        )


def _shifted(q: Floats, years: float) -> Floats:
    whole, part = divmod(years, 1)
    lower, upper = (np.clip(np.arange(AGES) + int(whole) + step, 0, AGES - 1) for step in (0, 1))
    if not part:
        return q[lower]
    return -np.expm1((1 - part) * np.log1p(-q[lower]) + part * np.log1p(-q[upper]))


def _check_probabilities(rates: Floats, first_age: int) -> None:
    if len(wrong := np.argwhere((rates < 0) | (rates > 1))):
        raise TableError(
            f"the value at age {first_age + wrong[0][0]} is {rates[tuple(wrong[0])]:g}, "
            "which is not a probability"
        )


def _usable(rates: Floats, first_age: int) -> tuple[int, Floats]:
    """The first age and the rates, up to before any q = 1, whose hazard is infinite."""
    known = np.flatnonzero(~np.isnan(rates))
    if not len(known):
        raise TableError("it holds no rates")
    first_age, rates = first_age + int(known[0]), rates[known[0] : known[-1] + 1]
    if len(known) < len(rates):
        raise TableError(f"it has no rate for age {first_age + np.flatnonzero(np.isnan(rates))[0]}")
    _check_probabilities(rates, first_age)
    rates = rates[: np.flatnonzero(np.append(rates, 1) == 1)[0]]
    young = rates[max(0, 10 - first_age) : max(0, 51 - first_age)]
    if not len(rates) or (young > 0.3).any():
        raise TableError("its values are too high to be death rates")
    if rates[-1] == 0 or rates[-1] < np.median(rates):
        raise TableError(
            f"its last rate, {rates[-1]:g}, is too low to apply at all later ages; "
            "death rates should rise with age"
        )
    return first_age, rates
