"""A book of annuities, as the standard formula and the internal model both take it."""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, kernel
from engine.capital.payments import YEARS

# Whose survival an annuity hangs on. A survivor's pension is one on the survivor, less one on both.
ON_FIRST, ON_SECOND, ON_BOTH = range(3)
NOBODY = -1
_SHORTEST_RUN_OFF = 30


@dataclass(frozen=True)
class Portfolio:
    # The kinds of life: rates by age, and each kind's row of them and exact age.
    q: Floats
    table: Ints
    age: Floats
    # The kinds of terms, from payment_weights.
    weights: Floats

    # One entry for each annuity. Those of one life or couple are a unit, and lie together.
    unit: Ints
    first: Ints
    second: Ints  # NOBODY for a single life
    on: Ints
    terms: Ints
    amount: Floats
    # An entry may stand for `count` like lives, each a unit of its own, with these squared amounts.
    count: Ints
    squares: Floats

    def yearly_survival(self, factor: float = 1.0) -> Floats:
        """For each kind of life and each year from now, with every q times `factor`."""
        with np.errstate(divide="ignore"):
            logs = np.log1p(-np.minimum(self.q * factor, 1.0))
        return _yearly(logs, self.table, self.age, self.years())

    def years(self) -> Ints:
        """For each kind of life, the years after which it is taken to be dead."""
        return np.maximum(YEARS - self.age.astype(np.int64), _SHORTEST_RUN_OFF)


@kernel
def chance_on(chances: Floats, first: int, second: int, on: int, year: int) -> float:
    """From those of each kind of life, that of the lives which an annuity hangs on."""
    of_first = chances[first, year] if on != ON_SECOND else 1.0
    return float(of_first * (chances[second, year] if on != ON_FIRST else 1.0))


@kernel
def _yearly(logs: Floats, table: Ints, age: Floats, years: Ints) -> Floats:
    """The force is constant within each year of age. Ages past the last column take its rate."""
    survival, last = np.zeros((len(age), YEARS)), logs.shape[1] - 1
    for life in range(len(age)):
        whole, part = int(age[life]), age[life] % 1
        known, chance = 0.0, 1.0
        for year in range(years[life]):
            log = (1 - part) * logs[table[life], min(whole + year, last)]
            if part:
                log += part * logs[table[life], min(whole + year + 1, last)]
            # The oldest ages share a rate, and exp is most of the work.
            if log != known:
                known, chance = log, math.exp(log)
            survival[life, year] = chance
    return survival
