"""Chains in parallel, run until they agree or reach a cap."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.inference.convergence import mixing
from engine.inference.mode import Density, Whitening
from engine.inference.nuts import Chain

CHAINS = 4
RHAT_BELOW = 1.01
LEAST_ESS = 400
# Divergent paths mark a region that the chains cannot enter, which R-hat does not see.
MOST_DIVERGENT = 0.01
_WARM_UP = 240
_FIRST_ROUND = 500
# Threads are waited for this often, so that an interrupt is heeded.
_AT_A_TIME = 100
# Smaller problems spend their time in the interpreter, where threads only queue.
_WORTH_THREADS = 150


@dataclass(frozen=True)
class Sample:
    draws: Floats  # [chain, draw, parameter]
    max_rhat: float
    min_bulk_ess: float
    min_tail_ess: float
    divergences: int

    @property
    def size(self) -> int:
        return int(self.draws.shape[0] * self.draws.shape[1])

    @property
    def min_ess(self) -> float:
        return min(self.min_bulk_ess, self.min_tail_ess)

    @property
    def mixed(self) -> bool:
        return self.max_rhat < RHAT_BELOW and self.min_ess >= LEAST_ESS

    @property
    def converged(self) -> bool:
        return self.mixed and self.divergences <= MOST_DIVERGENT * self.size


def sample(
    density: Density,
    whitening: Whitening,
    seed: int,
    most_draws: int,
    fold: Callable[[Floats], Floats] = lambda draws: draws,
    report: Callable[[Sample], None] = lambda _: None,
) -> Sample:
    """`most_draws` is for each chain. `fold` maps points that mean the same to one of them.

    Each chain has its own random stream, so the result does not depend on the number of cores.
    """
    whitened = whitening.whitened(density)
    chains = [
        Chain(whitened, _scattered_start(whitened, len(whitening.centre), rng), rng)
        for rng in np.random.default_rng(seed).spawn(CHAINS)
    ]

    def advance(chain: Chain, draws: int) -> Floats:
        return fold(np.array([whitening.point(z) for z in chain.sample(draws)]))

    threads = min(CHAINS, os.cpu_count() or 1) if len(whitening.centre) >= _WORTH_THREADS else 1
    draws = np.empty((CHAINS, 0, len(whitening.centre)))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda chain: chain.warm_up(_WARM_UP), chains))
        while True:
            goal = min(max(_FIRST_ROUND, draws.shape[1] * 3 // 2), most_draws)
            pieces = [
                np.array(list(pool.map(advance, chains, [min(_AT_A_TIME, goal - done)] * CHAINS)))
                for done in range(draws.shape[1], goal, _AT_A_TIME)
            ]
            draws = np.concatenate([draws, *pieces], axis=1)
            rhat, bulk, tail = mixing(draws)
            divergences = sum(chain.divergences for chain in chains)
            result = Sample(
                draws, float(rhat.max()), float(bulk.min()), float(tail.min()), divergences
            )
            report(result)
            if result.mixed or goal == most_draws:
                return result


def _scattered_start(density: Density, size: int, rng: np.random.Generator) -> Floats:
    """Wider than the normal approximation, as R-hat needs, but not up a cliff."""
    start = 1.5 * rng.standard_normal(size)
    floor = density(0 * start)[0] - 5 * size - 10
    for _ in range(50):
        if density(start)[0] > floor:
            break
        start *= 0.8
    return start
