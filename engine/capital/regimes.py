"""Parameters of the standard formula, by regulatory regime."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats


@dataclass(frozen=True)
class Regime:
    longevity_shock: float
    cost_of_capital: float
    # The capital held in year h is discounted over h + discount_lag years.
    discount_lag: int = 1
    taper: float = 1.0
    taper_floor: float = 0.0
    # A lasting rise in every q, as a share of it; and an addition to q in the next year alone.
    mortality_shock: float = 0.15
    catastrophe_shock: float = 0.0015

    def risk_margin(self, future_scr: Floats, discount: Floats) -> float:
        """The cost of holding `future_scr[h]` in each year h of the run-off."""
        years = np.arange(len(future_scr))
        weights = np.maximum(self.taper**years, self.taper_floor)
        costs = self.cost_of_capital * weights * future_scr
        return float(np.sum(costs * discount[years + self.discount_lag]))


REGIMES = {
    "qis4": Regime(0.25, 0.06, discount_lag=0, mortality_shock=0.10),
    "solvency2": Regime(0.20, 0.06),
    "solvency_uk": Regime(0.20, 0.04, taper=0.9, taper_floor=0.25),
    "solvency2_2027": Regime(0.20, 0.0475, taper=0.96, taper_floor=0.5),
}


def updated_shock(shock: float, weight: float, deaths: float, expected: float) -> float:
    """Olivieri and Pitacco's proposal: take the shock as a prior for Z, and let experience move it.

    `weight` is the prior's, in expected deaths.

    >>> updated_shock(0.25, 100, deaths=100, expected=100)
    0.125
    """
    return max(0.0, 1 - ((1 - shock) * weight + deaths) / (weight + expected))
