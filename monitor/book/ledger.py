"""Exposure, deaths and expected deaths for each row and day.

Each quantity is kept as its change from the day before, so a life costs a write for each
birthday and not for each day. The numbers are 128-bit fixed point: taking a life out restores
every bit, sums do not depend on order, and no real amounts can overflow.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Floats, Ints, kernel
from monitor.book.birthdays import age_on, birthday
from monitor.book.rates import AGE_FLAGS, Rates

Words = NDArray[np.uint64]

# Where each quantity sits among a day's eight words; a fixed-point number takes two.
_LIVES, _DEATHS, _EXPECTED, _EXPECTED_AMOUNT, _DEATHS_AMOUNT = 0, 1, 2, 4, 6
_WORDS = 8


@dataclass(frozen=True)
class Experience:
    """One value for each day from the start."""

    lives: Floats
    deaths: Floats
    expected: Floats
    expected_amount: Floats
    deaths_amount: Floats


class Ledger:
    def __init__(self, start: int, horizon: int, rates: Rates, band_of_age: Ints) -> None:
        self._start = start
        self._horizon = horizon
        self._rates = rates
        self._band_of_age = band_of_age
        days = horizon - start + 2
        self._changes: Words = np.zeros((0, days, _WORDS), dtype=np.uint64)
        # Lives counted on the first day that each flag applies to them.
        self._flagged: Ints = np.zeros((len(AGE_FLAGS), days), dtype=np.int64)

    def post(self, spells: pl.DataFrame, sign: int, rows: int) -> None:
        """Add the spells (`sign` 1) or take them out (-1)."""
        if rows > len(self._changes):
            grown = np.zeros((rows + rows // 4, *self._changes.shape[1:]), dtype=np.uint64)
            grown[: len(self._changes)] = self._changes
            self._changes = grown
        new_life = pl.col("life").ne_missing(pl.col("life").shift())
        table = spells.select(new_life, "group", "sex", "birth_date", "first", "last", "died")
        _post(
            self._changes,
            self._flagged,
            table.cast(pl.Int64).to_numpy(order="c", writable=True),
            spells["amount"].to_numpy(writable=True),
            sign,
            self._start,
            self._horizon,
            self._rates.daily_hazard,
            self._rates.flags,
            self._band_of_age,
        )

    def experience(self, rows: list[int], through: int) -> Experience:
        """The rows added together."""
        if through > self._horizon:
            raise ValueError("the ledger ends before that day")
        days = through - self._start + 1
        return Experience(*_daily(self._changes, np.array(rows, dtype=np.int64), days))

    def flagged(self, through: int) -> dict[str, int]:
        counts = self._flagged[:, : through - self._start + 1].sum(axis=1)
        return dict(zip(AGE_FLAGS, counts.tolist(), strict=True))


@kernel
def _post(
    changes: Words,
    flagged: Ints,
    spells: Ints,
    amounts: Floats,
    sign: int,
    start: int,
    horizon: int,
    hazard: Floats,
    flags: Ints,
    band_of_age: Ints,
) -> None:
    bands, oldest = band_of_age[-1] + 1, len(band_of_age) - 1
    seen = 0
    for index in range(len(spells)):
        new_life, group, sex, birth, first, last, died = spells[index]
        if new_life:
            seen = 0
        day, stop = max(first, start), min(last, horizon) + 1
        if day >= stop:
            continue
        amount, age = amounts[index], age_on(birth, day)
        while day < stop:
            until, rated = min(birthday(birth, age + 1), stop), min(age, oldest)
            row, rate = group * bands + band_of_age[rated], hazard[sex, rated]
            for edge, step in ((day, sign), (until, -sign)):
                changes[row, edge - start, _LIVES] += np.uint64(step)
                _add(changes, row, edge - start, _EXPECTED, rate, step)
                _add(changes, row, edge - start, _EXPECTED_AMOUNT, rate * amount, step)
            for flag in range(len(flagged)):
                flagged[flag, day - start] += sign * ((flags[sex, rated] & ~seen) >> flag & 1)
            seen |= flags[sex, rated]
            day, age = until, age + 1
        if died and last <= horizon:
            for edge, step in ((last, sign), (last + 1, -sign)):
                changes[row, edge - start, _DEATHS] += np.uint64(step)
                _add(changes, row, edge - start, _DEATHS_AMOUNT, amount, step)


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
def _daily(changes: Words, rows: Ints, days: int) -> Floats:
    values = np.empty((5, days))
    total = np.zeros(_WORDS, dtype=np.uint64)
    for day in range(days):
        for row in rows:
            for word in range(_WORDS):
                total[word] += changes[row, day, word]
            for at in (_EXPECTED, _EXPECTED_AMOUNT, _DEATHS_AMOUNT):
                total[at] += np.uint64(total[at + 1] < changes[row, day, at + 1])
        values[0, day], values[1, day] = total[_LIVES], total[_DEATHS]
        for at in (_EXPECTED, _EXPECTED_AMOUNT, _DEATHS_AMOUNT):
            values[1 + at // 2, day] = total[at] + total[at + 1] * 2.0**-64
    return values
