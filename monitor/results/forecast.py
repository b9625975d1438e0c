"""Deaths that the basis expects in the next year among the lives now in force."""

import math

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints, kernel
from monitor.book.birthdays import age_on, birthday
from monitor.results.in_force import InForce
from monitor.results.reading import Reading


def expected_next_year(reading: Reading, book: InForce) -> list[float]:
    """One figure for each cohort. A death goes to the age band in which it would happen."""
    by_row = np.zeros(reading.rows)
    _add_expected(
        by_row,
        book.lives.cast(pl.Int64).to_numpy(order="c", writable=True),
        book.day + 1,
        reading.grouping.sex_of_groups(),
        reading.rates.daily_hazard,
        reading.grouping.band_of_age,
    )
    return [math.fsum(by_row[cohort.rows]) for cohort in reading.cohorts]


@kernel
def _add_expected(
    by_row: Floats, cells: Ints, first_day: int, sex: Ints, hazard: Floats, band_of_age: Ints
) -> None:
    bands, oldest = band_of_age[-1] + 1, len(band_of_age) - 1
    for group, birth, days, count in cells:
        day, age, alive = first_day, age_on(birth, first_day), float(count)
        while day < first_day + days:
            until, rated = min(birthday(birth, age + 1), first_day + days), min(age, oldest)
            dying = -alive * math.expm1(-hazard[sex[group], rated] * (until - day))
            by_row[group * bands + band_of_age[rated]] += dying
            day, age, alive = until, age + 1, alive - dying
