"""The one-year fall in own funds of a file of contracts, under a fitted model."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from engine.arrays import Floats, Ints
from engine.creditrisk.loss.poisson_error import excess_variance
from engine.creditrisk.model import Parameters
from engine.creditrisk.own_funds import Assumptions, Contracts, Fall, fall_in_own_funds
from engine.projection.single_ages import single_ages
from engine.projection.surfaces import OLDEST
from monitor.errors import InputError
from monitor.sheets.words import SEX_OF_WORD, heading, plain
from monitor.studies.age_groups import OLDEST as OPEN_END
from monitor.studies.age_groups import group_of
from monitor.studies.model_file import FittedModel
from monitor.studies.policy_rows import PolicyRows

log = logging.getLogger(__name__)

_FOR_LIFE = OLDEST + 1
_BLANKS = {"age": None, "term": _FOR_LIFE, "sum_assured": 0, "annual_amount": 0, "count": None}
_FIELDS = {plain(name): name for name in ("sex", *_BLANKS)} | {"gender": "sex"}
_LARGEST = 1e15
_COARSE = 0.03  # rounding noise, over the capital


@dataclass(frozen=True)
class Book:
    contracts: Contracts
    sex: Ints  # [cohort]: an index into the model's sexes
    age: Ints  # [cohort]


def book_of(
    sex: Ints, age: Ints, term: Ints, sum_assured: Floats, annual_amount: Floats, count: Floats
) -> Book:
    cohorts, cohort = np.unique(sex * _FOR_LIFE + age, return_inverse=True)
    contracts = Contracts(cohort, term, sum_assured, annual_amount, count)
    return Book(contracts, cohorts // _FOR_LIFE, cohorts % _FOR_LIFE)


def read_contracts(path: Path, model: FittedModel) -> tuple[Book, dict[str, int]]:
    rows = PolicyRows(path, lambda title: _FIELDS.get(heading(title)), ["sex", "age"])
    if not {"sum_assured", "annual_amount"} & set(rows.columns):
        raise InputError(f"{rows.sheet.name} needs a column sum_assured or annual_amount")
    words = rows.texts("sex")
    sexes = words.replace_strict({w: SEX_OF_WORD.get(plain(w), "") for w in words.unique()})
    rows.set_aside((sexes == "").to_numpy(), "sex is neither M nor F")
    rows.set_aside(~sexes.is_in(model.sexes).to_numpy(), "the model was not fitted to this sex")
    numbers = rows.numbers(_BLANKS)
    for field, values in numbers.items():
        rows.set_aside((values < 0) | (values > _LARGEST), f"{field} is not from 0 to {_LARGEST:g}")
    absent = {"term": _FOR_LIFE, "sum_assured": 0, "annual_amount": 0, "count": 1}
    numbers = {field: np.full(len(words), float(x)) for field, x in absent.items()} | numbers
    age, term, youngest = numbers["age"], numbers["term"], model.age_groups[0].first
    rows.set_aside(age % 1 != 0, "age is not a whole number")
    rows.set_aside((age < youngest) | (age > OLDEST), f"the model's ages are {youngest}-{OLDEST}")
    rows.set_aside((term % 1 != 0) | (term < 1), "term is not a whole number of years from 1")
    rows.set_aside(numbers["sum_assured"] + numbers["annual_amount"] == 0, "it pays nothing")
    counts = rows.settle()
    book = book_of(
        (sexes != model.sexes[0]).to_numpy()[rows.good].astype(np.int64),
        age[rows.good].astype(np.int64),
        term[rows.good].astype(np.int64),
        *(numbers[field][rows.good] for field in ("sum_assured", "annual_amount", "count")),
    )
    return book, counts


def assumptions_for(
    book: Book, model: FittedModel, year: int
) -> Callable[[Parameters], Assumptions]:
    """The point estimate is spread over single ages; a draw scales it by age group."""
    ahead = np.arange(_FOR_LIFE - book.age.min())
    ages = book.age[:, None] + ahead
    groups, sex = group_of(ages, model.age_groups), book.sex[:, None]

    def forces(parameters: Parameters) -> Floats:
        """[year, sex, age group]"""
        return np.asarray(-np.log1p(-parameters.death_probabilities(year + ahead)[0].clip(0, 0.99)))

    bands = np.array([(g.first, OPEN_END if g.last is None else g.last) for g in model.age_groups])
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
            "bernoulli_standard_deviation": math.sqrt(
                max(variance - excess_variance(fall.at_risk), 0)
            ),
        },
        "assumptions": assumptions if len(fall.means) > 1 else None,
        "grid": {"unit": fall.total.unit, "rounding_standard_deviation": fall.total.rounding},
    }
