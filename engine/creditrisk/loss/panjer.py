"""The iterated Panjer recursion, in a form that neither cancels nor underflows.

A gamma factor's sector is compound Poisson with compound logarithmic jumps, so one recursion
gives the jumps and another the total. Run together, with s[j, k] the expected deaths of amount j
in sector k, L[k] their sum and v[k] the factor's variance, they are

    h[n, k] = sum over j of s[j, k] (j g[n - j] + v[k] h[n - j, k]) / (1 + v[k] L[k])
    g[n] = sum over k of h[n, k] / n

for g[n] = P(S = n). No term is negative, and the work is linear in the number of totals.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from engine.arrays import Floats, Ints, kernel
from engine.creditrisk.loss.lattice import Lattice

_RESCALE_AT = 2.0**600
_MOST_CELLS = 2**28
_MOST_WORK = 10**11


def work(lattice: Lattice, window: range) -> float:
    """The number of terms to add; infinite where the recursion cannot be run."""
    cells = window.stop * lattice.deaths.shape[1]
    if window.start < 0 or (lattice.steps < 0).any() or cells > _MOST_CELLS:
        return math.inf
    return float(cells * (len(lattice.steps) + 1))


def by_panjer(lattice: Lattice, window: range) -> Floats:
    """The probabilities of the totals in `window`."""
    if (lattice.steps < 0).any():
        raise ValueError("the Panjer recursion cannot take negative amounts")
    if work(lattice, window) > _MOST_WORK:
        raise ValueError("the Panjer recursion would take too long: use the FFT or a larger unit")
    deaths, variances = lattice.deaths.sum(axis=0), lattice.variances
    log_of_none = -sum(
        math.log1p(variance * mean) / variance if variance else mean
        for mean, variance in zip(deaths, variances, strict=True)
    )
    rates = np.ascontiguousarray(lattice.deaths / (1 + variances * deaths))
    mass, rescaled = _compiled()(lattice.steps, rates, variances, window.stop)
    return mass[window.start :] * math.exp(log_of_none + rescaled * math.log(_RESCALE_AT))


@cache
def _compiled() -> Callable[[Ints, Floats, Floats, int], tuple[Floats, int]]:
    """On first use, so that a book too large for the recursion never waits for the compiler."""
    return kernel(_recur)


def _recur(steps: Ints, rates: Floats, variances: Floats, size: int) -> tuple[Floats, int]:
    """Starts from 1, since P(S = 0) underflows past 745 deaths, and counts its rescalings."""
    sectors = len(variances)
    g, h = np.zeros(size), np.zeros((size, sectors))
    g[0], first, rescaled = 1.0, 0, 0
    for n in range(1, size):
        total = 0.0
        for k in range(sectors):
            direct = echo = 0.0
            for row in range(len(steps)):
                j = steps[row]
                if j > n:
                    break
                direct += rates[row, k] * j * g[n - j]
                echo += rates[row, k] * h[n - j, k]
            h[n, k] = direct + variances[k] * echo
            total += h[n, k]
        g[n] = total / n
        if g[n] > _RESCALE_AT:
            rescaled += 1
            for m in range(first, n + 1):
                g[m] /= _RESCALE_AT
                for k in range(sectors):
                    h[m, k] /= _RESCALE_AT
            while g[first] == 0:
                first += 1
    return g, rescaled
