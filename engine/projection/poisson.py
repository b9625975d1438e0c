"""Penalised Poisson regression by Fisher scoring, which every all-cause method is fitted by."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.special import xlogy

from engine.arrays import Floats

MOST_STEPS = 300
_CLOSE_ENOUGH = 1e-7  # the fall in deviance that one more step promises

# From coefficients to each cell's log rate, and its sparse matrix of derivatives.
Predictor = Callable[[Floats], tuple[Floats, sparse.csr_array]]


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    root: Floats  # upper Cholesky factor of information plus penalty
    deviance: float
    dimension: float  # the effective number of parameters
    dispersion: float  # at least 1
    converged: bool

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """[draw, coefficient], from the normal approximation, widened by the dispersion."""
        noise = normal_with_precision(self.root, count, rng)
        return np.asarray(self.coefficients + np.sqrt(self.dispersion) * noise)


def normal_with_precision(root: Floats, count: int, rng: np.random.Generator) -> Floats:
    return np.asarray(linalg.solve_triangular(root, rng.standard_normal((len(root), count))).T)


def deviance(deaths: Floats, expected: Floats) -> float:
    return float(2 * np.sum(xlogy(deaths, deaths) - xlogy(deaths, expected) - deaths + expected))


def roughness(size: int, order: int) -> Floats:
    """The matrix whose quadratic form is the sum of squared differences."""
    differences = np.diff(np.eye(size), order, axis=0)
    return np.asarray(differences.T @ differences)


def overall_log_rate(deaths: Floats, exposure: Floats) -> float:
    return float(np.log(deaths[exposure > 0].sum() / exposure.sum()))


def linear(design: sparse.csr_array) -> Predictor:
    return lambda coefficients: (design @ coefficients, design)


def fit_poisson(
    predictor: Predictor, penalty: Floats, deaths: Floats, exposure: Floats, start: Floats
) -> Fit:
    """Minimise deviance + c' penalty c. Cells are in the order of `deaths.ravel()`."""
    exposure = exposure.ravel()
    deaths = np.where(exposure > 0, deaths.ravel(), 0.0)

    def at(c: Floats) -> tuple[float, Floats, sparse.csr_array]:
        log_rates, slopes = predictor(c)
        expected = exposure * np.exp(np.clip(log_rates, -100, 50))
        return deviance(deaths, expected) + float(c @ penalty @ c), expected, slopes

    coefficients, converged = start, False
    value, expected, slopes = at(start)
    for _ in range(MOST_STEPS):
        information = (slopes.T @ (slopes * expected[:, None]).tocsr()).toarray()
        precision = information + penalty
        # A direction that neither data nor penalty holds must not break the factorisation.
        precision[np.diag_indices_from(precision)] += 1e-13 * precision.diagonal() + 1e-9
        root = linalg.cholesky(precision, check_finite=False)
        score = slopes.T @ (deaths - expected) - penalty @ coefficients
        step = linalg.cho_solve((root, False), score, check_finite=False)
        if converged := bool(step @ score < _CLOSE_ENOUGH):
            break
        # Rounding in a large deviance can hide a real, tiny gain.
        slack = 1e-13 * (
            deaths.sum() + np.abs(coefficients) @ np.abs(penalty) @ np.abs(coefficients)
        )
        for share in 0.5 ** np.arange(30):
            trial = at(coefficients + share * step)
            if trial[0] <= value + slack:
                break
        else:
            break
        coefficients, (value, expected, slopes) = coefficients + share * step, trial

    inverse = np.triu(linalg.lapack.dpotri(root)[0])
    dimension = float(
        2 * np.sum(inverse * information) - inverse.diagonal() @ information.diagonal()
    )
    dispersion = _dispersion(deaths, expected, dimension)
    return Fit(coefficients, root, deviance(deaths, expected), dimension, dispersion, converged)


def _dispersion(deaths: Floats, expected: Floats, dimension: float) -> float:
    """Pearson's, from cells that expect a death: one death in an emptier cell would swamp it."""
    cells, full = np.count_nonzero(expected), expected >= 1
    if not full.any() or cells - dimension < 1:
        return 1.0
    mean_square = np.mean((deaths[full] - expected[full]) ** 2 / expected[full])
    return max(1.0, float(mean_square * cells / (cells - dimension)))
