"""The likeliest single change of level in a finished series, with an interval for its date."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from engine.arrays import Floats

# So that a stray death at either end is not taken for a change.
_FEWEST_EXPECTED = 5


@dataclass(frozen=True)
class ChangePoint:
    # First steps of the new level.
    step: int
    earliest: int
    latest: int
    before: float
    after: float
    # Twice the log-likelihood gained over one level throughout.
    evidence: float
    # Of gaining so much at some date or other, with no change.
    chance: float


def find_change(deaths: Floats, expected: Floats, level: float = 0.95) -> ChangePoint | None:
    """Maximum likelihood. The interval holds the dates within Siegmund's (1988) bound of it.

    >>> found = find_change(np.array([100.0] * 5 + [50.0] * 5), np.full(10, 100.0))
    >>> found.step, found.earliest, found.latest, found.after
    (5, 5, 5, 0.5)
    """
    died, due = np.cumsum(deaths), np.cumsum(expected)
    last_steps = np.flatnonzero(
        (expected > 0) & (np.minimum(due, due[-1:] - due) >= _FEWEST_EXPECTED)
    )
    if not len(last_steps):
        return None
    early, early_due = died[last_steps], due[last_steps]
    late, late_due = np.maximum(died[-1] - early, 0), due[-1] - early_due
    gain = special.xlogy(early, early / early_due) + special.xlogy(late, late / late_due)
    gain -= special.xlogy(died[-1], died[-1] / due[-1])
    best = int(np.argmax(gain))
    plausible = last_steps[gain >= gain[best] + math.log(1 - math.sqrt(level))] + 1
    z = math.sqrt(max(0.0, 2 * gain[best]))
    reach = math.log(early_due[-1] * late_due[0] / (early_due[0] * late_due[-1]))
    # The tail of the greatest of a standardised Brownian bridge.
    chance = 2 * special.ndtr(-z) + z * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) * reach
    return ChangePoint(
        int(last_steps[best]) + 1,
        int(plausible[0]),
        int(plausible[-1]),
        float(early[best] / early_due[best]),
        float(late[best] / late_due[best]),
        z * z,
        min(1.0, float(chance)),
    )
