"""The posterior as a density over one vector of free parameters, and that vector's meaning."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from engine.arrays import Floats, Ints, kernel
from engine.creditrisk.estimation import likelihood as block
from engine.creditrisk.estimation import priors
from engine.creditrisk.estimation.likelihood import LEAST_VARIANCE, SPREAD, Table, log_likelihood
from engine.creditrisk.estimation.observations import Family, Observations
from engine.creditrisk.model import (
    TREND_REDUCTION,
    Parameters,
    bend_and_sharpness,
    cohort_shares,
    trend,
    zeta_and_eta,
)

# The score of an idiosyncratic part that has no deaths at all: a weight of about 1e-18.
_ABSENT = -40.0


class _Prior(NamedTuple):
    centre: Floats  # of all parameters; those that are not free stay there
    free: Ints
    rows: Ints  # the precision of the free ones, as compressed rows
    columns: Ints
    values: Floats


class Posterior:
    def __init__(
        self,
        data: Observations,
        family: Family,
        smoothing: Mapping[str, float] | None = None,
        held_variances: Floats | None = None,
    ) -> None:
        """With `held_variances`, the factors are set to their mode and not integrated out."""
        if family.bernoulli and data.factors:
            raise ValueError("the Bernoulli variant has no factors")
        self.data, self.family = data, family
        years, sexes, groups, causes = data.deaths.shape
        self._middle, self.span = (data.years[0] + data.years[-1]) / 2, float(np.ptp(data.years))
        width = max(round(np.median(np.diff(data.ages))), 1) if groups > 1 else 5
        births = data.years[:, None] - data.ages
        knots = np.arange(births.min(), births.max() + width, width)
        self._cohorts = knots if family.cohort else knots[:0]
        cells = sexes * groups
        sizes = [*[cells] * 4, sexes * len(self._cohorts), *[cells * causes] * 2, causes, causes]
        self._starts = np.cumsum([0, *sizes, causes - 1])
        self._exposure = data.lives if family.bernoulli else data.population
        self._table = Table(
            np.ascontiguousarray(data.deaths.reshape(years, cells, causes), dtype=float),
            np.ascontiguousarray(self._exposure.reshape(years, cells), dtype=float),
            (data.years - self._middle) / self.span,
            *self._knots(births),
            1 / (data.deaths[..., 1:].sum(axis=(1, 2)).mean(axis=0) + 4),
            self._starts,
            family.estimate_trend,
            family.bernoulli,
            float(held_variances is not None),
        )
        centre, free = self._centre_and_free(held_variances)
        self.smoothing = priors.default_smoothing(width) | dict(smoothing or {})
        shape = (sexes, groups, causes)
        whole = priors.precision(shape, len(self._cohorts), self.span, self.smoothing)
        self.precision = matrix = whole[free][:, free].tocsr()
        indices = (part.astype(np.int64) for part in (matrix.indptr, matrix.indices))
        self._prior = _Prior(centre, free, next(indices), next(indices), matrix.data)
        self.size = len(free)
        self.spreads = free >= self._starts[SPREAD]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return _log_posterior(self._table, self._prior, point)

    def log_likelihood(self, point: Floats) -> float:
        return float(self.log_likelihoods(point[None])[0])

    def log_likelihoods(self, points: Floats) -> Floats:
        """Whole, with the terms that hold no parameter."""
        deaths, exposure = self.data.deaths, self._exposure[..., None]
        if self.family.bernoulli:
            constant = gammaln(exposure + 1) - gammaln(exposure - deaths + 1)
        else:
            constant = xlogy(deaths, exposure)
        values = [log_likelihood(self._table, x, 0 * x) for x in self._whole(points)]
        return np.asarray(np.array(values) + (constant - gammaln(deaths + 1)).sum())

    def fold(self, points: Floats) -> Floats:
        """A spread's sign means nothing; it lets a chain pass smoothly through a variance of 0."""
        return np.where(self.spreads, np.abs(points), points)

    def point(self, plain: Parameters) -> Floats:
        """Where one draw with the usual trend and no cohort effect lies."""
        elapsed = trend(self.data.years, plain.origin, plain.origin, TREND_REDUCTION)
        x = self._prior.centre.copy()
        reference = [self._reference()]
        u, v = plain.u - plain.u[..., reference], plain.v - plain.v[..., reference]
        for place, level, slope in ((block.ALPHA, plain.alpha, plain.beta), (block.U, u, v)):
            self._part(x, place)[:] = (level + slope * elapsed.mean()).ravel()
            self._part(x, place + 1)[:] = (slope * np.ptp(elapsed)).ravel()
        # Not 0, where the gradient by the spread vanishes whatever the data.
        self._part(x, SPREAD)[:] = np.maximum(self._spread(plain.variance[0]), 0.5)
        return x[self._prior.free]

    def parameters(self, points: Floats) -> Parameters:
        """The paper's parameters, for points [draw, free parameter]."""
        x = self._whole(np.atleast_2d(points))
        cells, causes = (len(x), *self.data.deaths.shape[1:3]), self.data.factors + 1
        origin = float(self.data.years[-1 if self.family.estimate_trend else 0])

        def unscaled(place: int, shape: tuple[int, ...]) -> tuple[Floats, Floats, Floats, Floats]:
            """Zeta and eta, and the mean and rise of their trend."""
            bend, raw = (self._part(x, n).reshape(shape) for n in (place, place + 1))
            sharpness = np.logaddexp(0, raw) + block.NO_CLIFF * bend**2
            zeta, eta = zeta_and_eta(bend / self.span, sharpness / self.span, self._middle)
            if not self.family.estimate_trend:
                zeta, eta = np.full(shape, origin), np.full(shape, TREND_REDUCTION)
            ends = trend(self.data.years[[0, -1]], origin, zeta[..., None], eta[..., None])
            total = sum(trend(year, origin, zeta, eta) for year in self.data.years)
            return zeta, eta, np.asarray(total) / len(self.data.years), np.ptp(ends, axis=-1)

        zeta, eta, mean, rise = unscaled(block.BEND, cells)
        beta = self._part(x, block.BETA).reshape(cells) / rise
        phi, psi, cause_mean, cause_rise = unscaled(block.CAUSE_BEND, (len(x), causes))
        v = self._part(x, block.V).reshape(*cells, causes) / cause_rise[:, None, None]
        return Parameters(
            origin=origin,
            ages=self.data.ages,
            cohorts=self._cohorts,
            alpha=self._part(x, block.ALPHA).reshape(cells) - beta * mean,
            beta=beta,
            zeta=zeta,
            eta=eta,
            kappa=self._part(x, block.KAPPA).reshape(*cells[:2], len(self._cohorts)),
            u=self._part(x, block.U).reshape(v.shape) - v * cause_mean[:, None, None],
            v=v,
            phi=phi,
            psi=psi,
            variance=self._table.noise * np.sinh(self._part(x, SPREAD)) ** 2 + LEAST_VARIANCE,
            central=not self.family.bernoulli,
        )

    def _part(self, x: Floats, place: int) -> Floats:
        return x[..., self._starts[place] : self._starts[place + 1]]

    def _whole(self, points: Floats) -> Floats:
        x = np.tile(self._prior.centre, (len(points), 1))
        x[:, self._prior.free] = points
        return x

    def _spread(self, variances: Floats) -> Floats:
        return np.asarray(np.arcsinh(np.sqrt(variances / self._table.noise)))

    def _reference(self) -> int:
        """The cause whose u and v are 0."""
        return int(self.data.deaths.sum(axis=(0, 1, 2)).argmax())

    def _knots(self, births: Floats) -> tuple[Ints, Floats]:
        years, sexes, groups, _ = self.data.deaths.shape
        places, shares = np.zeros((2, years, sexes, groups, 2))
        if count := len(self._cohorts):
            every = cohort_shares(births, self._cohorts)[:, None]
            nearest = np.argsort(every, axis=-1)[..., -2:]
            shares += np.take_along_axis(every, nearest, axis=-1)
            places += self._starts[block.KAPPA] + nearest + count * np.arange(sexes)[:, None, None]
        return places.reshape(years, -1, 2).astype(np.int64), shares.reshape(years, -1, 2)

    def _centre_and_free(self, held_variances: Floats | None) -> tuple[Floats, Ints]:
        centre, free = np.zeros(self._starts[-1]), np.ones(self._starts[-1])
        self._part(centre, block.ALPHA)[:] = priors.ALPHA_CENTRE
        causes = self.data.factors + 1
        held = [self._reference()]
        if not self.data.deaths[..., 0].any():
            held.append(0)
            self._part(centre, block.U)[::causes] = _ABSENT
        for place in (block.U, block.V, block.CAUSE_BEND, block.CAUSE_SHARPNESS):
            self._part(free, place).reshape(-1, causes)[:, held] = 0
        if not self.family.estimate_trend:
            usual = bend_and_sharpness(self.data.years[0], TREND_REDUCTION, self._middle)
            bend, sharpness = (float(each) * self.span for each in usual)
            for place in (block.BEND, block.CAUSE_BEND):
                self._part(centre, place)[:] = bend
                self._part(centre, place + 1)[:] = math.log(
                    math.expm1(sharpness - block.NO_CLIFF * bend**2)
                )
                self._part(free, place)[:] = self._part(free, place + 1)[:] = 0
        if held_variances is not None:
            self._part(centre, SPREAD)[:] = self._spread(held_variances)
            self._part(free, SPREAD)[:] = 0
        return centre, np.flatnonzero(free)


_FACTOR_PRECISION = priors.FACTOR_SCALE**-2


@kernel
def _log_posterior(table: Table, prior: _Prior, point: Floats) -> tuple[float, Floats]:
    x, by_x, gradient = prior.centre.copy(), np.zeros(len(prior.centre)), np.empty(len(point))
    offset = np.empty(len(point))
    for n, place in enumerate(prior.free):
        x[place], offset[n] = point[n], point[n] - prior.centre[place]
    value = log_likelihood(table, x, by_x)
    for n, place in enumerate(prior.free):
        pull = 0.0
        for entry in range(prior.rows[n], prior.rows[n + 1]):
            pull += prior.values[entry] * offset[prior.columns[entry]]
        value -= pull * offset[n] / 2
        gradient[n] = by_x[place] - pull
        if place >= table.starts[SPREAD]:
            # Half-normal in the standard deviation, and the Jacobian.
            tightness = _FACTOR_PRECISION * table.noise[place - table.starts[SPREAD]]
            value += math.log(math.cosh(x[place])) - tightness * math.sinh(x[place]) ** 2 / 2
            gradient[n] += math.tanh(x[place]) - tightness * math.sinh(2 * x[place]) / 2
    return value, gradient
