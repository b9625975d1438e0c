"""The run-off of a book's cells, scenario by scenario. One Z serves the whole book.

Each scenario has its own seed, so it can be run again, on any thread, to the same numbers.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints, inlined, kernel
from engine.capital.cells import Cells
from engine.capital.payments import YEARS
from engine.capital.portfolio import NOBODY

FIXED, INDEPENDENT, CORRELATED, RANDOM_WALK = range(4)
# The columns of a run: the most that is needed at any year to the horizon, what is needed at the
# horizon, the value of all payments, and its mean given the path of mortality.
WORST_YEAR, AT_HORIZON, VALUE, SYSTEMATIC = range(4)

_OLDEST_WITH_OWN_NOISE = 120
_BLOCK = 2000


class Model(NamedTuple):
    kind: int
    alpha: float
    beta: float
    # Leandro's (2005) random walk: the first yearly improvement, and two standard deviations.
    trend: float = 0.0
    trend_sd: float = 0.0
    age_sd: float = 0.0


def seeds_for(seed: int, scenarios: int, stream: int = 0) -> Ints:
    """All different, since adding an odd number visits every 32-bit value once."""
    start = int(np.random.SeedSequence([seed, stream]).generate_state(1)[0])
    return (start + np.arange(scenarios, dtype=np.int64) * 0x9E3779B1) % 2**32


def run(
    cells: Cells, model: Model, horizon: int, seeds: Ints, threads: int | None = None
) -> Floats:
    return _in_blocks(lambda block: _run(cells, model, horizon, block)[0], seeds, threads)


def mean_by_cell(cells: Cells, model: Model, seeds: Ints) -> Floats:
    """Each cell's value, and its systematic part, averaged over some scenarios."""
    return _run(cells, model, 1, seeds)[1] / len(seeds)


def after_one_year(cells: Cells, model: Model, seeds: Ints, threads: int | None = None) -> Floats:
    """The year's payments plus the reserve then, with Z updated by the year's deaths."""
    expected = float(cells.size @ cells.q[:, :, 0].sum(axis=1)) + cells.other_deaths
    mean, weight = model.alpha / model.beta, model.beta + expected
    reach = 8 * math.sqrt(expected * mean * (1 + expected / model.beta) + 1) / weight
    levels = np.linspace(max(0, mean - reach), mean + 2 * reach, 97)
    reserves = _reserves_after_a_year(cells, levels)
    return _in_blocks(
        lambda block: _one_year(cells, model, weight, levels, reserves, block), seeds, threads
    )


def _in_blocks(work: Callable[[Ints], Floats], seeds: Ints, threads: int | None) -> Floats:
    blocks = [seeds[first : first + _BLOCK] for first in range(0, len(seeds), _BLOCK)]
    with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        return np.concatenate(list(pool.map(work, blocks)))


@kernel
def _deaths(lives: int, q: float) -> int:
    """Binomial: by inversion for a small mean, else normal with a correction for skew."""
    if lives <= 1:
        return int(lives == 1 and np.random.random() < q)
    rare = min(q, 1 - q)
    if lives * rare < 25:
        left, chance, count = np.random.random(), (1 - rare) ** lives, 0
        while left > chance and count < lives:
            left -= chance
            chance *= (lives - count) * rare / ((count + 1) * (1 - rare))
            count += 1
    else:
        z, spread = np.random.standard_normal(), math.sqrt(lives * rare * (1 - rare) - 1 / 12)
        count = min(
            max(round(lives * rare + spread * z + (1 - 2 * rare) * (z * z - 1) / 6), 0), lives
        )
    return count if q <= 0.5 else lives - count


@kernel
def _a_year_on(
    both: int, first: int, second: int, q_first: float, q_second: float
) -> tuple[int, int, int]:
    """The couples with both alive, and those with only the first or only the second."""
    first -= _deaths(first, q_first)
    if both + second:
        second -= _deaths(second, q_second)
        widowed = _deaths(both, q_first)
        second += widowed - _deaths(widowed, q_second)
        bereft = _deaths(both - widowed, q_second)
        both, first = both - widowed - bereft, first + bereft
    return both, first, second


@inlined
def _draw_factors(factors: Floats, model: Model, youngest: int, years: int) -> None:
    """The factor on q by year and, for the random walk, by age; otherwise in column 0."""
    level = (
        np.random.gamma(model.alpha, 1 / model.beta)
        if model.kind == CORRELATED
        else model.alpha / model.beta
    )
    if model.kind != RANDOM_WALK:
        for year in range(years):
            factors[year, 0] = (
                np.random.gamma(model.alpha, 1 / model.beta) if model.kind == INDEPENDENT else level
            )
        return
    trend = model.trend
    for year in range(years):
        trend += model.trend_sd * np.random.standard_normal()
        for age in range(min(youngest + year, _OLDEST_WITH_OWN_NOISE), _OLDEST_WITH_OWN_NOISE + 1):
            before = factors[year - 1, age] if year else level
            factors[year, age] = before * max(
                0.0, 1 - trend - model.age_sd * np.random.standard_normal()
            )


