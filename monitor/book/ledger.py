"""Exposure, deaths and expected deaths for each row and day.

Each quantity is kept as its change from the day before, so a life costs a write for each change
of its rate and not for each day. The numbers are 128-bit fixed point: taking a life out restores
every bit, sums do not depend on order, and no real amounts can overflow.
"""

import numba
import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Floats, Ints, kernel
from engine.tables.life_table import AGES
from monitor.book.birthdays import age_on, birthday
from monitor.book.rates import AGE_FLAGS, Rows, Tables, force_from, row_at
from monitor.book.sizes import UNITS, SizeLedger
from monitor.dates import DAYS_A_YEAR

Words = NDArray[np.uint64]

# Where each quantity sits among a day's words; a fixed-point number takes two.
_LIVES, _DEATHS, _EXPECTED, _EXPECTED_AMOUNT, _DEATHS_AMOUNT, _SQUARE = 0, 1, 2, 4, 6, 8
_WORDS = 10
# Squared amounts are scaled down to fit.
_SQUARE_UNIT = 2.0**34
_SPELL = ["new_life", "group", "birth_date", "entry", "first", "last", "died"]
# Runs of days are worked out and written in turns, so that the waits for memory overlap.
_RUNS_AT_ONCE = 512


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
        self.sizes = SizeLedger(origin, horizon)

    def post(self, spells: pl.DataFrame, sign: int, rows: Rows) -> None:
        """Add the spells (`sign` 1) or take them out (-1)."""
        if (needed := len(rows.table)) > len(self._changes):
            grown = np.zeros((needed + needed // 4, *self._changes.shape[1:]), dtype=np.uint64)
            grown[: len(self._changes)] = self._changes
            self._changes = grown
        size, within_size = self.sizes.place(spells["amount"], len(self._changes))
        if spells.is_empty():
            return
        columns = [*(spells[name].to_numpy() for name in _SPELL), size]
        _post(
            self._changes,
            self._flagged,
            (self.sizes.changes, self.sizes.next_month),
            tuple(column.astype(np.int32) for column in columns),
            spells["amount"].to_numpy(writable=True),
            within_size,
            sign,
            self._origin,
            self._horizon,
            self._tables,
            rows,
            np.empty((_RUNS_AT_ONCE, 4), np.int64),
            np.empty((_RUNS_AT_ONCE, 3)),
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


# It allocates nothing, and counting references to its arrays would take a third of its time.
@numba.njit(cache=True, nogil=True, _nrt=False)  # type: ignore[untyped-decorator]
def _post(
    changes: Words,
    flagged: Ints,
    by_size: tuple[Ints, Ints],
    spells: tuple[NDArray[np.int32], ...],
    amounts: Floats,
    within_size: Floats,
    sign: int,
    origin: int,
    horizon: int,
    tables: Tables,
    rows: Rows,
    runs: Ints,
    values: Floats,
) -> None:
    new_lives, groups, births, entries, firsts, lasts, deaths, sizes = spells
    seen = waiting = 0
    for index in range(len(amounts)):
        if new_lives[index]:
            seen = 0
        birth, last, amount = births[index], lasts[index], amounts[index]
        day, stop = max(firsts[index], origin), min(last, horizon) + 1
        if day >= stop:
            continue
        age = age_on(birth, day)
        while day < stop:
            row = row_at(rows, groups[index], age)
            force, until = force_from(tables, rows.table[row], birth, entries[index], age, day)
            runs[waiting, 0], runs[waiting, 1] = row, day - origin
            runs[waiting, 2], runs[waiting, 3] = min(until, stop) - origin, sizes[index]
            values[waiting, 0] = rows.multiplier[row] * force / DAYS_A_YEAR
            values[waiting, 1], values[waiting, 2] = amount, within_size[index]
            waiting += 1
            if waiting == _RUNS_AT_ONCE:
                _write(changes, by_size, runs, values, sign)
                waiting = 0
            flags = tables.flags[rows.table[row], min(age, AGES - 1)] & ~seen
            if flags:
                for flag in range(len(flagged)):
                    flagged[flag, day - origin] += sign * (flags >> flag & 1)
            seen, day, age = seen | flags, until, age + (until == birthday(birth, age + 1))
        if deaths[index] and last <= horizon:
            for edge, step in ((last - origin, sign), (last - origin + 1, -sign)):
                changes[row, edge, _DEATHS] += np.uint64(step)
                _add(changes, row, edge, _DEATHS_AMOUNT, amount, step)
    _write(changes, by_size, runs[:waiting], values, sign)


@kernel
def _write(
    changes: Words, by_size: tuple[Ints, Ints], runs: Ints, values: Floats, sign: int
) -> None:
    """A run is a row, a first day, the day after its last, and a size.

    Its values are the rate, the amount, and the amount's place within its size.
    """
    sampled, next_month = by_size
    for run in range(len(runs)):
        row, rate, amount = runs[run, 0], values[run, 0], values[run, 1]
        up, down = (runs[run, 1], runs[run, 2]) if sign > 0 else (runs[run, 2], runs[run, 1])
        expected, placed = int(rate * UNITS), int(rate * values[run, 2] * UNITS)
        for day, step in ((up, 1), (down, -1)):
            sampled[row, runs[run, 3], next_month[day], 0] += step * expected
            sampled[row, runs[run, 3], next_month[day], 1] += step * placed
            changes[row, day, _LIVES] += np.uint64(step)
            _add(changes, row, day, _EXPECTED, rate, step)
            _add(changes, row, day, _EXPECTED_AMOUNT, rate * amount, step)
            _add(changes, row, day, _SQUARE, rate * amount**2 / _SQUARE_UNIT, step)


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
