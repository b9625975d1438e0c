"""Capital by simulation: the solvency rules of Olivieri and Pitacco (2009), section 3.2."""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.capital import simulation
from engine.capital.cells import Grouped
from engine.capital.payments import YEARS
from engine.capital.simulation import Model

# A quantile rests on the scenarios beyond it, and so does its standard error.
FEWEST_IN_TAIL = 10
_BATCHES = 10


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float

    def less(self, amount: float) -> "Estimate":
        return Estimate(self.value - amount, self.standard_error)


@dataclass(frozen=True)
class InternalCapital:
    """Amounts above the best estimate."""

    r1: Estimate  # enough in every year to the horizon
    r2: Estimate  # enough at the horizon
    r3: Estimate  # enough to pay everyone
    # R3 in two parts: what an endless book would need, and the rest.
    trend: Estimate
    diversifiable: Estimate
    # R3 shared among the portfolio's units, and the same from separate batches of scenarios.
    allocation: Floats
    allocation_batches: Floats


def fewest_scenarios(level: float) -> int:
    return math.ceil(round(FEWEST_IN_TAIL / min(level, 1 - level), 6))


def quantile(values: Floats, level: float) -> Estimate:
    """The least value with `level` of all at or below it. Its error is read off its neighbours."""
    if len(values) < fewest_scenarios(level):
        raise ValueError(
            f"a level of {level:g} needs at least {fewest_scenarios(level):,} scenarios"
        )
    ordered, rank = np.sort(values), math.ceil(round(level * len(values), 6)) - 1
    spread = math.sqrt(len(values) * level * (1 - level))
    reach = round(2 * spread)
    return Estimate(
        float(ordered[rank]),
        float(ordered[rank + reach] - ordered[rank - reach]) * spread / (2 * reach),
    )


def mean(values: Floats) -> Estimate:
    return Estimate(float(values.mean()), float(values.std()) / math.sqrt(len(values)))


def mixed_quantile(samples: list[Floats], weights: Floats, level: float) -> Estimate:
    """Of a mixture, from equally many scenarios of each part."""
    values = np.concatenate(samples)
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(np.repeat(weights / len(samples[0]), len(samples[0]))[order])

    def at(probability: float) -> float:
        return float(
            values[
                order[min(int(np.searchsorted(cumulative, probability - 1e-12)), len(order) - 1)]
            ]
        )

    beyond = np.array([(sample > at(level)).mean() for sample in samples])
    spread = math.sqrt(weights**2 @ (beyond * (1 - beyond)) / len(samples[0]))
    return Estimate(at(level), (at(level + 2 * spread) - at(level - 2 * spread)) / 4)


def internal_capital(
    book: Grouped,
    model: Model,
    level: float,
    seeds: Ints,
    horizon: int | None = None,
    threads: int | None = None,
) -> InternalCapital:
    runs = simulation.run(book.cells, model, horizon or YEARS, seeds, threads) - book.best_estimate
    r1, r2, r3, trend = (quantile(column, level) for column in runs.T)
    both = runs[:, [simulation.VALUE, simulation.SYSTEMATIC]]
    # The two quantiles err together, so their difference is judged on batches.
    gaps = [
        -np.diff(np.quantile(batch, level, axis=0))[0] for batch in np.array_split(both, _BATCHES)
    ]
    diversifiable = Estimate(
        r3.value - trend.value, float(np.std(gaps, ddof=1)) / math.sqrt(_BATCHES)
    )

    # Euler's allocation: what each cell costs in the scenarios that cost about as much as R3.
    rank, reach = (
        round(level * len(seeds)),
        max(_BATCHES // 2, round(0.8 * min(level, 1 - level) * len(seeds))),
    )
    near = seeds[np.argsort(both[:, 0], kind="stable")[rank - reach : rank + reach]]
    batches = np.array(
        [_allocated(book, model, near[n::_BATCHES], r3.value) for n in range(_BATCHES)]
    )
    return InternalCapital(r1, r2, r3, trend, diversifiable, batches.mean(axis=0), batches)


def _allocated(book: Grouped, model: Model, seeds: Ints, capital: float) -> Floats:
    """Within a cell, shared risk goes by value, and each life's own luck by its square."""
    value, systematic = simulation.mean_by_cell(book.cells, model, seeds)
    best_estimate = book.cells.size * book.cells.reserves[:, :, 0].sum(axis=1)

    def shares(sizes: Floats) -> Floats:
        return np.asarray(sizes / np.maximum(np.bincount(book.cell, sizes), 1e-300)[book.cell])

    parts = (systematic - best_estimate)[book.cell] * shares(book.value)
    parts += (value - systematic)[book.cell] * shares(book.square)
    return np.asarray(parts + (capital - parts.sum()) * book.value / max(book.value.sum(), 1e-300))
