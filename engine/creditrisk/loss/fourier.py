"""The distribution from its generating function at the roots of unity."""

import numpy as np
from scipy import fft

from engine.arrays import Floats
from engine.creditrisk.loss.lattice import Lattice

_NEGLIGIBLE = -50.0  # the log of a transform's modulus


def by_fft(lattice: Lattice, window: range) -> Floats:
    """The probabilities of the totals in `window`.

    The transform gives totals modulo its length, so whatever lies outside the window wraps into
    it. The lattice's own window bounds that mass. It need not start at 0.
    """
    size = fft.next_fast_len(len(window), real=True)
    places = lattice.steps % size
    live = np.arange(size // 2 + 1)
    logs = np.zeros(len(live), dtype=np.complex128)
    for deaths, variance in zip(lattice.deaths.T, lattice.variances, strict=True):
        if not deaths.any():
            continue
        transform = fft.rfft(np.bincount(places, deaths, size))
        poisson = transform[live] - transform[0]
        if variance > 0:
            # -ln(1 - variance * poisson) / variance. numpy's complex log1p is not exact near 0.
            real, imaginary = -variance * poisson.real, -variance * poisson.imag
            logs.real -= np.log1p(real * (2 + real) + imaginary**2) / (2 * variance)
            logs.imag -= np.arctan2(imaginary, 1 + real) / variance
        else:
            logs += poisson
        # No sector can raise the modulus, so a frequency that has died needs no more work.
        matter = logs.real > _NEGLIGIBLE
        if not matter.all():
            live, logs = live[matter], logs[matter]
    spectrum = np.zeros(size // 2 + 1, dtype=np.complex128)
    spectrum[live] = np.exp(logs)
    mass = np.roll(fft.irfft(spectrum, size), -(window.start % size))[: len(window)]
    # Rounding errors have either sign. Cutting only the negative ones would add mass.
    mass[mass <= -mass.min()] = 0
    return np.asarray(mass, dtype=np.float64)
