"""Numbers by age as a file gives them, before anything is known about what they mean."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.arrays import Floats
from engine.tables.life_table import AGES, TableError
from monitor.sheets.words import words_in

Measure = Literal["qx", "mx", "lx"]
Axis = Literal["duration", "year"]
AgeBasis = Literal["last", "nearest", "next"]
_AGE_BASES: dict[AgeBasis, str] = {
    "last": r"\b(age last|last birthday|alb)\b",
    "nearest": r"\b(age nearest|nearest (birthday|age)|anb)\b",
    "next": r"\b(age next|next birthday)\b",
}
FIRST_YEAR = 1700  # smaller numbers on an axis are ages or durations


@dataclass(frozen=True)
class Grid:
    title: str
    cells: dict[tuple[int, int], float]  # by age and column; the column is 0 without an axis
    axis: Axis | None = None
    # What its label says that it holds, if it says.
    holds: Measure | None = None

    def dense(self) -> tuple[int, int, Floats]:
        """The first age, the first column, and the values with NaN in the gaps."""
        if not self.cells:
            raise TableError("it holds no rates")
        ages, columns = np.array(list(self.cells)).T
        if ages.min() < 0 or ages.max() >= AGES or np.ptp(columns) > 600:
            raise TableError("its ages or years are impossible")
        values = np.full((np.ptp(ages) + 1, np.ptp(columns) + 1), np.nan)
        values[ages - ages.min(), columns - columns.min()] = list(self.cells.values())
        return int(ages.min()), int(columns.min()), values


@dataclass(frozen=True)
class TableFile:
    name: str
    grids: list[Grid]
    # The SOA's word for what it holds, such as "Annuitant Mortality" or "Projection Scale".
    content: str | None = None
    # Whether its years are known to be calendar years, unless it says that they are of birth.
    calendar_by_default: bool = False
    # Whether a heading says so outright, which outweighs any word in the title or the file's name.
    headed_calendar: bool = False
    # Any more words about it, such as its description or the heading of its ages.
    about: str = ""

    @property
    def age_basis(self) -> AgeBasis | None:
        """The one that it states, if it states just one."""
        for text in (self.about, self.name):
            spaced = " ".join(words_in(text))
            stated = [basis for basis, words in _AGE_BASES.items() if re.search(words, spaced)]
            if len(stated) == 1:
                return stated[0]
        return None

    @property
    def is_mortality(self) -> bool:
        return self.content is None or is_mortality(self.content)

    @property
    def names_generations(self) -> bool:
        named = {"cohort", "generation", "birth", "born"} & set(words_in(self.name))
        return bool(named) and not self.headed_calendar


def is_mortality(content: str) -> bool:
    """The SOA's database also holds lapse, claim, accident and improvement rates."""
    return bool(re.search(r"mortality|cso|group life|life table", content, re.IGNORECASE))


def add_cell(cells: dict[tuple[int, int], float], age: int, column: int, value: float) -> None:
    if (age, column) in cells:
        raise TableError(f"age {age} is repeated")
    if not np.isfinite(value):
        raise TableError(f"the value at age {age} is not a number")
    cells[age, column] = value
