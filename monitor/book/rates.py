"""The basis as arrays by sex and age."""

import numpy as np

from engine.arrays import Floats, Ints
from monitor.book.grouping import AGES
from monitor.settings import Basis

DAYS_A_YEAR = 365.25
OLDEST_PLAUSIBLE_AGE = 110
AGE_FLAGS = ["lives_outside_table", "lives_of_implausible_age"]


class Rates:
    def __init__(self, basis: Basis) -> None:
        tables = [basis.male, basis.female]
        force = -basis.multiplier * np.log1p(-np.array([t.rates_by_age(AGES) for t in tables]))
        self.daily_hazard: Floats = force / DAYS_A_YEAR
        self.q: Floats = -np.expm1(-force)
        ages = np.arange(AGES)
        # Bit i is set where AGE_FLAGS[i] applies.
        self.flags: Ints = np.array(
            [
                ((ages < t.first_age) | (ages > t.last_age)) + 2 * (ages > OLDEST_PLAUSIBLE_AGE)
                for t in tables
            ]
        )
