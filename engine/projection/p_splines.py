"""Penalised B-splines in age and period or cohort, after Currie, Durban and Eilers (2004).

The surface is fitted on the data's own range. Coefficients for later years are then those that
add least to the penalty, so the fit does not depend on how far it is projected.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.interpolate import BSpline

from engine.arrays import Floats
from engine.projection.poisson import (
    Fit,
    fit_poisson,
    linear,
    normal_with_precision,
    overall_log_rate,
    roughness,
)
from engine.projection.surfaces import Experience, Projection, middles, rates_from

KNOT_SPACING = 5.0
LONGEST_HORIZON = 200
_LOG10_WEIGHTS = (-2.0, 7.0)


def splines(x: Floats, end: float, count: int, beyond: int = 0) -> sparse.csr_array:
    """`count` cubic B-splines that cover up to `end`, and `beyond` more after it."""
    knots = end + KNOT_SPACING * np.arange(-count, beyond + 4)
    return sparse.csr_array(BSpline.design_matrix(x, knots, 3, extrapolate=True))


def splines_to_cover(span: float) -> int:
    return max(1, int(np.ceil(span / KNOT_SPACING))) + 3


def smoothest_adequate(
    fit_at: Callable[[Floats, Floats], Fit], start: Floats, weights: int, cells: int
) -> tuple[Floats, Fit]:
    """The penalty weights with the least deviance / dispersion + log(cells) * dimension (BIC).

    The dispersion comes from a lightly smoothed fit. Without it, every bad winter is a trend.
    """
    loose = best = fit_at(np.ones(weights), start)
    least, chosen = np.inf, np.ones(weights)

    def criterion(log_weights: Floats) -> float:
        nonlocal best, least, chosen
        fit = fit_at(10.0**log_weights, best.coefficients)
        value = float(fit.deviance / loose.dispersion + np.log(cells) * fit.dimension)
        if value < least:
            best, least, chosen = fit, value, 10.0**log_weights
        return value

    # The criterion can have several dips, so a grid finds the one to descend into.
    corner = min(map(np.array, product([0.0, 2.0, 4.0, 6.0], repeat=weights)), key=criterion)
    simplex = np.vstack([corner, corner + 0.8 * np.eye(weights)])
    optimize.minimize(
        criterion,
        corner,
        method="Nelder-Mead",
        bounds=[_LOG10_WEIGHTS] * weights,
        options={"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.1},
    )
    return chosen, best


def p_spline(
    data: Experience,
    until: int,
    draws: int,
    rng: np.random.Generator,
    *,
    cohort: bool = False,
    smoothing: tuple[float, float] | None = None,
) -> Projection:
    """`smoothing` weighs second differences along age and along time. Default: by BIC."""
    data.check()
    groups, years = data.deaths.shape
    ages = middles(data.bands)
    time = np.arange(data.first_year, until + 1) - cohort * ages[:, None]  # [group, year]
    end = time[:, :years].max()
    by_age = splines(ages, ages[-1], splines_to_cover(np.ptp(ages))).toarray()
    across, along = by_age.shape[1], splines_to_cover(np.ptp(time[:, :years]))
    beyond = int(max(LONGEST_HORIZON, until - data.last_year) // KNOT_SPACING) + 1

    def design(times: Floats, more: int) -> sparse.csr_array:
        """Coefficients run by age within time, so those of the future come last."""
        rows = (
            sparse.kron(splines(row, end, along, more), sparse.csr_array(of_age[None]))
            for row, of_age in zip(times, by_age, strict=True)
        )
        return sparse.csr_array(sparse.vstack(list(rows)))

    def penalty(weights: Floats, length: int) -> Floats:
        over_age = np.kron(np.eye(length), roughness(across, 2))
        over_time = np.kron(roughness(length, 2), np.eye(across))
        return np.asarray(weights[0] * over_age + weights[1] * over_time)

    predictor = linear(design(time[:, :years], 0))

    def fit_at(weights: Floats, start: Floats) -> Fit:
        return fit_poisson(predictor, penalty(weights, along), data.deaths, data.exposure, start)

    known = across * along
    start = np.full(known, overall_log_rate(data.deaths, data.exposure))
    if smoothing is None:
        weights, fit = smoothest_adequate(fit_at, start, 2, int(np.count_nonzero(data.exposure)))
    else:
        weights = np.array(smoothing)
        fit = fit_at(weights, start)

    whole = penalty(weights, along + beyond)
    root = linalg.cholesky(whole[known:, known:])
    carried = -linalg.cho_solve((root, False), whole[known:, :known])
    past = np.vstack([fit.coefficients, fit.draw(draws, rng)])
    future = past @ carried.T
    future[1:] += np.sqrt(fit.dispersion) * normal_with_precision(root, draws, rng)
    surfaces = rates_from(design(time, beyond) @ np.hstack([past, future]).T).T
    surfaces = surfaces.reshape(draws + 1, groups, -1)
    found = {"age_smoothing": weights[0], "time_smoothing": weights[1], "dimension": fit.dimension}
    return Projection(
        data.bands,
        data.first_year,
        surfaces[0].copy(),
        surfaces[1:],
        fit.dispersion,
        fit.converged,
        {name: float(value) for name, value in found.items()},
    )
