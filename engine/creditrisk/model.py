"""Death rates and cause weights through time: Hirz, Schmock and Shevchenko (2018), (2.1) to (2.4).

Axes always come in the order draw, year, sex, age group, cause. Cause 0 is the idiosyncratic
part, and causes 1 to K each have a gamma factor with mean 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Floats, Ints

# The paper's eta and psi: a trend has lost half of its slope after 150 years.
TREND_REDUCTION = 1 / 150
DRAWN = ("alpha", "beta", "zeta", "eta", "kappa", "u", "v", "phi", "psi", "variance")


def laplace(x: Floats) -> Floats:
    """The link (2.1).

    >>> laplace(np.array([-np.log(5), 0, np.log(5)])).round(6).tolist()
    [0.1, 0.5, 0.9]
    """
    tail = np.exp(-np.abs(x)) / 2
    return np.where(x < 0, tail, 1 - tail)


def inverse_laplace(q: Floats) -> Floats:
    return np.asarray(np.sign(0.5 - q) * np.log(2 * np.minimum(q, 1 - q)))


def trend(years: Floats, origin: float, zeta: Floats | float, eta: Floats | float) -> Floats:
    """The arctangent (2.2), steepest in the year `zeta`: 0 at the origin and -1 a year before.

    >>> trend(np.array([1999.0, 2000, 2150]), 2000, 2000, 1 / 150).round(2).tolist()
    [-1.0, 0.0, 117.81]
    """
    at_origin = eta * (origin - zeta)

    def since_origin(elapsed: Floats | float) -> Floats:
        # A difference of two arctangents as one angle, which does not cancel.
        return np.asarray(np.arctan2(eta * elapsed, 1 + at_origin * (at_origin + eta * elapsed)))

    return since_origin(years - origin) / -since_origin(-1.0)


def bend_and_sharpness(
    zeta: Floats | float, eta: Floats | float, year: float
) -> tuple[Floats, Floats]:
    """The trend, `s` years after `year`, turns as the angle of (1 + bend * s, sharpness * s).

    Trends that look alike are close in these two, though their zeta and eta may be far apart.
    """
    lean = eta * (year - zeta)
    sharpness = np.asarray(eta / (1 + lean**2))
    return lean * sharpness, sharpness


def zeta_and_eta(bend: Floats, sharpness: Floats, year: float) -> tuple[Floats, Floats]:
    squared = bend**2 + sharpness**2
    return year - bend / squared, squared / sharpness


def cohort_shares(births: Floats, cohorts: Floats) -> Floats:
    """What each knot adds to a year of birth's effect: linear between knots, level beyond."""
    shares = np.zeros((*births.shape, len(cohorts)))
    for knot, unit in enumerate(np.eye(len(cohorts))):
        shares[..., knot] = np.interp(births, cohorts, unit)
    return shares


