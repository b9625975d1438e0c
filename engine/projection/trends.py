"""Two plain extrapolations that Leandro (2005) lists: a trend for each age, and a moving curve."""

import numpy as np
from scipy import linalg, sparse

from engine.projection.poisson import fit_poisson, linear, overall_log_rate, roughness
from engine.projection.random_walk import continue_walk
from engine.projection.surfaces import Experience, Projection, middles, rates_from


def trend_by_age(data: Experience, until: int, draws: int, rng: np.random.Generator) -> Projection:
    """log m = a(x) + b(x) t. The bands hold only the error in a and b."""
    data.check()
    groups, years = data.deaths.shape
    time = np.arange(until - data.first_year + 1) / years - 0.5
    line = np.vstack([np.ones_like(time), time])
    design = sparse.csr_array(sparse.kron(sparse.eye_array(groups), line[:, :years].T))
    # As weak as one death: it only keeps empty ages finite.
    penalty = np.asarray(np.kron(roughness(groups, 1), np.eye(2)), dtype=np.float64)
    start = np.tile([overall_log_rate(data.deaths, data.exposure), 0], groups)
    fit = fit_poisson(linear(design), penalty, data.deaths, data.exposure, start)
    return Projection(
        data.bands,
        data.first_year,
        rates_from(fit.coefficients.reshape(groups, 2) @ line),
        rates_from(fit.draw(draws, rng).reshape(draws, groups, 2) @ line),
        fit.dispersion,
        fit.converged,
    )


def gompertz_by_year(
    data: Experience, until: int, draws: int, rng: np.random.Generator
) -> Projection:
    """log m = level(t) + slope(t) (x - mean age), the two being a joint random walk with drift."""
    data.check()
    years = len(data.years)
    age = middles(data.bands) - middles(data.bands).mean()
    span = np.ptp(age)
    curve = np.column_stack([np.ones_like(age), age / span])
    design = sparse.csr_array(sparse.kron(curve, sparse.eye_array(years)))
    penalty = linalg.block_diag(*[roughness(years, 1)] * 2)
    start = np.repeat([overall_log_rate(data.deaths, data.exposure), 0], years)
    fit = fit_poisson(linear(design), penalty, data.deaths, data.exposure, start)
    walk = continue_walk(
        fit.coefficients.reshape(2, years),
        fit.draw(draws, rng).reshape(draws, 2, years),
        np.flatnonzero(data.exposure.any(axis=0)),
        until - data.first_year + 1,
        rng,
    )
    return Projection(
        data.bands,
        data.first_year,
        rates_from(curve @ walk.path),
        rates_from(curve @ walk.draws),
        fit.dispersion,
        fit.converged,
        {"drift": float(walk.drift[0]), "slope_drift": float(walk.drift[1] / span)},
    )
