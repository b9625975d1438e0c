"""Lee and Carter (1992): log m = a(x) + b(x) k(t), on the Poisson likelihood."""

import numpy as np
from scipy import linalg, sparse

from engine.arrays import Floats
from engine.projection.poisson import fit_poisson, overall_log_rate, roughness
from engine.projection.random_walk import continue_walk
from engine.projection.surfaces import Experience, Projection, rates_from

_PINNED = 1e6


def lee_carter(data: Experience, until: int, draws: int, rng: np.random.Generator) -> Projection:
    """k has mean 0, and b mean 1 when weighted by deaths, so k's drift is the yearly change."""
    data.check()
    groups, years = data.deaths.shape
    age, year = np.indices((groups, years)).reshape(2, -1)
    columns = np.column_stack([age, groups + age, 2 * groups + year]).ravel()
    rows = np.arange(0, len(columns) + 1, 3)

    def split(coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        a, b_less_one, k = np.split(coefficients, [groups, 2 * groups], axis=-1)
        return a, 1 + b_less_one, k

    def predictor(coefficients: Floats) -> tuple[Floats, sparse.csr_array]:
        a, b, k = split(coefficients)
        slopes = np.column_stack([np.ones(len(age)), k[year], b[age]]).ravel()
        return a[age] + b[age] * k[year], sparse.csr_array((slopes, columns, rows))

    deaths = np.where(data.exposure > 0, data.deaths, 0.0)
    shares = deaths.sum(axis=1) / deaths.sum()
    # The roughness weighs as much as one death. It keeps empty ages and years finite.
    penalty = linalg.block_diag(
        roughness(groups, 1),
        roughness(groups, 1) + _PINNED * np.outer(shares, shares),
        roughness(years, 1) + _PINNED / years**2,
    )
    overall = np.exp(overall_log_rate(deaths, data.exposure))
    by_age = (deaths.sum(axis=1) + 0.5) / (data.exposure.sum(axis=1) + 0.5 / overall)
    by_year = np.log((deaths.sum(axis=0) + 0.5) / (by_age @ data.exposure + 0.5))
    start = np.concatenate([np.log(by_age), np.zeros(groups), by_year - by_year.mean()])
    fit = fit_poisson(predictor, penalty, deaths, data.exposure, start)

    a, b, k = split(fit.coefficients)
    a_drawn, b_drawn, k_drawn = split(fit.draw(draws, rng))
    seen = np.flatnonzero(data.exposure.any(axis=0))
    walk = continue_walk(k[None], k_drawn[:, None], seen, until - data.first_year + 1, rng)
    return Projection(
        data.bands,
        data.first_year,
        rates_from(a[:, None] + b[:, None] * walk.path),
        rates_from(a_drawn[..., None] + b_drawn[..., None] * walk.draws),
        fit.dispersion,
        fit.converged,
        {"drift": float(walk.drift[0]), "volatility": float(walk.volatility[0])},
    )
