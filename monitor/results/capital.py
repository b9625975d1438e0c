"""Standard-formula capital for the book, on the basis and adjusted for its experience."""

import math
from dataclasses import astuple, replace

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
    totals = _valued(reading, book, [np.ones(len(reading.rows.table)), _experience_level(reading)])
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


def cost_of_level(reading: Reading, book: InForce, rows: list[int], level: float) -> float:
    """The rise in the best estimate if mortality in some ledger rows is `level` times the basis."""
    levels = np.ones((2, len(reading.rows.table)))
    levels[1, rows] = level
    groups = np.unique(np.array(rows, dtype=np.int64) // reading.book.grouping.bands).tolist()
    touched = replace(book, annuities=book.annuities.filter(pl.col("group").is_in(groups)))
    before, after = _valued(reading, touched, list(levels))[:, 0]
    return float(after - before)


def _valued(reading: Reading, book: InForce, levels: list[Floats]) -> Floats:
    """Best estimate, SCR and risk margin, for each set of factors on q by ledger row."""
    settings, grouping = reading.settings.capital, reading.book.grouping

    def by_group_and_age(by_row: Floats) -> Floats:
        return by_row.reshape(-1, grouping.bands)[:, grouping.band_of_age]

    unknown_years = np.zeros(len(reading.rows.table))
    for cohort in reading.cohorts[1:] or reading.cohorts:
        unknown_years[cohort.rows] = cohort.unreported_years
    totals = np.zeros((len(levels), 3))
    for cells in book.annuities.iter_slices(_CELLS_AT_ONCE):
        annuities, q, groups = _annuities(reading, cells, book.day)
        now = annuities.table, np.minimum(annuities.age.astype(np.int64), AGES - 1)
        years = by_group_and_age(unknown_years)[groups[now[0]], now[1]]
        for total, level in zip(totals, levels, strict=True):
            rates = np.minimum(q * by_group_and_age(level)[groups], 1.0)
            # Some of those thought to be alive have died, and are not reported yet.
            alive = replace(annuities, amount=annuities.amount * (1 - rates[now]) ** years)
            in_advance = settings.payments == "annual_advance"
            total += astuple(
                standard_formula(
                    alive, rates, settings.discount, REGIMES[settings.regime], in_advance=in_advance
                )
            )
    return totals


def _annuities(reading: Reading, cells: pl.DataFrame, day: int) -> tuple[Annuities, Floats, Ints]:
    """The cells, the rates by age that they point to, and the group of each row of rates."""
    lives = cells.select(LIKE).cast(pl.Int64).to_numpy(order="c", writable=True)
    paths = lives.copy()
    if reading.book.rates.by_age_alone and not reading.book.rates.select_years:
        paths[:, 1] = day  # one life born today passes through every rate of its group
    paths, path_of = np.unique(paths, axis=0, return_inverse=True)
    annuities = Annuities(
        table=path_of.reshape(-1),
        age=_exact_ages(lives[:, 1].copy(), day),
        amount=cells["amount"].to_numpy(writable=True),
        last_payment=cells["last_payment"].cast(pl.Int64).to_numpy(writable=True),
    )
    return (
        annuities,
        _rates_by_age(paths, day, reading.book.rates.tables, reading.rows),
        paths[:, 0],
    )


def _experience_level(reading: Reading) -> Floats:
    """Z by ledger row: a life takes that of the cohort that it is in at each age."""
    prior = reading.settings.prior
    by_row = np.full(len(reading.rows.table), prior.alpha / prior.beta)
    for cohort in reading.cohorts[1:] or reading.cohorts:
        by_row[cohort.rows] = cohort.posterior.mean
    return by_row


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
