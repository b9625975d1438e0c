"""A distribution on a grid, and the checks that it passes before anyone sees it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from engine.arrays import Floats
from engine.creditrisk.loss import panjer
from engine.creditrisk.loss.fourier import by_fft
from engine.creditrisk.loss.lattice import MOST_POINTS, Lattice, finest_lattice, on_lattice
from engine.creditrisk.loss.policies import Policies

# "auto" is the FFT, checked by the recursion where that is quick. "panjer" is always checked.
Method = Literal["auto", "fft", "panjer"]

LARGEST_GRID = 8 * MOST_POINTS  # with a unit of the caller's choice
FURTHEST_TAIL = 1e-8
_QUICK_WORK = 2 * 10**7
_BLOCK = 256
_TIE = 1e-12  # F(x) this near to p is taken as p


class Inexact(ArithmeticError):
    """A result failed its checks, and is withheld."""


@dataclass(frozen=True)
class Distribution:
    mass: Floats
    first: int  # mass[0] is the probability of first * unit
    unit: float
    rounding: float = 0.0  # the standard deviation of what stochastic rounding added
    # The greatest gap between the two methods' distribution functions, if both were run.
    disagreement: float | None = None

    @cached_property
    def values(self) -> Floats:
        return (self.first + np.arange(len(self.mass), dtype=np.float64)) * self.unit

    @cached_property
    def cumulative(self) -> Floats:
        # Millions of tiny terms are lost when added one by one to nearly 1, so they go in blocks.
        sums = np.pad(self.mass, (0, -len(self.mass) % _BLOCK)).reshape(-1, _BLOCK)
        np.cumsum(sums, axis=1, out=sums)
        sums[1:] += np.cumsum(sums[:-1, -1], dtype=np.longdouble).astype(np.float64)[:, None]
        return sums.ravel()[: len(self.mass)]

    def quantile(self, level: float) -> float:
        """The value at risk: the least x with F(x) >= level."""
        if not FURTHEST_TAIL <= level <= 1 - FURTHEST_TAIL:
            raise ValueError(f"a level should be between 0 and 1, by at least {FURTHEST_TAIL:g}")
        if abs(self.cumulative[-1] - 1) > 0.01 * min(level, 1 - level):
            raise Inexact(f"the level {level} is too far in the tail to be calculated")
        index = int(np.searchsorted(self.cumulative, level - _TIE))
        return float(f"{(self.first + index) * self.unit:.15g}")  # 0.3, not 0.30000000000000004

    def shortfall(self, level: float) -> float:
        """The mean of the quantiles above `level`, or of those below it if it is under a half."""
        edge = self.quantile(level)
        index = int(np.searchsorted(self.values, edge))
        tail = slice(index) if level < 0.5 else slice(index, None)
        return edge + float((self.values[tail] - edge) @ self.mass[tail]) / min(level, 1 - level)


def loss_distribution(
    policies: Policies, unit: float | None = None, method: Method = "auto"
) -> Distribution:
    """The total of the amounts of those who die. The paper's Table 2.1, with one factor:

    >>> book = Policies(np.array([0.05]), np.ones(1), np.ones((1, 1)), np.array([0.1]), 10_000)
    >>> [loss_distribution(book).quantile(p) for p in (0.01, 0.1, 0.5, 0.9, 0.99)]
    [204.0, 309.0, 483.0, 712.0, 944.0]
    """
    if unit is not None and not 0 < unit < math.inf:
        raise ValueError("the unit should be above 0")
    # Half of a window can be tail that nobody asks about, which should not cost exactness.
    lattice = on_lattice(policies, unit) if unit else finest_lattice(policies, spare=MOST_POINTS)
    return solve(lattice, lattice.window, method)


def solve(lattice: Lattice, window: range, method: Method) -> Distribution:
    if (points := window.stop - window.start) > LARGEST_GRID:
        raise ValueError(
            f"the unit {lattice.unit:g} needs {points:,} points, and the most is {LARGEST_GRID:,}"
        )
    # Both methods lose digits in proportion to the number of deaths.
    tolerance = 1e-9 + 1e-14 * float(lattice.deaths.sum())
    mass, disagreement = by_fft(lattice, window), None
    if method == "panjer" or (method == "auto" and panjer.work(lattice, window) <= _QUICK_WORK):
        recurred = panjer.by_panjer(lattice, window)
        disagreement = float(np.abs(np.cumsum(recurred - mass)).max())
        if not disagreement <= tolerance:
            raise Inexact(f"the Panjer recursion and the FFT differ by {disagreement:.2g}")
        mass = recurred if method == "panjer" else mass
    _check_moments(mass, lattice, window, tolerance)
    return Distribution(mass, window.start, lattice.unit, lattice.rounding, disagreement)


def _check_moments(mass: Floats, lattice: Lattice, window: range, tolerance: float) -> None:
    """Underflow loses mass. Wrapping round keeps it, but moves the mean or the variance."""
    mean, variance = lattice.moments()
    away = (np.arange(len(mass)) + (window.start - mean)) / len(mass)
    # Not @, whose threads can take longer to wake on a busy machine than all of the rest.
    errors = {
        "total probability": mass.sum() - 1,
        "mean": np.einsum("i,i", away, mass),
        "variance": np.einsum("i,i,i", away, away, mass) - variance / len(mass) ** 2,
    }
    for name, error in errors.items():
        if not abs(error) <= tolerance:
            raise Inexact(f"the calculated distribution has the wrong {name}")
