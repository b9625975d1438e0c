"""Standard-formula capital for the book, on the basis and adjusted for its experience."""

import math
from dataclasses import astuple

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints, kernel
from engine.capital.regimes import REGIMES
from engine.capital.standard import Annuities, standard_formula
from engine.tables.life_table import AGES
from monitor.book.birthdays import age_on, birthday, exact_age_on
from monitor.book.rates import Rows, Tables, force_from, row_at
from monitor.dates import iso
from monitor.results.in_force import LIKE, InForce
from monitor.results.reading import Json, Reading

_CELLS_AT_ONCE = 20_000


def capital(reading: Reading, book: InForce) -> Json:
    settings = reading.settings.capital
    level = _experience_level(reading)
    totals = np.zeros((2, 3))
    for cells in book.annuities.iter_slices(_CELLS_AT_ONCE):
        annuities, q, groups = _annuities(reading, cells, book.day)
        for total, rates in zip(totals, (q, np.minimum(q * level[groups], 1.0)), strict=True):
            total += astuple(
                standard_formula(
                    annuities,
                    rates,
                    settings.discount,
                    REGIMES[settings.regime],
                    in_advance=settings.payments == "annual_advance",
                )
            )
    configured, adjusted = (
        {"best_estimate": value, "standard": {"scr": scr, "risk_margin": margin}}
        for value, scr, margin in totals.tolist()
    )
    return {
        "as_of": iso(reading.as_of),
        **settings.model_dump(),
        **({"interest": None, "curve": settings.curve.name} if settings.curve else {"curve": None}),
        "lives": int(book.lives["count"].sum()),
        "annual_amount": math.fsum(book.annuities["amount"]),
        **configured,
        "experience_adjusted": adjusted,
    }


def _annuities(reading: Reading, cells: pl.DataFrame, day: int) -> tuple[Annuities, Floats, Ints]:
    """The cells, the rates by age that they point to, and the group of each row of rates."""
    lives = cells.select(LIKE).cast(pl.Int64).to_numpy(order="c", writable=True)
    paths = lives.copy()
    if reading.rates.by_age_alone and not reading.rates.select_years:
        paths[:, 1] = day  # one life born today passes through every rate of its group
    paths, path_of = np.unique(paths, axis=0, return_inverse=True)
    annuities = Annuities(
        table=path_of.reshape(-1),
        age=_exact_ages(lives[:, 1].copy(), day),
        amount=cells["amount"].to_numpy(writable=True),
        last_payment=cells["last_payment"].cast(pl.Int64).to_numpy(writable=True),
    )
    return annuities, _rates_by_age(paths, day, reading.rates.tables, reading.rows), paths[:, 0]


def _experience_level(reading: Reading) -> Floats:
    """Z by group and age: the posterior mean of the cohort that a life is in at that age."""
    prior = reading.settings.prior
    by_row = np.full(len(reading.rows.table), prior.alpha / prior.beta)
    for cohort in reading.cohorts[1:] or reading.cohorts:
        by_row[cohort.rows] = cohort.posterior.mean
    return by_row.reshape(-1, reading.grouping.bands)[:, reading.grouping.band_of_age]


@kernel
def _rates_by_age(paths: Ints, today: int, tables: Tables, rows: Rows) -> Floats:
    """For each year of age still to come, q from the mean force over what is left of it."""
    q = np.zeros((len(paths), AGES))
    for path in range(len(paths)):
        group, birth, entry = paths[path]
        day = today
        for age in range(min(age_on(birth, today), AGES - 1), AGES):
            row, first, total = row_at(rows, group, age), day, 0.0
            lived = max(age, age_on(birth, day))
            while day < birthday(birth, lived + 1):
                force, until = force_from(tables, rows.table[row], birth, entry, lived, day)
                total, day = total + force * (until - day), until
            q[path, age] = -math.expm1(-rows.multiplier[row] * total / (day - first))
    return q


@kernel
def _exact_ages(births: Ints, day: int) -> Floats:
    ages = np.empty(len(births))
    for cell in range(len(births)):
        ages[cell] = exact_age_on(births[cell], day)
    return ages
