"""A book as the model sees it: Poisson deaths, some of them driven by gamma factors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints

# Weights and probabilities that were rounded for a file may add up to this much over 1.
SLACK = 1e-5
MOST_DEATHS = 1e9
LARGEST_AMOUNT = 1e30


@dataclass(frozen=True)
class Policies:
    """A row stands for `count` like policies, each on a life of its own.

    A policy with a random amount has a row for each outcome. Those rows share a number in
    `policy`, and their q, weights and count.

    >>> book = Policies(np.array([0.05]), np.array([2.0]), np.ones((1, 1)), np.array([0.1]), 10_000)
    >>> book.mean, book.variance
    (1000.0, 102000.0)
    """

    q: Floats
    amount: Floats
    # Rows by factors. What is left of 1 is idiosyncratic.
    weights: Floats = field(default_factory=lambda: np.empty((1, 0)))
    variances: Floats = field(default_factory=lambda: np.empty(0))
    count: Floats | float = 1.0
    probability: Floats | float = 1.0  # of this row's amount, given the death
    policy: Ints | None = None

    def __post_init__(self) -> None:
        if self.q.ndim != 1 or self.amount.shape != self.q.shape:
            raise ValueError("q and amount should be vectors of one length")
        if self.weights.shape not in [(rows, len(self.variances)) for rows in (1, len(self.q))]:
            raise ValueError("weights should have a row for each q and a column for each variance")
        for name in ("q", "weights", "variances", "count", "probability"):
            values = np.asarray(getattr(self, name))
            if not 0 <= values.min(initial=0) <= values.max(initial=0) < np.inf:
                raise ValueError(f"{name} should be finite and not negative")
        if not np.abs(self.amount).max(initial=0) <= LARGEST_AMOUNT:
            raise ValueError(f"amounts should be at most {LARGEST_AMOUNT:g}")
        if self._shared.max(initial=0) > 1 + SLACK:
            raise ValueError("a policy's weights should add up to at most 1")
        if self.over_outcomes(np.ones(len(self.q))).max(initial=0) > 1 + SLACK:
            raise ValueError("a policy's probabilities should add up to at most 1")
        if self.deaths.sum() > MOST_DEATHS:
            raise ValueError(f"more than {MOST_DEATHS:,.0f} deaths are expected")

    @cached_property
    def _shared(self) -> Floats:
        return self.weights @ np.ones(len(self.variances))

    @cached_property
    def deaths(self) -> Floats:
        """Expected, for each row."""
        return self.q * self.count * self.probability

    @cached_property
    def shares(self) -> Floats:
        """Rows by sectors: the idiosyncratic one, then the factors. Each row adds up to 1."""
        # Each sector's column is contiguous, since the work goes sector by sector.
        shares = np.empty((len(self._shared), 1 + len(self.variances)), order="F")
        shares[:, 0], shares[:, 1:] = np.maximum(1 - self._shared, 0), self.weights
        over = self._shared > 1
        shares[over] /= self._shared[over, None]
        return np.broadcast_to(shares, (len(self.q), shares.shape[1]))

    @property
    def sector_variances(self) -> Floats:
        return np.append(0.0, self.variances)

    @property
    def mean(self) -> float:
        return float(self.deaths @ self.amount)

    @cached_property
    def variance(self) -> float:
        return self.covariance(self.amount)

    def covariance(self, other_amount: Floats) -> float:
        """Between the total of `amount` and that of another quantity of the same rows."""
        ours, theirs = self.deaths * self.amount, self.deaths * other_amount
        common = self.sector_variances * (ours @ self.shares) * (theirs @ self.shares)
        return float(ours @ other_amount + common.sum())

    def over_outcomes(self, values: Floats) -> Floats:
        """For each row, the mean of `values` over its policy's outcomes."""
        weighted = values * self.probability
        if self.policy is None:
            return weighted
        return np.asarray(np.bincount(self.policy, weighted)[self.policy], dtype=np.float64)

    def given(self, factors: Mapping[int, float]) -> "Policies":
        """The scenario in which some factors, numbered from 0, are known to take these values."""
        if not all(0 <= value < np.inf for value in factors.values()):
            raise ValueError("a factor's value should be finite and not negative")
        values, free = np.ones(len(self.variances)), np.ones(len(self.variances))
        values[list(factors)], free[list(factors)] = list(factors.values()), 0
        level = self.shares @ np.append(1, values)
        weights = self.shares[:, 1:] * free / np.where(level > 0, level, 1)[:, None]
        return replace(self, q=self.q * level, weights=weights)
