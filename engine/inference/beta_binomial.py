"""The Beta-binomial model of a death probability (Pitacco, 2014, approach 1)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Beta:
    """A belief about q.

    >>> Beta(1, 9).updated(deaths=3, lives=10).mean
    0.2
    """

    a: float
    b: float

    @classmethod
    def with_mean(cls, a: float, mean: float) -> "Beta":
        return cls(a, a * (1 - mean) / mean)

    @property
    def mean(self) -> float:
        return self.a / (self.a + self.b)

    def updated(self, deaths: float, lives: float) -> "Beta":
        return Beta(self.a + deaths, self.b + max(0.0, lives - deaths))

    def variance_of_deaths(self, lives: int) -> float:
        total = self.a + self.b
        return lives * self.mean * (1 - self.mean) * (total + lives) / (total + 1)

    def interval_of_deaths(self, lives: int, level: float) -> tuple[int, int]:
        reach = 40 * math.sqrt(self.variance_of_deaths(lives)) + 10
        deaths = np.arange(
            max(0, int(lives * self.mean - reach)), min(lives, int(lives * self.mean + reach)) + 1
        )
        logs = special.betaln(self.a + deaths, self.b + lives - deaths)
        cumulative = np.cumsum(
            special.softmax(logs - special.betaln(deaths + 1, lives - deaths + 1))
        )
        lower, upper = deaths[np.searchsorted(cumulative[:-1], [(1 - level) / 2, (1 + level) / 2])]
        return int(lower), int(upper)
