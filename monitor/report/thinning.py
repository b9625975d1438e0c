"""Which days of a long series to draw."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from engine.arrays import Floats, Ints

# About as many as a chart has room for, at three pixels each.
STRETCHES = 240


def worth_drawing(values: Floats, kept: Iterable[int] = (), stretches: int = STRETCHES) -> Ints:
    """The ends, each stretch's highest and lowest day, and the `kept` days with their eves."""
    chosen = {0, len(values) - 1, *(day + back for day in kept for back in (-1, 0))}
    for first, stop in pairwise(np.unique(np.linspace(0, len(values), stretches + 1).astype(int))):
        chosen |= {first + values[first:stop].argmin(), first + values[first:stop].argmax()}
    return np.array(sorted(day for day in chosen if 0 <= day < len(values)), dtype=np.int64)


def changes(values: Floats) -> list[int]:
    return [int(day) + 1 for day in np.flatnonzero(np.diff(values))]
