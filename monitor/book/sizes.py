"""How each ledger row's expected deaths divide by size of pension, whatever the cohorts are.

A *size* is a range of amounts from one power of two to the next. Only shares are wanted, and they
move slowly, so the book is sampled on the first day of each month. As in the ledger, changes are
kept in fixed point, so that removal is exact.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints

# For a day's expected deaths. It leaves room for half a million of them.
UNITS = 2.0**44
# The size of a pension of nothing.
NO_AMOUNT = -1000


def sizes_of(amounts: Floats) -> Ints:
    """The whole part of the logarithm to base 2."""
    return np.where(amounts > 0, np.frexp(amounts)[1] - 1, NO_AMOUNT).astype(np.int64)


@dataclass(frozen=True)
class SizeSamples:
    sizes: Ints  # in order
    first_days: Ints  # of each month, from the ledger's first day
    # By row, size and month: the change in the daily expected deaths, and in the same with each
    # life weighted by the fractional part of its logarithm.
    changes: Ints

    def of_rows(self, rows: list[int]) -> Ints:
        return np.asarray(self.changes[rows].sum(axis=0).cumsum(axis=1))


class SizeLedger:
    """The ledger writes to `changes` as it posts."""

    def __init__(self, origin: int, horizon: int) -> None:
        days = np.arange(origin, horizon + 2)
        months = days.astype("datetime64[D]").astype("datetime64[M]")
        self._first_days = days[np.unique(months, return_index=True)[1]]
        # For each day, the first month that is sampled on or after it.
        self.next_month: Ints = np.searchsorted(self._first_days, days)
        self.changes: Ints = np.zeros((0, 0, len(self._first_days) + 1, 2), dtype=np.int64)
        self._columns: dict[int, int] = {}

    def place(self, amounts: pl.Series, rows: int) -> tuple[Ints, Floats]:
        """Each amount's column, and its place within its size from 0 to 1. It makes room."""
        sizes = sizes_of(amounts.to_numpy())
        column_of = np.zeros(-2 * NO_AMOUNT, dtype=np.int64)
        for size in np.flatnonzero(np.bincount(sizes - NO_AMOUNT)).tolist():
            column_of[size] = self._columns.setdefault(size + NO_AMOUNT, len(self._columns))
        shape = self.changes.shape
        if rows > shape[0] or len(self._columns) > shape[1]:
            grown = np.zeros((max(rows, shape[0]), len(self._columns), *shape[2:]), dtype=np.int64)
            grown[: shape[0], : shape[1]] = self.changes
            self.changes = grown
        # By polars, whose logarithm of a number never depends on its place in the column.
        within = np.where(sizes == NO_AMOUNT, 0, amounts.log(2).to_numpy() - sizes)
        return column_of[sizes - NO_AMOUNT], within

    def samples(self, through: int) -> SizeSamples:
        """A copy."""
        sizes, first_days = sorted(self._columns), self._first_days[self._first_days <= through]
        columns = [self._columns[size] for size in sizes]
        changes = self.changes[:, :, : len(first_days)][:, columns]
        return SizeSamples(np.array(sizes, dtype=np.int64), first_days, changes)