@dataclass(frozen=True)
class Parameters:
    """Draws of the parameters. A point estimate is a single draw."""

    origin: float  # t0, a calendar year
    ages: Floats  # [age group]: the middle age last birthday, which gives the year of birth
    cohorts: Floats  # [knot]: years of birth; empty if there is no cohort effect
    alpha: Floats  # [draw, sex, age group], as are the next three
    beta: Floats
    zeta: Floats  # a calendar year
    eta: Floats
    kappa: Floats  # [draw, sex, knot]
    u: Floats  # [draw, sex, age group, K + 1], as is v
    v: Floats
    phi: Floats  # [draw, K + 1], as is psi; a calendar year
    psi: Floats
    variance: Floats  # [draw, K]
    # Whether q is deaths per person-year, as in (3.1), or a probability, as in the Bernoulli fit.
    central: bool = True

    @classmethod
    def plain(
        cls,
        origin: float,
        ages: ArrayLike,
        alpha: Floats,
        beta: Floats,
        u: Floats,
        v: Floats,
        variance: Floats,
    ) -> "Parameters":
        """One draw, from arrays without that axis: no cohort effect, the usual trend reduction."""
        cells, causes = (1, *alpha.shape), (1, u.shape[-1])
        return cls(
            origin=origin,
            ages=np.asarray(ages, dtype=float),
            cohorts=np.zeros(0),
            alpha=alpha[None],
            beta=beta[None],
            zeta=np.full(cells, float(origin)),
            eta=np.full(cells, TREND_REDUCTION),
            kappa=np.zeros((1, len(alpha), 0)),
            u=u[None],
            v=v[None],
            phi=np.full(causes, float(origin)),
            psi=np.full(causes, TREND_REDUCTION),
            variance=variance[None],
        )

    @property
    def draws(self) -> int:
        return len(self.alpha)

    @property
    def factors(self) -> int:
        return int(self.variance.shape[1])

    def take(self, draws: ArrayLike) -> "Parameters":
        chosen = np.atleast_1d(np.asarray(draws))
        return replace(self, **{name: getattr(self, name)[chosen] for name in DRAWN})

    def thinned(self, most: int) -> "Parameters":
        return self.take(np.linspace(0, self.draws - 1, min(most, self.draws)).astype(int))

    def mean(self) -> "Parameters":
        """The paper's point estimate. Trends are averaged by their shape at the origin."""
        means = {name: getattr(self, name).mean(axis=0, keepdims=True) for name in DRAWN}
        for names in (("zeta", "eta"), ("phi", "psi")):
            zeta, eta = (getattr(self, name) for name in names)
            if np.ptp(zeta, axis=0).any() or np.ptp(eta, axis=0).any():
                shapes = np.mean(bend_and_sharpness(zeta, eta, self.origin), axis=1, keepdims=True)
                means |= zip(names, zeta_and_eta(shapes[0], shapes[1], self.origin), strict=True)
        return replace(self, **means)

    def q(self, years: ArrayLike) -> Floats:
        """(2.3), the expected deaths for each of the population: [draw, year, sex, age group]."""
        when = _as_years(years)
        elapsed = trend(when[:, None, None], self.origin, self.zeta[:, None], self.eta[:, None])
        linear = self.alpha[:, None] + self.beta[:, None] * elapsed
        if len(self.cohorts):
            shares = cohort_shares(when[:, None] - self.ages, self.cohorts)
            linear += np.einsum("dsc,tac->dtsa", self.kappa, shares, optimize=True)
        return laplace(linear)

    def death_probabilities(self, years: ArrayLike) -> Floats:
        """The chance of dying within the year, as a life table has it. Shaped as `q`."""
        return -np.expm1(-self.q(years)) if self.central else self.q(years)

    def weights(self, years: ArrayLike) -> Floats:
        """(2.4): [draw, year, sex, age group, K + 1]."""
        when = _as_years(years)[:, None]
        elapsed = trend(when, self.origin, self.phi[:, None], self.psi[:, None])
        scores = self.u[:, None] + self.v[:, None] * elapsed[:, :, None, None]
        shares: Floats = np.exp(scores - scores.max(axis=-1, keepdims=True))
        shares /= shares.sum(axis=-1, keepdims=True)
        return shares

    def variances(self, years: ArrayLike, last_year: float = 0, growth: float = 0) -> Floats:
        """[draw, year, K]. Past `last_year` each is times (1 + growth * years ahead) squared."""
        ahead = np.maximum(_as_years(years) - last_year, 0)
        return self.variance[:, None] * ((1 + growth * ahead) ** 2)[:, None]

    def expected_deaths(self, years: ArrayLike, population: Floats) -> Floats:
        """The paper's rho, shaped as `weights`. `population` is [year, sex, age group]."""
        return (population * self.q(years))[..., None] * self.weights(years)


def draw_factors(variances: Floats, rng: np.random.Generator) -> Floats:
    """Gamma factors with mean 1, and a 1 before them on the last axis for the idiosyncratic."""
    random = variances > 0
    scale = np.where(random, variances, 1.0)
    factors = np.where(random, rng.gamma(1 / scale, scale), 1.0)
    return np.concatenate([np.ones((*factors.shape[:-1], 1)), factors], axis=-1)


def simulate_deaths(
    parameters: Parameters,
    years: ArrayLike,
    population: Floats,
    rng: np.random.Generator,
    variances: Floats | None = None,
) -> Ints:
    """One history for each draw, with new factors each year. Shaped as `Parameters.weights`."""
    factors = draw_factors(parameters.variances(years) if variances is None else variances, rng)
    expected = parameters.expected_deaths(years, population)
    return np.asarray(rng.poisson(expected * factors[:, :, None, None]), dtype=np.int64)


def _as_years(years: ArrayLike) -> Floats:
    return np.atleast_1d(np.asarray(years, dtype=float))
