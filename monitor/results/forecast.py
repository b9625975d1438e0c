"""Deaths that the basis expects in the next year among the lives now in force."""

import math

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints, kernel
from monitor.book.birthdays import age_on
from monitor.book.rates import DAYS_A_YEAR, Rows, Tables, force_from, row_at
from monitor.results.in_force import InForce
from monitor.results.reading import Reading


def expected_next_year(reading: Reading, book: InForce) -> list[float]:
    """One figure for each cohort. A death goes to the age band in which it would happen."""
    by_row = np.zeros(len(reading.rows.table))
    cells = book.lives.cast(pl.Int64).to_numpy(order="c", writable=True)
    _add_expected(by_row, cells, book.day + 1, reading.rates.tables, reading.rows)
    return [math.fsum(by_row[cohort.rows]) for cohort in reading.cohorts]


@kernel
def _add_expected(by_row: Floats, cells: Ints, first_day: int, tables: Tables, rows: Rows) -> None:
    for group, birth, entry, days, count in cells:
        day, alive = first_day, float(count)
        while day < first_day + days:
            age = age_on(birth, day)
            row = row_at(rows, group, age)
            force, until = force_from(tables, rows.table[row], birth, entry, age, day)
            years = (min(until, first_day + days) - day) / DAYS_A_YEAR
            dying = -alive * math.expm1(-rows.multiplier[row] * force * years)
            by_row[row] += dying
            day, alive = until, alive - dying
