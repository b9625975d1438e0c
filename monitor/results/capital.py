"""Standard-formula capital for the book, on the basis and adjusted for its experience."""

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints, kernel
from engine.capital.regimes import REGIMES
from engine.capital.standard import Annuities, standard_formula
from monitor.book.birthdays import exact_age_on
from monitor.dates import iso
from monitor.results.in_force import InForce
from monitor.results.reading import Json, Reading


def capital(reading: Reading, book: InForce) -> Json:
    settings = reading.settings.capital
    cells = book.annuities.cast({"birth_date": pl.Int64, "last_payment": pl.Int64})
    annuities = Annuities(
        table=cells["group"].to_numpy(writable=True),
        age=_exact_ages(cells["birth_date"].to_numpy(writable=True), book.day),
        amount=cells["amount"].cast(pl.Float64).to_numpy(writable=True),
        last_payment=cells["last_payment"].to_numpy(writable=True),
    )

    def valued_on(q: Floats) -> Json:
        result = standard_formula(
            annuities,
            q,
            settings.interest,
            REGIMES[settings.regime],
            in_advance=settings.payments == "annual_advance",
        )
        standard = {"scr": result.scr, "risk_margin": result.risk_margin}
        return {"best_estimate": result.best_estimate, "standard": standard}

    level = _experience_level(reading)
    q = reading.rates.q[reading.grouping.sex_of_groups()[: len(level)]]
    return {
        "as_of": iso(reading.as_of),
        **settings.model_dump(),
        "lives": int(book.lives["count"].sum()),
        "annual_amount": float(annuities.amount.sum()),
        **valued_on(q),
        "experience_adjusted": valued_on(np.minimum(q * level, 1.0)),
    }


def _experience_level(reading: Reading) -> Floats:
    """Z by group and age: the posterior mean of the cohort that a life is in at that age."""
    prior = reading.settings.prior
    by_row = np.full(reading.rows, prior.alpha / prior.beta)
    for cohort in reading.cohorts[1:] or reading.cohorts:
        by_row[cohort.rows] = cohort.posterior.mean
    by_band = by_row.reshape(-1, reading.grouping.bands)
    return np.ascontiguousarray(by_band[:, reading.grouping.band_of_age])


@kernel
def _exact_ages(births: Ints, day: int) -> Floats:
    ages = np.empty(len(births))
    for cell in range(len(births)):
        ages[cell] = exact_age_on(births[cell], day)
    return ages
