"""How each ledger row's expected deaths divide among the sexes and ages of a model by cause.

As in the ledger, changes from day to day are kept in fixed point, so that removal is exact. One
word is enough here, as only ratios are taken.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Ints, kernel
from engine.tables.life_table import AGES
from monitor.book.birthdays import age_on, birthday
from monitor.book.grouping import SEXES, Grouping
from monitor.book.rates import Rows, Tables, force_from, row_at
from monitor.settings.causes import CauseModel

# For a yearly force. It leaves room for two billion expected deaths a year.
_UNITS = 2.0**32
_SPELL = ["group", "birth_date", "entry", "first", "last"]

# A multiple of each day's expected deaths, for each of the model's cells that has any.
ByCell = dict[int, Ints]


class Mix:
    """A *stretch* is a run of ages within one age band and one of the model's age groups."""

    def __init__(
        self, origin: int, horizon: int, tables: Tables, grouping: Grouping, model: CauseModel
    ) -> None:
        self._origin, self._horizon, self._tables = origin, horizon, tables
        self._bands = grouping.bands
        _, first_ages, self._stretch_of_age = np.unique(
            grouping.band_of_age + model.group_of_age, return_index=True, return_inverse=True
        )
        self._band = grouping.band_of_age[first_ages]
        self._cells = {sex: model.cells(n, first_ages) for n, sex in enumerate(SEXES)}
        self._changes = np.zeros((0, len(first_ages), horizon - origin + 2), dtype=np.int64)

    def post(self, spells: pl.DataFrame, sign: int, rows: Rows) -> None:
        if (groups := len(rows.table) // self._bands) > len(self._changes):
            grown = np.zeros((groups + groups // 4, *self._changes.shape[1:]), dtype=np.int64)
            grown[: len(self._changes)] = self._changes
            self._changes = grown
        if len(spells):
            columns = tuple(spells[name].to_numpy().astype(np.int32) for name in _SPELL)
            within = self._origin, self._horizon
            _post(self._changes, self._stretch_of_age, columns, sign, within, self._tables, rows)

    def by_cell(self, sex_of_row: dict[int, str], through: int) -> ByCell:
        """The rows added together."""
        summed: ByCell = {}
        for row, sex in sex_of_row.items():
            group, band = divmod(row, self._bands)
            for stretch in np.flatnonzero(self._band == band):
                cell = int(self._cells[sex][stretch])
                changes = self._changes[group, stretch, : through - self._origin + 1]
                summed[cell] = summed.get(cell, 0) + changes
        return {cell: np.cumsum(summed[cell]) for cell in sorted(summed) if summed[cell].any()}


@kernel
def _post(
    changes: Ints,
    stretch_of_age: Ints,
    spells: tuple[NDArray[np.int32], ...],
    sign: int,
    within: tuple[int, int],
    tables: Tables,
    rows: Rows,
) -> None:
    groups, births, entries, firsts, lasts = spells
    origin, horizon = within
    for index in range(len(groups)):
        group, birth = groups[index], births[index]
        day, stop = max(firsts[index], origin), min(lasts[index], horizon) + 1
        age = age_on(birth, day) if day < stop else 0
        while day < stop:
            row, stretch = row_at(rows, group, age), stretch_of_age[min(age, AGES - 1)]
            force, until = force_from(tables, rows.table[row], birth, entries[index], age, day)
            units = sign * round(rows.multiplier[row] * force * _UNITS)
            changes[group, stretch, day - origin] += units
            changes[group, stretch, min(until, stop) - origin] -= units
            day, age = until, age + (until == birthday(birth, age + 1))
