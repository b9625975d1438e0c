"""The age groups of a study."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Ints

OLDEST = 150
_FORM = re.compile(
    r"(?P<under><|under)?(?P<first>[0-9]{1,3})(?:\.0*)?"
    r"(?:(?:-|\u2013|to|_)(?P<last>[0-9]{1,3})|(?P<open>\+|plus|(?:and|&|or)(?:over|older|above)))?"
)


class AgeGroup(NamedTuple):
    """Ages last birthday, both ends included."""

    first: int
    last: int | None  # None: and over

    @classmethod
    def parse(cls, label: str) -> "AgeGroup | None":
        match = _FORM.fullmatch(re.sub(r"aged?|years?|\s", "", label.lower()))
        if not match or (match["under"] and (match["last"] or match["open"])):
            return None
        first = int(match["first"])
        first, last = (0, first - 1) if match["under"] else (first, int(match["last"] or first))
        return cls(first, None if match["open"] else last) if first <= last <= OLDEST else None

    @property
    def label(self) -> str:
        if self.last is None:
            return f"{self.first}+"
        return str(self.first) if self.last == self.first else f"{self.first}-{self.last}"

    @property
    def middle(self) -> float:
        """An open group is taken to centre three years above its start, as 85+ roughly does."""
        return self.first + 3.0 if self.last is None else (self.first + self.last) / 2


def group_of(ages: ArrayLike, groups: Sequence[AgeGroup]) -> Ints:
    """The index of each age's group. An age beyond the groups takes the nearest."""
    starts = [group.first for group in groups]
    return np.maximum(np.searchsorted(starts, np.asarray(ages), side="right") - 1, 0)
