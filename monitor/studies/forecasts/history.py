"""The past that a forecast is fitted to, or judged by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from engine.arrays import Ints
from engine.projection.surfaces import Experience, ProjectionError
from monitor.errors import InputError
from monitor.studies.age_groups import AgeGroup, bands_of
from monitor.studies.causes import CauseData

SEX_NAMES = {"M": "men", "F": "women"}


def label(band: Sequence[int] | Ints) -> str:
    return AgeGroup.of(band).label


@dataclass(frozen=True)
class History:
    by_sex: dict[str, Experience]  # all causes together, over the same years
    causes: CauseData | None = None

    @classmethod
    def by_cause(cls, data: CauseData) -> Self:
        study, bands = data.study(), bands_of(data.age_groups)
        columns = np.array(data.years) - data.years[0]
        deaths, exposure = np.zeros((2, len(data.sexes), len(bands), columns[-1] + 1))
        deaths[..., columns] = study.deaths[..., 0].transpose(1, 2, 0)
        exposure[..., columns] = study.population.transpose(1, 2, 0)
        by_sex = {
            sex: Experience(bands, data.years[0], deaths[n], exposure[n])
            for n, sex in enumerate(data.sexes)
        }
        return cls(by_sex, data)

    def cause_data(self) -> CauseData:
        """Grouped experience is a file of causes that lists none."""
        if self.causes:
            return self.causes
        parts = list(self.by_sex.values())
        if not np.array_equal(parts[0].bands, parts[-1].bands):
            raise ProjectionError("it needs the same age groups for both sexes")
        deaths, population = np.array([(p.deaths, p.exposure) for p in parts]).transpose(1, 3, 0, 2)
        return CauseData(
            "the experience",
            tuple(parts[0].years.tolist()),
            tuple(self.by_sex),
            tuple(map(AgeGroup.of, parts[0].bands)),
            (),
            np.zeros((*deaths.shape, 0)),
            deaths,
            population,
            rejected=None,
        )

    @property
    def years(self) -> tuple[int, int]:
        either = next(iter(self.by_sex.values()))
        return either.first_year, either.last_year

    def between(self, first: int, last: int) -> Self:
        if last < self.years[0] or first > self.years[1]:
            raise InputError(
                f"the data runs from {self.years[0]} to {self.years[1]}, "
                f"and has nothing for {first}-{last}"
            )
        causes = self.causes
        if causes:
            kept = [n for n, year in enumerate(causes.years) if first <= year <= last]
            causes = replace(
                causes,
                years=tuple(causes.years[n] for n in kept),
                deaths=causes.deaths[kept],
                unlisted=causes.unlisted[kept],
                population=causes.population[kept],
            )
        by_sex = {sex: each.between(first, last) for sex, each in self.by_sex.items()}
        return replace(self, by_sex=by_sex, causes=causes)
