"""Thresholds that keep a promise about false alarms while a cohort grows or shrinks."""

import math
from collections.abc import Callable

import numpy as np

from engine.arrays import Floats

# A threshold stands until what it was set for has moved by this share.
_TOLERANCE = 0.1
# Sizes are rounded to this share, so that a late report does not nudge the threshold.
_GRAIN = 0.04

# Takes the expected deaths in a step, those between false alarms, and the spread of amounts.
Solver = Callable[[float, float, float], float]


def rounded(size: float) -> float:
    return math.exp(round(math.log(size) / _GRAIN) * _GRAIN)


def threshold_path(
    solve: Solver, sizes: Floats, steps_between_alarms: Floats, spreads: Floats
) -> Floats:
    """A threshold for each step, resting on nothing that comes after that step.

    `sizes` are expected deaths; where there are none, the last threshold stands.

    >>> sizes = np.array([0, 1.0, 1.05, 2.0, 0])
    >>> threshold_path(lambda size, *_: round(size), sizes, np.ones(5), np.zeros(5)).tolist()
    [1.0, 1.0, 1.0, 2.0, 2.0]
    """
    live = np.flatnonzero(sizes > 0)
    if not len(live):
        return np.full(len(sizes), solve(1.0, 1.0, 0.0))
    logs = np.log([sizes[live], steps_between_alarms[live], 1 + spreads[live]])
    thresholds, at = np.empty(len(sizes)), 0
    while at < len(live):
        size, steps, spread = (
            rounded(sizes[live[at]]),
            steps_between_alarms[live[at]],
            spreads[live[at]],
        )
        thresholds[live[at] if at else 0 :] = solve(size, size * steps, rounded(1 + spread) - 1)
        moved = (np.abs(logs[:, at:] - logs[:, [at]]) > _TOLERANCE).any(axis=0)
        at += int(np.argmax(moved)) or len(live)
    return thresholds
