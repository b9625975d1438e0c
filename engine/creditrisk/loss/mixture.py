"""Distributions on one grid, shifted and averaged."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from engine.creditrisk.loss.distribution import LARGEST_GRID, Distribution


def shifted(found: Distribution, by: float) -> Distribution:
    """Part of a unit is rounded stochastically, like the amounts."""
    whole = math.floor(by / found.unit)
    up = by / found.unit - whole
    return replace(found, mass=np.convolve(found.mass, [1 - up, up]), first=found.first + whole)


def mixture(parts: Iterable[tuple[float, Distribution]]) -> Distribution:
    """Of weighted parts with one unit, which are taken one at a time to spare memory."""
    mass, first, total, noise, unit = np.zeros(0), 0, 0.0, 0.0, 1.0
    for weight, part in parts:
        first = first if total else part.first
        before = max(first - part.first, 0)
        after = max(part.first + len(part.mass) - first - len(mass), 0)
        if before + len(mass) + after > LARGEST_GRID:
            raise ValueError("the draws are too far apart to be mixed on one grid")
        if before or after:
            mass, first = np.pad(mass, (before, after)), first - before
        mass[part.first - first :][: len(part.mass)] += weight * part.mass
        total, noise, unit = total + weight, noise + weight * part.rounding**2, part.unit
    return Distribution(mass / total, first, unit, math.sqrt(noise / total))
