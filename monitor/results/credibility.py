"""What experience says of each cohort's mortality, for capital: by amounts, or by lives."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.inference.gamma_poisson import Gamma
from monitor.cohort_keys import cohort_name
from monitor.results.by_size import BySize, SizeFactors
from monitor.results.dependence import attributes_set_by_death
from monitor.results.reading import CohortReading, Reading
from monitor.results.series import weights
from monitor.valuation.inputs import Adjustment, Experience


class _Sums(NamedTuple):
    """Over some cohorts' days, as their posteriors weigh them. They add up."""

    deaths: float  # by lives, grouped cells included
    expected: float
    cell_deaths: float
    cell_expected: float
    deaths_amount: float
    expected_amount: float
    expected_square: float
    # Expected amounts once mortality by size is allowed for.
    sized_amount: float

    def by_amounts(self) -> tuple[float, float]:
        """Deaths and expected deaths in the unit that gives amounts Poisson's variance.

        That unit is the mean square amount over the mean amount. Uneven amounts are so worth fewer
        deaths than there were, and equal ones just as many.
        """
        amount, of_lives = self.expected_amount, self.expected - self.cell_expected
        if amount <= 0 or self.expected_square * of_lives <= amount**2 * (1 + 1e-9):
            return self.deaths, self.expected
        unit = self.expected_square / amount
        return self.cell_deaths + self.deaths_amount / unit, self.cell_expected + amount / unit

    @property
    def mean_factor(self) -> float:
        return self.sized_amount / self.expected_amount if self.expected_amount > 0 else 1.0

    def posterior(self, prior: Gamma) -> Gamma:
        deaths, expected = self.by_amounts()
        return prior.updated(deaths, expected * self.mean_factor)


def experience_of(
    reading: Reading, scenario_weights: list[float]
) -> tuple[Experience, SizeFactors]:
    settings, cohorts, whole = reading.settings, reading.cohorts, reading.cohorts[0]
    prior = Gamma(settings.prior.alpha, settings.prior.beta)
    of_size = 1.0
    if settings.capital.experience == "lives":
        sizes, evidence = SizeFactors.level(len(cohorts)), whole.evidence
        levels = [cohort.posterior.mean for cohort in cohorts]
    else:
        sizes = BySize(reading).factors()
        sums = np.array([_sums(reading, *each) for each in zip(cohorts, sizes.means, strict=True)])
        evidence = _added(sums[:1]).by_amounts()
        if evidence[1]:
            of_size = sorted(
                [1.0, evidence[0] / evidence[1] / prior.mean, 1 / sizes.mean_by_lives]
            )[1]
        prior = Gamma(prior.alpha, prior.beta / of_size)
        levels = [prior.updated(*evidence).mean, *_levels(cohorts[1:], sums[1:], prior)]
    otherwise = prior.mean
    if attributes_set_by_death(reading):
        levels, otherwise = [levels[0]] * len(cohorts), levels[0]
    # The cautious rule only guesses at unreported deaths, and a guess must not lower capital.
    estimated = reading.late.method == "estimated"
    experience = Experience(
        by_cohort={
            cohort_name(cohort.key): Adjustment(
                cohort.level, z, cohort.unreported_years * estimated
            )
            for cohort, z in zip(cohorts, levels, strict=True)
        },
        otherwise=Adjustment(whole.level, otherwise),
        evidence=evidence,
        scenario_weights=scenario_weights,
        by_size=list(zip(sizes.sizes.tolist(), sizes.factors.tolist(), strict=True)),
        of_size=of_size,
        worth_of_a_death=evidence[1] / whole.evidence[1] if whole.evidence[1] else 1.0,
    )
    return experience, sizes


def _sums(reading: Reading, cohort: CohortReading, mean_factor: float) -> _Sums:
    series, seen = cohort.series, cohort.series.seen
    weight = weights(reading.settings, series)
    allowed = np.zeros(len(weight))
    np.divide(seen.expected_amount, seen.unscaled_amount, allowed, where=seen.unscaled_amount > 0)
    cells = np.zeros((2, len(weight))) if series.of_cells is None else series.of_cells
    daily = [*cells, seen.deaths_amount, seen.expected_amount, seen.unscaled_square * allowed]
    sums = (np.array(daily) * weight).sum(axis=1).tolist()
    return _Sums._make([*cohort.evidence, *sums, sums[3] * mean_factor])


def _added(sums: Floats) -> _Sums:
    return _Sums._make(sums.sum(axis=0).tolist())


def _levels(cohorts: list[CohortReading], sums: Floats, prior: Gamma) -> list[float]:
    """Each cohort's posterior mean by amounts.

    The credibility that uneven amounts cost a cohort goes to the rest of the book, and not to the
    prior. Otherwise the more uneven a book, the less any of its cohorts would move.
    """
    pools: dict[str | int, list[int]] = {}
    for n, cohort in enumerate(cohorts):
        pools.setdefault(cohort.shares or n, []).append(n)
    levels = np.zeros(len(cohorts))
    for members in pools.values():
        own, rest = _added(sums[members]), _added(np.delete(sums, members, axis=0))
        posterior, by_lives = own.posterior(prior), prior.beta + own.expected * own.mean_factor
        lost = prior.beta / posterior.beta - prior.beta / by_lives
        levels[members] = posterior.mean + lost * (rest.posterior(prior).mean - prior.mean)
    return [float(level) for level in levels]
