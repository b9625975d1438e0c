"""The distribution from its generating function at the roots of unity."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from engine.arrays import Floats, Ints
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
    sectors, direct = np.flatnonzero(lattice.deaths.any(axis=0)), None
    for done, sector in enumerate(sectors):
        deaths, variance = lattice.deaths[:, sector], lattice.variances[sector]
        # Few frequencies may be left, and then their sums are cheaper than a transform a sector.
        if direct is None and len(live) * len(places) < size * min((len(sectors) - done) / 3, 2):
            direct = _summed(lattice.deaths, places, live, size)
        if direct is None:
            transform = fft.rfft(np.bincount(places, deaths, size))
            poisson = transform[live] - transform[0]
        else:
            poisson = direct[:, sector]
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
            direct = None if direct is None else direct[matter]
    spectrum = np.zeros(size // 2 + 1, dtype=np.complex128)
    spectrum[live] = np.exp(logs)
    mass = np.roll(fft.irfft(spectrum, size), -(window.start % size))[: len(window)]
    # Rounding errors have either sign. Cutting only the negative ones would add mass.
    mass[mass <= -mass.min()] = 0
    return np.asarray(mass, dtype=np.float64)


def _summed(deaths: Floats, places: Ints, frequencies: Ints, size: int) -> NDArray[np.complex128]:
    """[frequency, sector]: the transform of the deaths, less their total."""
    half_angles = np.pi / size * ((np.outer(frequencies, places) + size // 2) % size - size // 2)
    real, imaginary = -2 * np.sin(half_angles) ** 2 @ deaths, -np.sin(2 * half_angles) @ deaths
    return np.asarray(real + 1j * imaginary)
