"""What is fitted, and which model is fitted to it."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats


@dataclass(frozen=True)
class Observations:
    """A cell with no population has no deaths, and says nothing. Counts may be fractions."""

    years: Floats  # rising
    ages: Floats  # the middle of each age group
    deaths: Floats  # [year, sex, age group, K + 1], the idiosyncratic first
    population: Floats  # [year, sex, age group], at mid-year or in person-years

    def __post_init__(self) -> None:
        if self.population.shape != self.deaths.shape[:-1] or len(self.years) < 2:
            raise ValueError("deaths and population should cover the same cells, in several years")
        if not all(np.isfinite(x).all() and (x >= 0).all() for x in (self.deaths, self.population)):
            raise ValueError("deaths and population should be finite, and 0 or more")
        if self.deaths[self.population == 0].any() or not self.deaths.any():
            raise ValueError("there should be deaths, and only where there is a population")

    @property
    def factors(self) -> int:
        return int(self.deaths.shape[-1] - 1)

    @property
    def lives(self) -> Floats:
        """The Bernoulli variant's trials: those who died were there for half of the year."""
        died = self.deaths.sum(axis=-1)
        return np.asarray(np.maximum(self.population + died / 2, died))


@dataclass(frozen=True)
class Family:
    """By default, the paper's section 4.1."""

    cohort: bool = False
    estimate_trend: bool = False  # zeta, eta, phi and psi
    bernoulli: bool = False  # needs K = 0
