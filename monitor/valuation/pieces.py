"""Part of a book, built once and then valued at any number of levels of mortality."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats, Ints
from engine.capital.portfolio import NOBODY, ON_FIRST, ON_SECOND, Portfolio
from engine.tables.life_table import AGES


class Levels(NamedTuple):
    """Mortality against the basis, by row: a factor on q, after any on the force."""

    on_q: Floats
    on_force: Floats | None = None

    def applied(self, q: Floats, rows: Ints) -> Floats:
        if self.on_force is not None:
            q = 1 - (1 - q) ** self.on_force[rows]
        return np.asarray(np.minimum(q * self.on_q[rows], 1))


@dataclass(frozen=True)
class Piece:
    """A *row* is a group at one age band, as in the ledger."""

    # On the basis, and as if every death had been reported.
    _book: Portfolio
    # For each of the book's tables and each age.
    _row_of: Ints
    # For each row, the time for which its deaths are not known yet.
    _unreported_years: Floats

    def at(self, levels: Levels | None = None) -> Portfolio:
        book = self._book
        q = book.q if levels is None else levels.applied(book.q, self._row_of)
        now = self._now()
        # Some of those thought to be alive have died, and are not reported yet.
        alive = np.append((1 - q[now]) ** self._unreported_years[self._row_of[now]], 1.0)
        scale = np.where(book.on == ON_SECOND, 1, alive[book.first]) * np.where(
            book.on == ON_FIRST, 1, alive[book.second]
        )
        return replace(book, q=q, amount=book.amount * scale, squares=book.squares * scale**2)

    def reaching(self, rows: NDArray[np.bool_]) -> Ints:
        """The entries with a life that is in one of the rows, or will be."""
        if not rows[self._row_of[:, 0].min() : self._row_of[:, -1].max() + 1].any():
            return np.empty(0, dtype=np.int64)
        ahead = np.logical_or.accumulate(rows[self._row_of][:, ::-1], axis=1)[:, ::-1]
        kinds = np.append(ahead[self._now()], False)
        return np.flatnonzero(kinds[self._book.first] | kinds[self._book.second])

    def only(self, entries: Ints) -> "Piece":
        book = self._book
        pairs = np.array([book.first[entries], book.second[entries]])
        kinds, pairs[pairs != NOBODY] = np.unique(pairs[pairs != NOBODY], return_inverse=True)
        tables, table = np.unique(book.table[kinds], return_inverse=True)
        own = ("unit", "on", "terms", "amount", "count", "squares")
        book = replace(
            book,
            q=book.q[tables],
            table=table,
            age=book.age[kinds],
            first=pairs[0],
            second=pairs[1],
            **{name: getattr(book, name)[entries] for name in own},
        )
        return Piece(book, self._row_of[tables], self._unreported_years)

    def _now(self) -> tuple[Ints, Ints]:
        return self._book.table, np.minimum(self._book.age.astype(np.int64), AGES - 1)
