"""The age groups of a study."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Ints
from monitor.sheets import labels

OLDEST = labels.NO_LIMIT


class AgeGroup(NamedTuple):
    """Ages last birthday, both ends included."""

    first: int
    last: int | None  # None: and over

    @classmethod
    def parse(cls, label: str) -> "AgeGroup | None":
        span = labels.ages(label)
        return span and cls.of(span)

    @classmethod
    def of(cls, band: Sequence[int] | Ints) -> "AgeGroup":
        return cls(int(band[0]), int(band[1]) if band[1] < OLDEST else None)

    @property
    def label(self) -> str:
        if self.last is None:
            return f"{self.first}+"
        return str(self.first) if self.last == self.first else f"{self.first}-{self.last}"

    @property
    def middle(self) -> float:
        """An open group is taken to centre three years above its start, as 85+ roughly does."""
        return self.first + 3.0 if self.last is None else (self.first + self.last) / 2


def bands_of(groups: Sequence[AgeGroup]) -> Ints:
    """As the projections have them: [group, first and last age]."""
    return np.array([[first, OLDEST if last is None else last] for first, last in groups])


def group_of(ages: ArrayLike, groups: Sequence[AgeGroup]) -> Ints:
    """The index of each age's group. An age beyond the groups takes the nearest."""
    starts = [group.first for group in groups]
    return np.maximum(np.searchsorted(starts, np.asarray(ages), side="right") - 1, 0)
