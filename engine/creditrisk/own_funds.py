"""The one-year fall in own funds: the Solvency II application of Hirz et al. (2018).

Each draw of the parameters gives both the coming year's deaths and the basis on which the
survivors are then valued. All values are at the start of the year.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.creditrisk.loss.distribution import Distribution, loss_distribution
from engine.creditrisk.loss.lattice import finest_lattice, round_unit
from engine.creditrisk.loss.mixture import mixture, shifted
from engine.creditrisk.loss.policies import Policies

_BATCHES = 20
_LEAST_POINTS = 2**14


@dataclass(frozen=True)
class Contracts:
    """For `term` years, each pays at a year's end: one sum on death, another on survival."""

    cohort: Ints  # a row of the assumptions
    term: Ints  # at least 1
    sum_assured: Floats
    annual_amount: Floats
    count: Floats


@dataclass(frozen=True)
class Assumptions:
    q: Floats  # [cohort, years from now]: the chance of dying in that year; nobody outlives them
    weights: Floats  # [cohort, K], for the coming year
    variances: Floats


@dataclass(frozen=True)
class Fall:
    best_estimate: float
    total: Distribution
    fluctuation: Distribution  # with the parameters fixed at their point estimate
    at_risk: Policies  # what each death costs, at the point estimate
    means: Floats  # [draw]: the expected fall, which is the change of assumptions
    variances: Floats  # [draw]: the variance about it
    batches: list[Distribution]  # the total, from runs of consecutive draws

    def standard_error(self, level: float) -> float | None:
        """Of the total's quantile, for the limited number of draws."""
        if len(self.batches) < 2:
            return None
        edge = self.total.quantile(level)
        below = [batch.mass[batch.values <= edge].sum() for batch in self.batches]
        error = float(np.std(below, ddof=1)) / math.sqrt(len(below))
        step = 0.2 * min(level, 1 - level)
        slope = (self.total.quantile(level + step) - self.total.quantile(level - step)) / (2 * step)
        return error * slope


def fall_in_own_funds(
    contracts: Contracts,
    discount: Floats,
    central: Assumptions,
    drawn: Callable[[int], Assumptions],
    draws: int,
    asset_gain: float = 0.0,
) -> Fall:
    """`asset_gain` is the present value of what the assets earn above the one-year rate."""
    if_all_live, at_risk = _coming_year(contracts, discount, central)
    best_estimate = if_all_live + at_risk.mean
    # Rounding noise grows with the root of the deaths. This keeps it near 1% of their spread.
    points = max(_LEAST_POINTS, int(1000 * math.sqrt(at_risk.deaths.sum())))
    trial = finest_lattice(at_risk, points)
    unit = round_unit(max(trial.unit * len(trial.window), 1e-6 * best_estimate) / points)
    means, variances = np.empty(draws), np.empty(draws)

    def falls(batch: Ints) -> Iterator[tuple[float, Distribution]]:
        for draw in batch:
            value, costs = _coming_year(contracts, discount, drawn(int(draw)))
            shift = value - best_estimate - asset_gain
            means[draw], variances[draw] = shift + costs.mean, costs.variance
            yield 1.0, shifted(loss_distribution(costs, unit, "fft"), shift)

    runs = np.array_split(np.arange(draws), min(draws, _BATCHES))
    batches = [mixture(falls(run)) for run in runs]
    return Fall(
        best_estimate,
        mixture(zip(map(len, runs), batches, strict=True)),
        shifted(loss_distribution(at_risk, unit), -at_risk.mean - asset_gain),
        at_risk,
        means,
        variances,
        batches,
    )


def _coming_year(
    contracts: Contracts, discount: Floats, assumptions: Assumptions
) -> tuple[float, Policies]:
    """The book's value if all survive the year, and what each death would add to that."""
    q = assumptions.q
    later = np.column_stack([np.zeros(len(q)), q[:, 1:]])
    alive = np.cumprod(1 - later, axis=1)
    dying = -np.diff(alive, axis=1, prepend=1)
    due = discount[1 : q.shape[1] + 1]
    place = contracts.cohort, np.minimum(contracts.term, q.shape[1]) - 1
    if_alive = (
        contracts.sum_assured * np.cumsum(dying * due, axis=1)[place]
        + contracts.annual_amount * np.cumsum(alive * due, axis=1)[place]
    )
    return float(contracts.count @ if_alive), Policies(
        q[contracts.cohort, 0],
        contracts.sum_assured * discount[1] - if_alive,
        assumptions.weights[contracts.cohort],
        assumptions.variances,
        contracts.count,
    )
