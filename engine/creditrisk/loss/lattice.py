"""A book in whole loss units, and the stretch of totals that holds all but `TAIL` of its mass."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.creditrisk.loss.policies import Policies

TAIL = 1e-13  # on each side
MOST_POINTS = 2**22
_FINEST_DECIMAL = 6


@dataclass(frozen=True)
class Lattice:
    steps: Ints  # the distinct amounts in units, rising, without 0
    deaths: Floats  # expected: steps by sectors
    variances: Floats  # of each sector's factor
    unit: float = 1.0
    # What stochastic rounding adds to the total has mean 0 and this standard deviation, in money.
    rounding: float = 0.0

    @cached_property
    def window(self) -> range:
        if not len(self.steps):
            return range(1)
        low = 0 if self.steps[0] > 0 else -math.inf
        high = 0 if self.steps[-1] < 0 else math.inf
        return range(
            math.floor(max(low, -self._bound(-1))), math.ceil(min(high, self._bound(1))) + 1
        )

    def moments(self) -> tuple[float, float]:
        """The total's mean and variance, in units."""
        steps = self.steps.astype(float)
        means = steps @ self.deaths
        return means.sum(), (steps**2 @ self.deaths).sum() + self.variances @ means**2

    def _bound(self, sign: int) -> float:
        """Chernoff: P(sign * S >= (K(t) - ln TAIL) / t) <= TAIL for any t > 0, where K is the
        cumulant function of sign * S. Bisection finds the best t, but every t is safe."""
        steps, best = sign * self.steps.astype(float), math.inf
        common = self.variances > 0
        divisors = np.where(common, self.variances, 1)
        spread = self.variances @ (np.abs(steps) @ self.deaths) + self.deaths.sum() ** 0.5
        low, high = math.log(0.01 / (np.abs(steps).max() * (1 + spread))), math.log(30)
        with np.errstate(all="ignore"):
            for _ in range(13):
                t = math.exp((low + high) / 2)
                growth = np.expm1(t * steps)
                poisson = growth @ self.deaths
                pole = self.variances * poisson
                cumulant = np.where(common, -np.log1p(-pole) / divisors, poisson).sum()
                slope = ((steps * (growth + 1)) @ self.deaths / (1 - pole)).sum()
                bound = (cumulant - math.log(TAIL)) / t
                best = bound if bound < best else best
                # Past a factor's pole these are not numbers, which also means that t is too high.
                low, high = (math.log(t), high) if slope < bound < math.inf else (low, math.log(t))
        if not math.isfinite(best):
            raise ValueError("the distribution's tail is too long to bound")
        return best


def in_units(amount: Floats, unit: float) -> tuple[Ints, Floats]:
    """The whole units below each amount, and the chance of one more that keeps its mean."""
    exact = amount / unit
    if np.abs(exact).max(initial=0) > 2**50:
        raise ValueError(f"the unit {unit:g} is too small for these amounts")
    nearest = np.rint(exact)
    np.copyto(exact, nearest, where=np.abs(exact - nearest) <= 1e-14 * np.abs(exact))
    below = np.floor(exact)
    return below.astype(np.int64), exact - below


def pooled(steps: Ints, deaths: Floats, shares: Floats) -> tuple[Ints, Floats]:
    """Each row's deaths, split over sectors by its shares, added up by step."""
    low = steps.min(initial=0)
    if steps.max(initial=0) - low < len(steps):  # so close together that they need no sorting
        distinct, slot = np.arange(low, steps.max(initial=0) + 1), steps - low
    else:
        distinct, slot = np.unique(steps, return_inverse=True)
    totals = np.column_stack([np.bincount(slot, deaths * each, len(distinct)) for each in shares.T])
    matter = (distinct != 0) & totals.any(axis=1)
    return distinct[matter], totals[matter]


def on_lattice(policies: Policies, unit: float) -> Lattice:
    below, up = in_units(np.where(policies.deaths > 0, policies.amount, 0), unit)
    steps, deaths = pooled(below, policies.deaths * (1 - up), policies.shares)
    if up.any():
        above, more = pooled(below + 1, policies.deaths * up, policies.shares)
        steps = np.append(steps, above)
        steps, deaths = pooled(steps, np.ones(len(steps)), np.vstack([deaths, more]))
    rounding = unit * math.sqrt(policies.deaths @ (up * (1 - up)))
    return Lattice(steps, deaths, policies.sector_variances, unit, rounding)


def finest_lattice(policies: Policies, points: int = MOST_POINTS, spare: int = 0) -> Lattice:
    """With a unit that rounds nothing if one fits in `points`, else the finest round one.

    A unit that rounds nothing may take `spare` points more.
    """
    amounts = np.abs(policies.amount[policies.deaths > 0])
    # An estimate from below, which spares most trials.
    width = max(14 * math.sqrt(policies.variance), amounts.max(initial=0))
    exact_units = _exact_units(amounts)
    room = dict.fromkeys(exact_units, points + spare)
    for _ in range(30):
        fitting = (unit for unit in exact_units if width < unit * room[unit])
        lattice = on_lattice(policies, next(fitting, 0) or round_unit(width / points))
        if len(lattice.window) < room.get(lattice.unit, points):
            return lattice
        width = lattice.unit * (len(lattice.window) + 1)
    raise ValueError(f"no unit fits this distribution into {points:,} points")


def round_unit(least: float) -> float:
    """The first of 1, 2, 5, 10 ... (or of their tenths, and so on) that is at least `least`."""
    power = math.floor(math.log10(least))
    return next(u for digit in (1, 2, 5, 10) if (u := float(f"{digit}e{power}")) >= least)


def _exact_units(amounts: Floats) -> list[float]:
    """1 if amounts are whole, and then their greatest common divisor."""
    for decimals in range(_FINEST_DECIMAL + 1):
        if amounts.max(initial=0) * 10**decimals > 2**49:
            break
        if in_units(amounts[:100], 10.0**-decimals)[1].any():
            continue
        whole, rest = in_units(amounts, 10.0**-decimals)
        if not rest.any():
            divisor = max(int(np.gcd.reduce(whole)), 1) / 10**decimals
            return [divisor] if decimals else [1.0, divisor]
    return []
