"""The standard formula for annuities in payment (Olivieri and Pitacco, 2009, section 3.1)."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, kernel
from engine.capital.regimes import Regime

_RUN_OFF_AGE = 150
_SHORTEST_RUN_OFF = 30


@dataclass(frozen=True)
class Annuities:
    """Level annual annuities, one entry for each group of like lives."""

    table: Ints  # the row of the rates that applies
    age: Floats  # exact, in years
    amount: Floats
    last_payment: Ints  # whole years from now after which nothing is paid


@dataclass(frozen=True)
class StandardCapital:
    best_estimate: float
    scr: float
    risk_margin: float


def standard_formula(
    annuities: Annuities, q: Floats, discount: Floats, regime: Regime, *, in_advance: bool = False
) -> StandardCapital:
    """Value on `q[table, age]`, with constant force within each year of age.

    Ages past the last column take its rate.

    >>> from engine.capital.regimes import REGIMES
    >>> one = Annuities(np.array([0]), np.array([65.0]), np.array([1.0]), np.array([1]))
    >>> result = standard_formula(one, np.array([[0.5]]), np.ones(152), REGIMES["solvency2"])
    >>> round(result.best_estimate, 9), round(result.scr, 9)
    (0.5, 0.1)
    """
    best_estimate, future_scr = _run_off(
        annuities.table,
        annuities.age,
        annuities.amount,
        annuities.last_payment,
        1 - q,
        1 - q * (1 - regime.longevity_shock),
        discount,
    )
    if in_advance:
        # The extra payment is certain, so the shock leaves it alone.
        best_estimate += float(annuities.amount.sum())
    return StandardCapital(
        best_estimate, float(future_scr[0]), regime.risk_margin(future_scr, discount)
    )


@kernel
def _run_off(
    table: Ints,
    age: Floats,
    amount: Floats,
    last_payment: Ints,
    p: Floats,
    shocked_p: Floats,
    discount: Floats,
) -> tuple[float, Floats]:
    """The value in arrears, and each year's shock capital for those expected to be alive then."""
    best_estimate = 0.0
    future_scr = np.zeros(_RUN_OFF_AGE)
    survival = np.empty(_RUN_OFF_AGE)
    shock_cost = np.empty(_RUN_OFF_AGE)
    for cell in range(len(age)):
        years = min(last_payment[cell], max(_RUN_OFF_AGE - int(age[cell]), _SHORTEST_RUN_OFF))
        value = shocked_value = 0.0
        for year in range(years - 1, -1, -1):
            survival[year] = _one_year(p[table[cell]], age[cell] + year)
            shocked_survival = _one_year(shocked_p[table[cell]], age[cell] + year)
            forward = discount[year + 1] / discount[year]
            value = forward * survival[year] * (1 + value)
            shocked_value = forward * shocked_survival * (1 + shocked_value)
            shock_cost[year] = shocked_value - value
        best_estimate += amount[cell] * value
        in_force = amount[cell]
        for year in range(years):
            future_scr[year] += in_force * shock_cost[year]
            in_force *= survival[year]
    return best_estimate, future_scr


@kernel
def _one_year(p: Floats, age: float) -> float:
    whole, last = int(age), len(p) - 1
    part = age - whole
    survival: float = p[min(whole, last)] ** (1 - part) * p[min(whole + 1, last)] ** part
    return survival
