"""What every method takes and gives: one sex's numbers by age group and calendar year."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from engine.arrays import Floats, Ints

OLDEST = 120  # projected tables end with this age
# Far-off draws can run wild, and a force of 5 already kills 99.3% in a year.
_LOG_LIMITS = (-20.0, float(np.log(5)))


class ProjectionError(ValueError):
    """The data cannot bear this method; the message says why."""


@dataclass(frozen=True)
class Experience:
    bands: Ints  # [group, 2]: first and last age, in order. An open group ends past OLDEST
    first_year: int
    deaths: Floats  # [group, year]
    exposure: Floats  # central, in years. Cells with none are ignored

    @property
    def years(self) -> Ints:
        return self.first_year + np.arange(self.deaths.shape[1])

    @property
    def last_year(self) -> int:
        return int(self.years[-1])

    def between(self, first: int, last: int) -> Self:
        kept = (first <= self.years) & (self.years <= last)
        return replace(
            self,
            first_year=max(first, self.first_year),
            deaths=self.deaths[:, kept],
            exposure=self.exposure[:, kept],
        )

    def check(self, least_groups: int = 2, least_years: int = 5) -> None:
        seen = self.exposure > 0
        if (groups := seen.any(axis=1).sum()) < least_groups:
            raise ProjectionError(f"it needs {least_groups} ages with exposure, and has {groups}")
        if (years := seen.any(axis=0).sum()) < least_years:
            raise ProjectionError(f"it needs {least_years} years with exposure, and has {years}")
        if not self.deaths[seen].any():
            raise ProjectionError("there are no deaths")


@dataclass(frozen=True)
class Projection:
    """Central death rates for the fitted years and those after."""

    bands: Ints
    first_year: int
    rates: Floats  # [group, year]
    # [draw, group, year]; None where the future is an assumption that has no distribution.
    draws: Floats | None
    # The variance of a cell's deaths about its rate, over Poisson's.
    dispersion: float = 1.0
    converged: bool = True
    parameters: dict[str, float] = field(default_factory=dict)

    @property
    def years(self) -> Ints:
        return self.first_year + np.arange(self.rates.shape[1])


def middles(bands: Ints) -> Floats:
    """The age that stands for each group. For an open one, five years past its start."""
    return np.where(bands[:, 1] > OLDEST, bands[:, 0] + 5.0, bands.mean(axis=1))


def rates_from(log_rates: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(log_rates, *_LOG_LIMITS)))


def band(draws: Floats, level: float) -> Floats:
    """The lower and upper ends of the central interval, along a new first axis."""
    return np.asarray(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0))
