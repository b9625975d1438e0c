"""The basis, packed into arrays, and the force of mortality that it gives a life on a day."""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints, inlined, kernel
from engine.tables.improvement import FIRST_YEAR
from engine.tables.life_table import AGES
from monitor.book.birthdays import age_on, birthday, new_year, year_of
from monitor.book.grouping import Grouping
from monitor.settings.basis import Basis

OLDEST_PLAUSIBLE_AGE = 110
AGE_FLAGS = ["lives_outside_table", "lives_of_implausible_age"]
# Improvement run backwards can take q to 1, whose force is infinite.
_HIGHEST_Q = 0.9999

_FIRST_YEAR, _YEARS, _BY_BIRTH, _SELECT_YEARS, _IMPROVES = range(5)


class Tables(NamedTuple):
    """The first index of each is the table."""

    shape: Ints  # the five numbers named above
    q: Floats  # by age and year
    force: Floats  # the same as a force of mortality
    select: Floats  # by age at entry and duration
    factors: Floats  # by age and calendar year
    flags: Ints  # by age; bit i is set where AGE_FLAGS[i] applies


class Rows(NamedTuple):
    """The table and multiplier of each ledger row."""

    table: Ints
    multiplier: Floats
    band_of_age: Ints


class Rates:
    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._mortalities = basis.mortalities
        tables = [each.table for each in self._mortalities]
        selects = [np.empty((AGES, 0)) if t.select is None else t.select for t in tables]
        factors = [
            np.empty((AGES, 0)) if m.factors is None else m.factors for m in self._mortalities
        ]
        shape = [
            [t.first_year, t.q.shape[1], t.years == "birth", s.shape[1], f.size > 0]
            for t, s, f in zip(tables, selects, factors, strict=True)
        ]
        ages = np.arange(AGES)
        outside = np.array([(ages < t.first_age) | (ages > t.last_age) for t in tables])
        q = _stacked([table.q for table in tables])
        self.tables = Tables(
            np.array(shape, dtype=np.int64),
            q,
            -np.log1p(-q),
            _stacked(selects),
            _stacked(factors),
            outside + 2 * (ages > OLDEST_PLAUSIBLE_AGE),
        )
        self.by_age_alone = all(t.q.shape[1] == 1 for t in tables) and not self.tables.factors.size
        self.select_years: int = self.tables.select.shape[2]

    def for_cohort(self, sex: str, key: dict[str, str]) -> tuple[int, float]:
        mortality, multiplier = self._basis.for_cohort(key | {"sex": sex})
        return next(n for n, each in enumerate(self._mortalities) if each is mortality), multiplier

    def for_rows(self, grouping: Grouping) -> Rows:
        chosen = [self.for_cohort(sex, grouping.key(c)) for sex, c in grouping.row_cohorts()]
        return Rows(
            np.array([table for table, _ in chosen], dtype=np.int64),
            np.array([multiplier for _, multiplier in chosen], dtype=np.float64),
            grouping.band_of_age,
        )


def _stacked(arrays: list[Floats]) -> Floats:
    stack = np.zeros((len(arrays), AGES, max(array.shape[1] for array in arrays)))
    for layer, array in zip(stack, arrays, strict=True):
        layer[:, : array.shape[1]] = array
    return stack


@inlined
def row_at(rows: Rows, group: int, age: int) -> int:
    return int(group * (rows.band_of_age[-1] + 1) + rows.band_of_age[min(age, AGES - 1)])


@inlined
def _yearly_force(
    tables: Tables, table: int, age: int, year: int, born: int, select_q: float
) -> float:
    """`select_q` is NaN where the ultimate rate applies. Other years take the nearest."""
    age, q = min(age, AGES - 1), select_q
    if math.isnan(q):
        column = (born if tables.shape[table, _BY_BIRTH] else year) - tables.shape[
            table, _FIRST_YEAR
        ]
        column = max(0, min(column, tables.shape[table, _YEARS] - 1))
        if not tables.shape[table, _IMPROVES]:
            return float(tables.force[table, age, column])
        q = tables.q[table, age, column]
    if tables.shape[table, _IMPROVES]:
        column = max(0, min(year - FIRST_YEAR, tables.factors.shape[2] - 1))
        q = min(q * tables.factors[table, age, column], _HIGHEST_Q)
    return -math.log1p(-q)


@inlined
def force_from(
    tables: Tables, table: int, birth: int, entry: int, age: int, day: int
) -> tuple[float, int]:
    """The yearly force on `day`, and the first day on which it or the age may be different."""
    until, year, select_q = birthday(birth, age + 1), year_of(day), math.nan
    by_calendar = tables.shape[table, _YEARS] > 1 and not tables.shape[table, _BY_BIRTH]
    if by_calendar or tables.shape[table, _IMPROVES]:
        until = min(until, new_year(year + 1))
    if tables.shape[table, _SELECT_YEARS]:
        duration = age_on(entry, day)
        if day < entry:
            until = min(until, entry)
        elif duration < tables.shape[table, _SELECT_YEARS]:
            select_q = tables.select[table, min(age_on(birth, entry), AGES - 1), duration]
            until = min(until, birthday(entry, duration + 1))
    return _yearly_force(tables, table, age, year, year_of(birth), select_q), until


@kernel
def force_at(tables: Tables, table: int, age: int, year: int, born: int) -> float:
    """On the ultimate rates."""
    return _yearly_force(tables, table, age, year, born, math.nan)
