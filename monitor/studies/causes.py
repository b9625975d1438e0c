"""Deaths by cause as arrays, and their split into factors and the idiosyncratic rest."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats
from monitor.errors import InputError
from monitor.sheets.words import plain
from monitor.studies.age_groups import AgeGroup
from monitor.studies.model_file import Factor

log = logging.getLogger(__name__)

ALL_CAUSES = "all_causes"


@dataclass(frozen=True)
class Study:
    """What is fitted. A cell that is left out has no population and no deaths."""

    years: tuple[int, ...]
    sexes: tuple[str, ...]
    age_groups: tuple[AgeGroup, ...]
    factors: tuple[Factor, ...]
    deaths: Floats  # [year, sex, age group, K + 1], the idiosyncratic first
    population: Floats  # [year, sex, age group]


@dataclass(frozen=True)
class CauseData:
    """What a file holds. NaN is a number that is not known."""

    name: str
    years: tuple[int, ...]
    sexes: tuple[str, ...]
    age_groups: tuple[AgeGroup, ...]
    causes: tuple[Factor, ...]  # not the total
    deaths: Floats  # [year, sex, age group, cause]
    unlisted: Floats  # [year, sex, age group]: the total of all causes less those listed
    population: Floats  # [year, sex, age group]
    rejected: int | None = 0  # None where another reader has counted and reported them

    def index_of(self, cause: str) -> int:
        names = [plain(known.name) for known in self.causes]
        if plain(cause) not in names:
            listed = ", ".join(known.name for known in self.causes) or "none"
            raise InputError(f"{self.name} has no cause {cause!r}; it has {listed}")
        return names.index(plain(cause))

    def study(self, factors: Sequence[str] = ()) -> Study:
        """Each cause in `factors` gets a factor, and the rest are idiosyncratic.

        `all_causes` alone is one factor for every death.
        """
        as_one = plain(ALL_CAUSES) in map(plain, factors)
        if as_one and len(factors) > 1:
            raise InputError(f"{ALL_CAUSES} is one factor for every death, so it stands alone")
        chosen = [] if as_one else [self.index_of(name) for name in factors]
        if len(set(chosen)) < len(chosen):
            raise InputError("a cause is named twice among the factors")
        refuse_overlaps(self.name, [self.causes[n] for n in chosen], "only one can be a factor")
        rest = self.unlisted + np.nansum(np.delete(self.deaths, chosen, axis=-1), axis=-1)
        parts = [0 * rest[..., None], rest[..., None]] if as_one else [rest[..., None]]
        deaths = np.concatenate([*parts, self.deaths[..., chosen]], axis=-1)
        unknown = np.isnan(deaths).any(axis=-1) | np.isnan(self.population)
        nobody = ~unknown & (self.population == 0) & (deaths.sum(axis=-1) > 0)
        excess = ~unknown & (rest < -0.5)
        for reason, cells in {
            "their deaths or population are not known": unknown,
            "they have deaths but no population": nobody,
            "the factors' deaths exceed those of all causes": excess,
        }.items():
            if cells.any():
                log.warning("%s: %s left out, as %s", self.name, self.describe(cells), reason)
        used = ~(unknown | nobody | excess)
        return Study(
            self.years,
            self.sexes,
            self.age_groups,
            (Factor(ALL_CAUSES),) if as_one else tuple(self.causes[n] for n in chosen),
            np.where(used[..., None], np.maximum(deaths, 0), 0.0),
            np.where(used, self.population, 0.0),
        )

    def describe(self, cells: NDArray[np.bool_]) -> str:
        year, sex, age = np.argwhere(cells)[0]
        first = f"{self.years[year]}, {self.sexes[sex]}, {self.age_groups[age].label}"
        return f"{cells.sum():,} of {cells.size:,} cells (the first is {first})"


def refuse_overlaps(name: str, causes: Sequence[Factor], remedy: str) -> None:
    """A cause within another, as lung cancer is within neoplasms, would be counted twice."""
    for one, other in combinations(causes, 2):
        if any(a <= d and c <= b for (a, b), (c, d) in product(_spans(one), _spans(other))):
            raise InputError(
                f"{name}: {one.name} ({one.icd10}) and {other.name} ({other.icd10}) overlap; "
                f"{remedy}"
            )


def _spans(cause: Factor) -> list[tuple[str, str]]:
    """None unless the codes are a plain list: words such as "excluding" change their meaning."""
    code = r"([A-Z][0-9]{2}[0-9]?)"
    parts = re.split("[,;]", re.sub(r"[\s.]", "", (cause.icd10 or "").upper()))
    matches = [re.fullmatch(rf"{code}(?:[-\u2013]{code})?", part) for part in parts]
    spans = [(m[1].ljust(4, "0"), (m[2] or m[1]).ljust(4, "9")) for m in matches if m]
    return spans if len(spans) == len(parts) else []