@kernel
def _run(cells: Cells, model: Model, horizon: int, seeds: Ints) -> tuple[Floats, Floats]:
    size, years, ages, q, weights, reserves, _ = cells
    results, by_cell = np.zeros((len(seeds), 4)), np.zeros((2, len(size)))
    factors = np.ones((YEARS, _OLDEST_WITH_OWN_NOISE + 1))
    paid, held = np.zeros(YEARS + 1), np.zeros(YEARS + 1)
    longest, youngest = years.max(), np.where(ages == NOBODY, YEARS, ages).min()
    oldest = _OLDEST_WITH_OWN_NOISE if model.kind == RANDOM_WALK else 0
    for scenario in range(len(seeds)):
        np.random.seed(seeds[scenario])
        _draw_factors(factors, model, youngest, longest)
        paid[:], held[:] = 0, 0
        for cell in range(len(size)):
            coupled = ages[cell, 1] != NOBODY
            both, first, second = (size[cell], 0, 0) if coupled else (0, size[cell], 0)
            value = mean = size[cell] * (
                weights[cell, 0, 0] + weights[cell, 1, 0] + weights[cell, 2, 0]
            )
            paid[0] += value
            p_first = p_second = 1.0
            for year in range(1, years[cell] + 1):
                q_first = min(
                    1.0,
                    q[cell, 0, year - 1] * factors[year - 1, min(ages[cell, 0] + year - 1, oldest)],
                )
                p_first *= 1 - q_first
                mean += size[cell] * p_first * weights[cell, 0, year]
                q_second = 0.0
                if coupled:
                    q_second = min(
                        1.0,
                        q[cell, 1, year - 1]
                        * factors[year - 1, min(ages[cell, 1] + year - 1, oldest)],
                    )
                    p_second *= 1 - q_second
                    mean += (
                        size[cell]
                        * p_second
                        * (weights[cell, 1, year] + p_first * weights[cell, 2, year])
                    )
                if both + first + second:
                    both, first, second = _a_year_on(both, first, second, q_first, q_second)
                    payment = (both + first) * weights[cell, 0, year]
                    held[year] += (both + first) * reserves[cell, 0, year]
                    if coupled:
                        payment += (both + second) * weights[cell, 1, year] + both * weights[
                            cell, 2, year
                        ]
                        held[year] += (both + second) * reserves[cell, 1, year] + both * reserves[
                            cell, 2, year
                        ]
                    paid[year] += payment
                    value += payment
            results[scenario, VALUE] += value
            results[scenario, SYSTEMATIC] += mean
            by_cell[0, cell] += value
            by_cell[1, cell] += mean
        so_far, results[scenario, WORST_YEAR] = paid[0], -np.inf
        for year in range(1, min(horizon, YEARS) + 1):
            results[scenario, AT_HORIZON] = so_far + held[year]
            results[scenario, WORST_YEAR] = max(results[scenario, WORST_YEAR], so_far + held[year])
            so_far += paid[year]
    return results, by_cell


@kernel
def _reserves_after_a_year(cells: Cells, levels: Floats) -> Floats:
    reserves = np.zeros((len(levels), len(cells.size), 3))
    for index, level in enumerate(levels):
        for cell in range(len(cells.size)):
            p_first = p_second = 1.0
            for year in range(1, cells.years[cell] + 1):
                reserves[index, cell, 0] += p_first * cells.weights[cell, 0, year]
                reserves[index, cell, 1] += p_second * cells.weights[cell, 1, year]
                reserves[index, cell, 2] += p_first * p_second * cells.weights[cell, 2, year]
                p_first *= max(0.0, 1 - level * cells.q[cell, 0, min(year, YEARS - 1)])
                p_second *= max(0.0, 1 - level * cells.q[cell, 1, min(year, YEARS - 1)])
    return reserves


@kernel
def _one_year(
    cells: Cells, model: Model, weight: float, levels: Floats, reserves: Floats, seeds: Ints
) -> Floats:
    values, alive = np.zeros(len(seeds)), np.zeros((len(cells.size), 3))
    paid_now = (cells.size * cells.weights[:, :, 0].sum(axis=1)).sum()
    for scenario in range(len(seeds)):
        np.random.seed(seeds[scenario])
        level = np.random.gamma(model.alpha, 1 / model.beta)
        deaths = np.random.poisson(level * cells.other_deaths)
        for cell, size in enumerate(cells.size):
            start = (0, size, 0) if cells.ages[cell, 1] == NOBODY else (size, 0, 0)
            q_first, q_second = (
                min(1.0, level * cells.q[cell, 0, 0]),
                min(1.0, level * cells.q[cell, 1, 0]),
            )
            both, first, second = _a_year_on(start[0], start[1], start[2], q_first, q_second)
            alive[cell, 0], alive[cell, 1], alive[cell, 2] = both + first, both + second, both
            deaths += 2 * (start[0] - both) + start[1] - first - second
        place = ((model.alpha + deaths) / weight - levels[0]) / (levels[1] - levels[0])
        below = min(max(int(place), 0), len(levels) - 2)
        lower, upper = (alive * reserves[below]).sum(), (alive * reserves[below + 1]).sum()
        values[scenario] = paid_now + lower + (upper - lower) * (place - below)
    return values
