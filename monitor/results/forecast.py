"""Deaths that the basis expects in the next year among the lives now in force."""

import math

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints, kernel
from engine.inference.beta_binomial import Beta
from monitor.book.birthdays import age_on
from monitor.book.rates import Rows, Tables, force_from, row_at
from monitor.dates import DAYS_A_YEAR
from monitor.results.in_force import InForce
from monitor.results.reading import CohortReading, Json, Reading

_HIGHEST_Q = 0.99


def expected_next_year(reading: Reading, book: InForce) -> list[float]:
    """One figure for each cohort. A death goes to the age band in which it would happen."""
    by_row = np.zeros(len(reading.rows.table))
    cells = book.lives.cast(pl.Int64).to_numpy(order="c", writable=True)
    _add_expected(by_row, cells, book.inputs.day + 1, reading.book.rates.tables, reading.rows)
    return [math.fsum(by_row[cohort.rows]) for cohort in reading.cohorts]


def forecast(reading: Reading, cohort: CohortReading, expected: float) -> Json:
    prior, level = reading.settings.prior, reading.settings.reporting.credible_level
    if prior.forecast == "negative_binomial" or not (expected and cohort.expected):
        deaths = cohort.posterior.forecast(expected)
        return {
            "expected": expected,
            "mean": deaths.mean,
            "variance": deaths.variance,
            "interval": list(deaths.interval(level)),
        }
    # Each year of life is a trial, and those who die were exposed for half of theirs.
    trials = cohort.exposure_years + cohort.deaths / 2
    basis_q = -math.expm1(-cohort.expected / cohort.exposure_years)
    belief = Beta.with_mean(prior.alpha, min(basis_q * prior.alpha / prior.beta, _HIGHEST_Q))
    # The evidence in the posterior, which may be shared, forgotten in part or dispersed.
    worth = (cohort.posterior.beta - prior.beta) / cohort.expected
    belief = belief.updated(cohort.posterior.alpha - prior.alpha, trials * worth)
    # Next year's lives are of other ages, so the belief is carried over as a share of the basis.
    lives = max(cohort.lives, math.ceil(2 * expected))
    ahead = Beta.with_mean(belief.a, min(belief.mean / basis_q * expected / lives, _HIGHEST_Q))
    return {
        "expected": expected,
        "mean": lives * ahead.mean,
        "variance": ahead.variance_of_deaths(lives),
        "interval": list(ahead.interval_of_deaths(lives, level)),
    }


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
