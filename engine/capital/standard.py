"""The standard formula for annuities (Olivieri and Pitacco, 2009, section 3.1)."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, kernel
from engine.capital.payments import YEARS
from engine.capital.portfolio import ON_FIRST, ON_SECOND, Portfolio, chance_on
from engine.capital.regimes import Regime


@dataclass(frozen=True)
class StandardCapital:
    best_estimate: float
    scr: float
    risk_margin: float


def run_off(book: Portfolio, shocks: list[float]) -> tuple[float, Floats]:
    """The best estimate, and for each shock the present value of each year's capital.

    Both add up over parts of a book.
    """
    survival = book.yearly_survival()
    costs = [
        _shock_costs(survival, book.yearly_survival(1 - shock), *_annuities(book))
        for shock in shocks
    ]
    return float(_values(survival, *_annuities(book)).sum()), np.array(costs)


def best_estimates(book: Portfolio) -> Floats:
    """Of each entry."""
    return _values(book.yearly_survival(), *_annuities(book))


def costs_of_deaths(book: Portfolio, regime: Regime) -> Floats:
    """For each entry, the rise in its value under the mortality shock and under the catastrophe."""
    survival, annuities = book.yearly_survival(), _annuities(book)
    struck = survival.copy()
    struck[:, 0] = np.maximum(survival[:, 0] - regime.catastrophe_shock, 0)
    shocked = [book.yearly_survival(1 + regime.mortality_shock), struck]
    return np.array([_values(each, *annuities) for each in shocked]) - _values(survival, *annuities)


def standard_capital(
    best_estimate: float, shock_costs: Floats, discount: Floats, regime: Regime
) -> StandardCapital:
    # A book of survivors' pensions can gain from longer lives. That is no negative capital.
    future_scr = np.maximum(shock_costs, 0) / discount[: len(shock_costs)]
    return StandardCapital(
        best_estimate, float(future_scr[0]), regime.risk_margin(future_scr, discount)
    )


def standard_formula(book: Portfolio, discount: Floats, regime: Regime) -> StandardCapital:
    value, (costs,) = run_off(book, [regime.longevity_shock])
    return standard_capital(value, costs, discount, regime)


def _annuities(book: Portfolio) -> tuple[Floats, Ints, Ints, Ints, Ints, Floats, Ints]:
    # Nothing is paid after these years. NOBODY, who is last, sets no limit.
    span = np.append(book.years(), YEARS)
    years = np.minimum(
        np.where(book.on == ON_SECOND, YEARS, span[book.first]),
        np.where(book.on == ON_FIRST, YEARS, span[book.second]),
    )
    return book.weights, book.first, book.second, book.on, book.terms, book.amount, years


@kernel
def _values(
    survival: Floats,
    weights: Floats,
    first: Ints,
    second: Ints,
    on: Ints,
    terms: Ints,
    amount: Floats,
    years: Ints,
) -> Floats:
    values = np.empty(len(amount))
    for row in range(len(amount)):
        value, in_force = weights[terms[row], 0], 1.0
        for year in range(years[row]):
            in_force *= chance_on(survival, first[row], second[row], on[row], year)
            value += in_force * weights[terms[row], year + 1]
        values[row] = amount[row] * value
    return values


@kernel
def _shock_costs(
    survival: Floats,
    shocked: Floats,
    weights: Floats,
    first: Ints,
    second: Ints,
    on: Ints,
    terms: Ints,
    amount: Floats,
    years: Ints,
) -> Floats:
    shock_costs, staying, cost = np.zeros(YEARS), np.empty(YEARS), np.empty(YEARS)
    for row in range(len(amount)):
        value = shocked_value = 0.0
        for year in range(years[row] - 1, -1, -1):
            p = chance_on(survival, first[row], second[row], on[row], year)
            shocked_p = chance_on(shocked, first[row], second[row], on[row], year)
            value = p * (weights[terms[row], year + 1] + value)
            shocked_value = shocked_p * (weights[terms[row], year + 1] + shocked_value)
            staying[year], cost[year] = p, shocked_value - value
        in_force = amount[row]
        for year in range(years[row]):
            shock_costs[year] += in_force * cost[year]
            in_force *= staying[year]
    return shock_costs
