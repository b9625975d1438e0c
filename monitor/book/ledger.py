"""Exposure, deaths and expected deaths for each row and day.

Each quantity is kept as its change from the day before, so a life costs a write for each change
of its rate and not for each day. The numbers are 128-bit fixed point: taking a life out restores
every bit, sums do not depend on order, and no real amounts can overflow.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Floats, Ints, kernel
from engine.tables.life_table import AGES
from monitor.book.birthdays import age_on
from monitor.book.rates import AGE_FLAGS, Rows, Tables, force_from, row_at
from monitor.dates import DAYS_A_YEAR

Words = NDArray[np.uint64]

# Where each quantity sits among a day's words; a fixed-point number takes two.
_LIVES, _DEATHS, _EXPECTED, _EXPECTED_AMOUNT, _DEATHS_AMOUNT, _SQUARE = 0, 1, 2, 4, 6, 8
_WORDS = 10
# Squared amounts are scaled down to fit.
_SQUARE_UNIT = 2.0**34


class Experience:
    """One value of each quantity for each day. Exposure is in days, and includes grouped cells."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.lives, self.deaths, self.expected = values[:3]
        self.expected_amount, self.deaths_amount = values[3:5]
        # Lives' expected deaths before any allowance, times 1, the amount and its square.
        self.unscaled_square, self.unscaled_amount, self.unscaled = values[5:8]
        self.exposure = values[8]

    @classmethod
    def zeros(cls, days: int) -> "Experience":
        return cls(np.zeros((9, days)))

    def __getitem__(self, days: slice) -> "Experience":
        return Experience(self.values[:, days])

    def add_cells(self, cells: pl.DataFrame) -> None:
        day = cells["day"].to_numpy()
        np.add.at(self.deaths, day, cells["deaths"].to_numpy())
        np.add.at(self.expected, day, cells["expected"].to_numpy())
        np.add.at(self.exposure, day, cells["exposure"].to_numpy() * DAYS_A_YEAR)

    def scale_expected(self, level: float | Floats) -> None:
        self.expected[:] *= level
        self.expected_amount[:] *= level


class Ledger:
    def __init__(self, origin: int, horizon: int, tables: Tables) -> None:
        self._origin = origin
        self._horizon = horizon
        self._tables = tables
        days = horizon - origin + 2
        self._changes: Words = np.zeros((0, days, _WORDS), dtype=np.uint64)
        # Lives counted on the first day that each flag applies to them.
        self._flagged: Ints = np.zeros((len(AGE_FLAGS), days), dtype=np.int64)

    def post(self, spells: pl.DataFrame, sign: int, rows: Rows) -> None:
        """Add the spells (`sign` 1) or take them out (-1)."""
        if (needed := len(rows.table)) > len(self._changes):
            grown = np.zeros((needed + needed // 4, *self._changes.shape[1:]), dtype=np.uint64)
            grown[: len(self._changes)] = self._changes
            self._changes = grown
        new_life = pl.col("life").ne_missing(pl.col("life").shift())
        table = spells.select(new_life, "group", "birth_date", "entry", "first", "last", "died")
        _post(
            self._changes,
            self._flagged,
            table.cast(pl.Int64).to_numpy(order="c", writable=True),
            spells["amount"].to_numpy(writable=True),
            sign,
            self._origin,
            self._horizon,
            self._tables,
            rows,
        )

    def experience(self, rows: list[int], through: int) -> Experience:
        """The rows added together."""
        if through > self._horizon:
            raise ValueError("the ledger ends before that day")
        daily = Experience.zeros(through - self._origin + 1)
        _sum_changes(daily.values, self._changes, np.array(rows, dtype=np.int64))
        daily.exposure[:], daily.unscaled[:] = daily.lives, daily.expected
        daily.unscaled_amount[:] = daily.expected_amount
        daily.unscaled_square[:] *= _SQUARE_UNIT
        return daily

    def flagged(self, through: int) -> dict[str, int]:
        counts = self._flagged[:, : through - self._origin + 1].sum(axis=1)
        return dict(zip(AGE_FLAGS, counts.tolist(), strict=True))


@kernel
def _post(
    changes: Words,
    flagged: Ints,
    spells: Ints,
    amounts: Floats,
    sign: int,
    origin: int,
    horizon: int,
    tables: Tables,
    rows: Rows,
) -> None:
    seen = 0
    for index in range(len(spells)):
        new_life, group, birth, entry, first, last, died = spells[index]
        if new_life:
            seen = 0
        day, stop = max(first, origin), min(last, horizon) + 1
        if day >= stop:
            continue
        amount = amounts[index]
        while day < stop:
            age = age_on(birth, day)
            row = row_at(rows, group, age)
            force, until = force_from(tables, rows.table[row], birth, entry, age, day)
            rate, until = rows.multiplier[row] * force / DAYS_A_YEAR, min(until, stop)
            for edge, step in ((day, sign), (until, -sign)):
                changes[row, edge - origin, _LIVES] += np.uint64(step)
                _add(changes, row, edge - origin, _EXPECTED, rate, step)
                _add(changes, row, edge - origin, _EXPECTED_AMOUNT, rate * amount, step)
                _add(changes, row, edge - origin, _SQUARE, rate * amount**2 / _SQUARE_UNIT, step)
            flags = tables.flags[rows.table[row], min(age, AGES - 1)]
            for flag in range(len(flagged)):
                flagged[flag, day - origin] += sign * ((flags & ~seen) >> flag & 1)
            seen, day = seen | flags, until
        if died and last <= horizon:
            for edge, step in ((last, sign), (last + 1, -sign)):
                changes[row, edge - origin, _DEATHS] += np.uint64(step)
                _add(changes, row, edge - origin, _DEATHS_AMOUNT, amount, step)


@kernel
def _add(changes: Words, row: int, day: int, at: int, value: float, sign: int) -> None:
    """Words wrap round, which makes the pair a two's-complement number."""
    whole = np.uint64(value)
    fraction = np.uint64((value - whole) * 2.0**64)
    before = changes[row, day, at + 1]
    if sign > 0:
        changes[row, day, at + 1] = before + fraction
        changes[row, day, at] += whole + np.uint64(before + fraction < before)
    else:
        changes[row, day, at + 1] = before - fraction
        changes[row, day, at] -= whole + np.uint64(before < fraction)


@kernel
def _sum_changes(values: Floats, changes: Words, rows: Ints) -> None:
    total = np.zeros(_WORDS, dtype=np.uint64)
    for day in range(values.shape[1]):
        for row in rows:
            for word in range(_WORDS):
                total[word] += changes[row, day, word]
            for at in (_EXPECTED, _EXPECTED_AMOUNT, _DEATHS_AMOUNT, _SQUARE):
                total[at] += np.uint64(total[at + 1] < changes[row, day, at + 1])
        values[0, day], values[1, day] = total[_LIVES], total[_DEATHS]
        for at in (_EXPECTED, _EXPECTED_AMOUNT, _DEATHS_AMOUNT, _SQUARE):
            values[1 + at // 2, day] = total[at] + total[at + 1] * 2.0**-64
