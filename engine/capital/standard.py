"""The standard formula for annuities (Olivieri and Pitacco, 2009, section 3.1)."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, kernel
from engine.capital.payments import YEARS
from engine.capital.portfolio import ON_FIRST, ON_SECOND, Portfolio
from engine.capital.regimes import Regime


@dataclass(frozen=True)
class StandardCapital:
    best_estimate: float
    scr: float
    risk_margin: float


def run_off(book: Portfolio, shock: float) -> tuple[float, Floats]:
    """The best estimate, and the present value of each year's shock capital.

    Both add up over parts of a book.
    """
    survival, shocked = book.yearly_survival(), book.yearly_survival(1 - shock)
    return _run_off(
        survival, shocked, book.weights, book.first, book.second, book.on, book.terms, book.amount
    )


def standard_capital(
    best_estimate: float, shock_costs: Floats, discount: Floats, regime: Regime
) -> StandardCapital:
    # A book of survivors' pensions can gain from longer lives. That is no negative capital.
    future_scr = np.maximum(shock_costs, 0) / discount[: len(shock_costs)]
    return StandardCapital(
        best_estimate, float(future_scr[0]), regime.risk_margin(future_scr, discount)
    )


def standard_formula(book: Portfolio, discount: Floats, regime: Regime) -> StandardCapital:
    return standard_capital(*run_off(book, regime.longevity_shock), discount, regime)


@kernel
def _run_off(
    survival: Floats,
    shocked: Floats,
    weights: Floats,
    first: Ints,
    second: Ints,
    on: Ints,
    terms: Ints,
    amount: Floats,
) -> tuple[float, Floats]:
    best_estimate = 0.0
    shock_costs, staying, cost = np.zeros(YEARS), np.empty(YEARS), np.empty(YEARS)
    for row in range(len(amount)):
        value = shocked_value = 0.0
        for year in range(YEARS - 1, -1, -1):
            p = shocked_p = 1.0
            if on[row] != ON_SECOND:
                p, shocked_p = survival[first[row], year], shocked[first[row], year]
            if on[row] != ON_FIRST:
                p, shocked_p = (
                    p * survival[second[row], year],
                    shocked_p * shocked[second[row], year],
                )
            value = p * (weights[terms[row], year + 1] + value)
            shocked_value = shocked_p * (weights[terms[row], year + 1] + shocked_value)
            staying[year], cost[year] = p, shocked_value - value
        best_estimate += amount[row] * (weights[terms[row], 0] + value)
        in_force = amount[row]
        for year in range(YEARS):
            shock_costs[year] += in_force * cost[year]
            in_force *= staying[year]
    return best_estimate, shock_costs
