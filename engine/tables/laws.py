"""Laws of mortality, as q for each age. A law that reaches certainty ends its table there."""

import math

import numpy as np

from engine.arrays import Floats
from engine.tables.life_table import AGES

_AGE = np.arange(AGES, dtype=np.float64)


def gompertz(b: float, c: float) -> Floats:
    """Force b * c^x."""
    with np.errstate(over="ignore"):
        return -np.expm1(-b * c**_AGE * (c - 1) / math.log(c))


def weibull(alpha: float, beta: float) -> Floats:
    """Survival from birth exp(-(x / beta)^alpha)."""
    return -np.expm1((_AGE / beta) ** alpha - ((_AGE + 1) / beta) ** alpha)


def logistic(g: float, h: float) -> Floats:
    """q = G H^x / (1 + G H^x), as in Pitacco (2014)."""
    return np.asarray(1 / (1 + np.exp(-math.log(g) - _AGE * math.log(h))))
