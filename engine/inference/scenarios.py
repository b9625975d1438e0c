"""Weights over a finite set of life tables, and the lifetime that they predict (Pitacco, 2014)."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from engine.arrays import Floats

_POINTS_A_YEAR = 200


@dataclass(frozen=True)
class Lifetime:
    """Of what remains at some age. Its variance is the sum of the two parts."""

    mean: float
    mean_of_variances: float  # chance, which pooling removes
    variance_of_means: float  # doubt about the table, which it does not
    mode: float  # the commonest age at death from birth, childhood aside


def posterior_weights(prior: Floats, log_likelihoods: Floats) -> Floats:
    """
    >>> posterior_weights(np.array([1.0, 3.0]), np.log([0.6, 0.2])).round(9).tolist()
    [0.5, 0.5]
    """
    return np.asarray(special.softmax(np.log(prior) + log_likelihoods))


def predictive_lifetime(weights: Floats, forces: Floats, age: int) -> Lifetime:
    """`forces[scenario, x]` is the force summed over the year of age x."""
    whole_ages = np.arange(forces.shape[1] + 1)
    # Smooth, so that the mode is not pinned to a birthday.
    hazard = CubicSpline(whole_ages, np.pad(forces.cumsum(axis=1), ((0, 0), (1, 0))), axis=1)
    ages = np.arange(forces.shape[1] * _POINTS_A_YEAR + 1) / _POINTS_A_YEAR
    cumulative, first = hazard(ages), age * _POINTS_A_YEAR
    survival, years = np.exp(cumulative[:, [first]] - cumulative[:, first:]), ages[first:] - age
    means = np.trapezoid(survival, years)
    variances = 2 * np.trapezoid(survival * years, years) - means**2
    density = weights @ (hazard(ages, 1) * np.exp(-cumulative))
    mean = float(weights @ means)
    return Lifetime(
        mean,
        float(weights @ variances),
        float(weights @ (means - mean) ** 2),
        float(ages[np.argmax(np.where(ages >= 20, density, 0))]),
    )
