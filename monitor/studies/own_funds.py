"""The one-year fall in own funds of a book of contracts, under a fitted model."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Floats, Ints
from engine.creditrisk.loss.poisson_error import bernoulli_standard_deviation
from engine.creditrisk.model import Parameters
from engine.creditrisk.own_funds import Assumptions, Contracts, Fall, fall_in_own_funds
from engine.projection.single_ages import single_ages
from engine.projection.surfaces import OLDEST
from monitor.errors import InputError
from monitor.studies.age_groups import bands_of, group_of
from monitor.studies.model_file import FittedModel

log = logging.getLogger(__name__)

FOR_LIFE = OLDEST + 1
_COARSE = 0.03  # rounding noise, over the capital


@dataclass(frozen=True)
class Book:
    contracts: Contracts
    sex: Ints  # [cohort]: an index into the model's sexes
    age: Ints  # [cohort]


def book_of(
    sex: Ints, age: Ints, term: Ints, sum_assured: Floats, annual_amount: Floats, count: Floats
) -> Book:
    cohorts, cohort = np.unique(sex * FOR_LIFE + age, return_inverse=True)
    contracts = Contracts(cohort, term, sum_assured, annual_amount, count)
    return Book(contracts, cohorts // FOR_LIFE, cohorts % FOR_LIFE)


def assumptions_for(
    book: Book, model: FittedModel, year: int
) -> Callable[[Parameters], Assumptions]:
    """The point estimate is spread over single ages; a draw scales it by age group."""
    ahead = np.arange(FOR_LIFE - book.age.min())
    ages = book.age[:, None] + ahead
    groups, sex = group_of(ages, model.age_groups), book.sex[:, None]

    def forces(parameters: Parameters) -> Floats:
        """[year, sex, age group]"""
        return np.asarray(-np.log1p(-parameters.death_probabilities(year + ahead)[0].clip(0, 0.99)))

    bands = bands_of(model.age_groups)
    if len(bands) < 2:
        raise InputError("the model has one age group, which gives no rates by age")
    central = forces(model.parameters.mean())
    by_age = np.array([single_ages(bands, rates) for rates in central.transpose(1, 2, 0)])
    met = by_age[sex, np.minimum(ages, OLDEST) - bands[0, 0], ahead]

    def assumptions(parameters: Parameters) -> Assumptions:
        q = -np.expm1(-met * (forces(parameters) / central)[ahead, sex, groups])
        weights = parameters.weights(year)[0, 0, book.sex, groups[:, 0], 1:]
        return Assumptions(np.where(ages < OLDEST, q, 1), weights, parameters.variance[0])

    return assumptions


def calculate(
    book: Book, model: FittedModel, year: int, discount: Floats, draws: int, asset_gain: float = 0
) -> Fall:
    assumptions, kept = assumptions_for(book, model, year), model.parameters.thinned(draws)
    return fall_in_own_funds(
        book.contracts,
        discount,
        assumptions(model.parameters.mean()),
        lambda draw: assumptions(kept.take(draw)),
        kept.draws,
        asset_gain,
    )


def summarise(fall: Fall, level: float) -> dict[str, Any]:
    capital, variance = fall.total.quantile(level), fall.at_risk.variance
    if fall.total.rounding > _COARSE * abs(capital - fall.means.mean()) + fall.total.unit:
        log.warning("Rounding adds noise of %.3g, which is large here", fall.total.rounding)
    if len(fall.means) == 1:
        log.warning("The model has one draw, so parameter risk is left out; fit it by MCMC")
    assumptions = {
        "capital": float(np.quantile(fall.means, level, method="inverted_cdf")),
        "standard_deviation": float(fall.means.std()),
    }
    return {
        "level": level,
        "draws": len(fall.means),
        "best_estimate": fall.best_estimate,
        "capital": capital,
        "standard_error": fall.standard_error(level),
        "expected_shortfall": fall.total.shortfall(level),
        "mean": float(fall.means.mean()),
        "standard_deviation": math.sqrt(fall.variances.mean() + fall.means.var()),
        "fluctuation": {
            "capital": fall.fluctuation.quantile(level),
            "standard_deviation": math.sqrt(variance),
            "bernoulli_standard_deviation": bernoulli_standard_deviation(fall.at_risk),
        },
        "assumptions": assumptions if len(fall.means) > 1 else None,
    }
