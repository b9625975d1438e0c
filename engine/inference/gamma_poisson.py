"""The Poisson-Gamma model of Z, the ratio of true to assumed mortality.

Olivieri and Pitacco (2009), section 2: given Z, deaths are Poisson with mean Z * expected.
"""

from dataclasses import dataclass

from scipy import special


@dataclass(frozen=True)
class Gamma:
    """A belief about Z, with shape `alpha` and rate `beta`.

    >>> Gamma(100, 100).updated(deaths=50, expected=100).mean
    0.75
    """

    alpha: float
    beta: float

    def updated(self, deaths: float, expected: float) -> "Gamma":
        return Gamma(self.alpha + deaths, self.beta + expected)

    @property
    def mean(self) -> float:
        return self.alpha / self.beta

    def interval(self, level: float) -> tuple[float, float]:
        """The credible interval with equal tails."""
        lower, upper = special.gammaincinv(self.alpha, _tails(level)) / self.beta
        return float(lower), float(upper)

    def forecast(self, expected: float) -> "NegativeBinomial":
        """Deaths in a period for which the basis expects `expected`."""
        return NegativeBinomial(self.alpha, expected * self.mean)


@dataclass(frozen=True)
class NegativeBinomial:
    size: float
    mean: float

    @property
    def variance(self) -> float:
        return self.mean + self.mean**2 / self.size

    def interval(self, level: float) -> tuple[int, int]:
        lower, upper = _tails(level)
        return self.quantile(lower), self.quantile(upper)

    def quantile(self, probability: float) -> int:
        """The least count whose cumulative probability reaches `probability`."""
        success = self.size / (self.size + self.mean)
        # Cantelli's inequality bounds the search. scipy.stats would add a second to start-up.
        low, high = 0, int(self.mean + (self.variance / (1 - probability)) ** 0.5) + 1
        while low < high:
            middle = (low + high) // 2
            if special.betainc(self.size, middle + 1, success) >= probability:
                high = middle
            else:
                low = middle + 1
        return low


def _tails(level: float) -> tuple[float, float]:
    return (1 - level) / 2, (1 + level) / 2
