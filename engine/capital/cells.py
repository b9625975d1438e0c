"""A portfolio reduced to a few hundred cells, so that it can be simulated.

Lives of like expectation and like terms form a cell, which is simulated as n equal lives. Its rates
and payments are chosen to keep every year's expected payment, and n to keep the variance:
n = (sum of values)^2 / (sum of squared values). The most valuable lives are cells of their own.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints, kernel
from engine.capital.payments import YEARS
from engine.capital.portfolio import NOBODY, ON_BOTH, Portfolio, chance_on

SINGLY = 200
_NEGLIGIBLE = 1e-10
_KINDS_AT_ONCE = 10_000


class Cells(NamedTuple):
    """Each stands for `size` single lives or couples."""

    size: Ints
    years: Ints  # after which nothing is paid
    ages: Ints  # [cell, first or second]; the second is NOBODY for single lives
    q: Floats  # [cell, first or second, year]
    # [cell, ON_…, year]: one life's or couple's payment weights, and their sum from that year on.
    weights: Floats
    reserves: Floats
    # Next year's expected deaths among the real lives beyond each cell's `size`.
    other_deaths: float


@dataclass(frozen=True)
class Grouped:
    cells: Cells
    # For each unit: its first entry in the portfolio, its cell, its value and its squared value.
    entry: Ints
    cell: Ints
    value: Floats
    square: Floats

    @property
    def best_estimate(self) -> float:
        return float(self.cells.size @ self.cells.reserves[:, :, 0].sum(axis=1))


def group(book: Portfolio, singly: int = SINGLY, fineness: float = 1.0) -> Grouped:
    alive = _alive(book)
    starts = np.diff(book.unit, prepend=book.unit[:1] - 1) != 0
    entry, unit_of = np.flatnonzero(starts), np.cumsum(starts) - 1
    worth, timing = _values(alive, book.weights, book.first, book.second, book.on, book.terms)
    value, when = (
        np.bincount(unit_of, book.amount * each).astype(np.float64) for each in (worth, timing)
    )
    first, second, count = book.first[entry], book.second[entry], book.count[entry]
    square = np.where(count > 1, worth[entry] ** 2 * book.squares[entry], value**2)

    expectation = alive.sum(axis=1)
    lateness = np.divide(
        when, value * expectation[first], out=np.zeros(len(value)), where=value > 0
    )
    keys = np.array(
        [
            np.floor(6 * fineness * np.sqrt(expectation[first])),
            np.where(second == NOBODY, -1, np.floor(2 * fineness * np.sqrt(expectation[second]))),
            np.round(np.log2(np.clip(lateness, 0.05, 4) / 0.42)),
            np.zeros(len(value)),
        ]
    )
    largest = np.argsort(-np.where(count == 1, value, -np.inf), kind="stable")[
        : min(singly, (count == 1).sum())
    ]
    keys[3, largest] = 1 + np.arange(len(largest))
    cell = np.unique(keys.T, axis=0, return_inverse=True)[1].reshape(-1)

    # Lives whose pensions are worth nothing still die, and need some weight to be given rates.
    share = np.maximum(value, 1e-30)
    total, total_square, lives = (np.bincount(cell, each) for each in (share, square, count))
    size = np.clip(np.round(total**2 / np.maximum(total_square, 1e-300)), 1, lives).astype(np.int64)
    share = share / total[cell]
    survival, payments = _sums(
        alive,
        book.weights,
        book.first,
        book.second,
        book.on,
        book.terms,
        book.amount,
        entry,
        cell[unit_of],
        share,
        len(size),
    )
    ages = np.column_stack(
        [np.round(np.bincount(cell, share * np.floor(book.age[each]))) for each in (first, second)]
    )
    ages[np.bincount(cell, second == NOBODY) > 0, 1] = NOBODY
    real_deaths = float(count @ (2 - alive[first, 1] - alive[second, 1]))
    return Grouped(
        _cells(size, ages.astype(np.int64), survival, payments, real_deaths),
        entry,
        cell,
        value,
        square,
    )


def _alive(book: Portfolio) -> Floats:
    """Each kind's chance of living to each year. In slices, as this is most of a run's memory."""
    # The last row is NOBODY's: a missing partner counts as one who never dies.
    alive = np.ones((len(book.age) + 1, YEARS + 1))
    for first in range(0, len(book.age), _KINDS_AT_ONCE):
        kinds = slice(first, first + _KINDS_AT_ONCE)
        some = replace(book, table=book.table[kinds], age=book.age[kinds])
        np.cumprod(some.yearly_survival(), axis=1, out=alive[:-1][kinds, 1:])
    return alive


def _cells(size: Ints, ages: Ints, survival: Floats, payments: Floats, real_deaths: float) -> Cells:
    def ratio(top: Floats, bottom: Floats) -> Floats:
        return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))

    q = np.clip(1 - ratio(survival[:, :, 1:], survival[:, :, :-1]), 0, 1)
    statuses = np.concatenate([survival, survival.prod(axis=1, keepdims=True)], axis=1)
    payments = payments / size[:, None, None]
    to_come = np.cumsum(payments[:, :, ::-1], axis=2)[:, :, ::-1]
    matters = np.abs(to_come).sum(axis=1) > _NEGLIGIBLE * np.abs(to_come[:, :, 0]).sum(
        axis=1, keepdims=True
    )
    years = np.maximum(matters.sum(axis=1) - 1, 1)
    other_deaths = max(0.0, real_deaths - float(size @ q[:, :, 0].sum(axis=1)))
    return Cells(
        size, years, ages, q, ratio(payments, statuses), ratio(to_come, statuses), other_deaths
    )


@kernel
def _values(
    alive: Floats, weights: Floats, first: Ints, second: Ints, on: Ints, terms: Ints
) -> Floats:
    """For 1 a year: each annuity's value, and the same with each payment times its year."""
    sums = np.zeros((2, len(on)))
    for row in range(len(on)):
        for year in range(YEARS + 1):
            value = weights[terms[row], year] * chance_on(
                alive, first[row], second[row], on[row], year
            )
            sums[0, row] += value
            sums[1, row] += value * year
    return sums


@kernel
def _sums(
    alive: Floats,
    weights: Floats,
    first: Ints,
    second: Ints,
    on: Ints,
    terms: Ints,
    amount: Floats,
    entry: Ints,
    cell_of: Ints,
    share: Floats,
    cells: int,
) -> tuple[Floats, Floats]:
    survival, payments = np.zeros((cells, 2, YEARS + 1)), np.zeros((cells, ON_BOTH + 1, YEARS + 1))
    for unit, row in enumerate(entry):
        for year in range(YEARS + 1):
            survival[cell_of[row], 0, year] += share[unit] * alive[first[row], year]
            survival[cell_of[row], 1, year] += share[unit] * alive[second[row], year]
    for row in range(len(on)):
        for year in range(YEARS + 1):
            chance = chance_on(alive, first[row], second[row], on[row], year)
            payments[cell_of[row], on[row], year] += (
                amount[row] * weights[terms[row], year] * chance
            )
    return survival, payments
