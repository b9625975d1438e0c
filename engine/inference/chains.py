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
_ACCEPTANCES = (0.85, 0.95)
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
    rng = np.random.default_rng(seed)
    threads = min(CHAINS, os.cpu_count() or 1) if len(whitening.centre) >= _WORTH_THREADS else 1
    with ThreadPoolExecutor(threads) as pool:
        for acceptance in _ACCEPTANCES:
            run = _Run(density, whitening, fold, acceptance, rng, pool)
            result = run.extend_to(min(_FIRST_ROUND, most_draws))
            report(result)
            if (
                not _struggling(result)
                or most_draws <= _FIRST_ROUND
                or acceptance == _ACCEPTANCES[-1]
            ):
                break
            # The round becomes part of the warm-up for new and more careful chains.
            whitening = whitening.learnt_from(density, np.concatenate(result.draws))
        while not result.mixed and result.draws.shape[1] < most_draws:
            result = run.extend_to(min(result.draws.shape[1] * 3 // 2, most_draws))
            report(result)
    return result


def _struggling(first: Sample) -> bool:
    return first.divergences > first.size * MOST_DIVERGENT / 4 or first.min_ess < first.size / 20


class _Run:
    def __init__(
        self,
        density: Density,
        whitening: Whitening,
        fold: Callable[[Floats], Floats],
        acceptance: float,
        rng: np.random.Generator,
        pool: ThreadPoolExecutor,
    ) -> None:
        self._whitening, self._fold, self._pool = whitening, fold, pool
        whitened, size = whitening.whitened(density), len(whitening.centre)
        self._chains = [
            Chain(whitened, _scattered_start(whitened, size, own), own, acceptance)
            for own in rng.spawn(CHAINS)
        ]
        self._draws = np.empty((CHAINS, 0, size))
        list(pool.map(lambda chain: chain.warm_up(_WARM_UP), self._chains))

    def extend_to(self, length: int) -> Sample:
        pieces = [self._draws]
        for done in range(self._draws.shape[1], length, _AT_A_TIME):
            counts = [min(_AT_A_TIME, length - done)] * CHAINS
            pieces.append(np.array(list(self._pool.map(self._advance, self._chains, counts))))
        self._draws = np.concatenate(pieces, axis=1)
        rhat, bulk, tail = mixing(self._draws)
        extremes = float(rhat.max()), float(bulk.min()), float(tail.min())
        return Sample(self._draws, *extremes, sum(chain.divergences for chain in self._chains))

    def _advance(self, chain: Chain, draws: int) -> Floats:
        return self._fold(np.array([self._whitening.point(z) for z in chain.sample(draws)]))


def _scattered_start(density: Density, size: int, rng: np.random.Generator) -> Floats:
    """Wider than the normal approximation, as R-hat needs, but not up a cliff."""
    start = 1.5 * rng.standard_normal(size)
    floor = density(0 * start)[0] - 5 * size - 10
    for _ in range(50):
        if density(start)[0] > floor:
            break
        start *= 0.8
    return start
