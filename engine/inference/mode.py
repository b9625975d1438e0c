"""A density's mode, and the change of variables that makes it round there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from engine.arrays import Floats, kernel

# The log density and its gradient.
Density = Callable[[Floats], tuple[float, Floats]]

_DIFFERENCE = 1e-6
_LEAST_CURVATURE = 1e-2
# In standard deviations, along any one axis.
_CLOSE_ENOUGH = 1e-2


@dataclass(frozen=True)
class Whitening:
    """x = centre + root.T @ z, so that a normal approximation of x makes z standard normal."""

    centre: Floats
    # Lower triangular. Any matrix gives an exact sampler, and single precision halves the reading.
    root: NDArray[np.float32]

    @classmethod
    def of(cls, centre: Floats, curvature: Floats) -> "Whitening":
        try:
            lower = linalg.cholesky(curvature, lower=True)
        except linalg.LinAlgError:
            values, vectors = linalg.eigh(curvature)
            values = np.maximum(np.abs(values), _LEAST_CURVATURE)
            lower = linalg.cholesky((vectors * values) @ vectors.T, lower=True)
        inverse, _ = linalg.lapack.dtrtri(lower, lower=True)
        return cls(centre, np.ascontiguousarray(inverse, dtype=np.float32))

    def point(self, z: Floats) -> Floats:
        return _spread(self.root, z, self.centre)

    def learnt_from(self, density: Density, draws: Floats) -> "Whitening":
        """A better one for a density that is far from normal, from draws [draw, parameter].

        Its covariance is the geometric mean of the draws' and the inverse of their gradients'.
        """
        root = self.root.astype(float)
        inverse = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        gradients = np.array([density(draw)[1] for draw in draws])
        # Directions that the draws do not span stay as they were.
        spread, pull = (
            np.cov(each, rowvar=False) + 0.05 * np.eye(len(root))
            for each in (draws @ inverse, gradients @ root.T)
        )
        half, back = _power(spread, 0.5), _power(spread, -0.5)
        precision = back @ _power(half @ pull @ half, 0.5) @ back
        return Whitening.of(draws.mean(axis=0), inverse @ precision @ inverse.T)

    def whitened(self, density: Density) -> Density:
        def of_z(z: Floats) -> tuple[float, Floats]:
            value, gradient = density(self.point(z))
            return value, _gather(self.root, gradient)

        return of_z


@dataclass(frozen=True)
class Mode:
    point: Floats
    curvature: Floats  # minus the Hessian
    found: bool


def curvature_at(density: Density, point: Floats) -> Floats:
    here = density(point)[1]
    rows = np.empty((len(point), len(point)))
    for axis in range(len(point)):
        moved = point.copy()
        moved[axis] += _DIFFERENCE
        rows[axis] = (here - density(moved)[1]) / _DIFFERENCE
    return (rows + rows.T) / 2


def climb(density: Density, whitening: Whitening, steps: int = 60) -> tuple[Floats, bool]:
    """L-BFGS from the centre, and whether it reached the top."""
    whitened = whitening.whitened(density)
    start = np.zeros(len(whitening.centre))
    base = whitened(start)[0]

    def loss(z: Floats) -> tuple[float, Floats]:
        value, gradient = whitened(z)
        if not np.isfinite(value + gradient.sum()):
            return 1e30, np.zeros_like(z)
        return base - value, -gradient

    options = {"maxiter": steps, "gtol": _CLOSE_ENOUGH / 10, "ftol": 0}
    result = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return whitening.point(result.x), bool(np.abs(result.jac).max() < _CLOSE_ENOUGH)


def find_mode(density: Density, start: Floats, rounds: int = 20) -> Mode:
    """Climbs, and measures the curvature afresh, until the measure finds nothing left to climb."""
    point = start
    for _ in range(rounds):
        curvature = curvature_at(density, point)
        whitening = Whitening.of(point, curvature)
        if np.abs(whitening.whitened(density)(0 * point)[1]).max() < _CLOSE_ENOUGH:
            return Mode(point, curvature, True)
        point, _ = climb(density, whitening)
    return Mode(point, curvature_at(density, point), False)


def _power(symmetric: Floats, exponent: float) -> Floats:
    values, vectors = linalg.eigh(symmetric)
    return np.asarray((vectors * values**exponent) @ vectors.T)


# Not BLAS: its own threads would fight the chains' threads.
@kernel
def _spread(lower: NDArray[np.float32], z: Floats, centre: Floats) -> Floats:
    point = centre.copy()
    for row in range(len(z)):
        amount = z[row]
        for column in range(row + 1):
            point[column] += lower[row, column] * amount
    return point


@kernel
def _gather(lower: NDArray[np.float32], gradient: Floats) -> Floats:
    result = np.empty(len(gradient))
    for row in range(len(gradient)):
        # Four running sums, so that no addition waits for the last.
        a = b = c = d = 0.0
        fours = (row + 1) // 4
        for block in range(fours):
            column = 4 * block
            a += lower[row, column] * gradient[column]
            b += lower[row, column + 1] * gradient[column + 1]
            c += lower[row, column + 2] * gradient[column + 2]
            d += lower[row, column + 3] * gradient[column + 3]
        for column in range(4 * fours, row + 1):
            a += lower[row, column] * gradient[column]
        result[row] = a + b + c + d
    return result
