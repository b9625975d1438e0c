"""The Weibull tables of Pitacco (2014), who cuts his integrals short by up to 0.4%."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from engine.inference.beta_binomial import Beta
from engine.inference.scenarios import predictive_lifetime

GRID = list(product([7, 8, 9.15, 10.45, 12], [82, 83.5, 85.2, 87, 89]))
FORCES = np.array([np.diff((np.arange(152) / beta) ** alpha) for alpha, beta in GRID])
MEANS = """
16.097 17.187 18.450 19.816 21.364
15.548 16.680 17.991 19.411 21.021
15.155 16.331 17.695 19.170 20.841
14.902 16.126 17.542 19.072 20.802
14.764 16.036 17.506 19.090 20.877
"""
VARIANCES = """
82.599 90.181 99.035 108.646 119.473
69.555 76.119 83.758 92.042 101.422
58.894 64.518 71.013 77.999 85.857
50.135 54.895 60.337 66.126 72.563
42.406 46.326 50.749 55.389 60.477
"""


def test_both_tables():
    each = [predictive_lifetime(np.ones(1), force[None], 65) for force in FORCES]
    assert [life.mean for life in each] == pytest.approx([*map(float, MEANS.split())], rel=0.004)
    assert [life.mean_of_variances for life in each] == pytest.approx(
        [*map(float, VARIANCES.split())], rel=0.004
    )
    assert each[4].mean_of_variances == pytest.approx(119.882, abs=1e-3)


@pytest.mark.parametrize(
    ("margin", "printed"),
    [
        ([0.05, 0.15, 0.6, 0.15, 0.05], (17.792, 71.921, 1.466, 84.072)),
        ([0.2] * 5, (17.979, 73.621, 4.189, 83.923)),
    ],
)
def test_both_priors(margin, printed):
    life = predictive_lifetime(np.outer(margin, margin).ravel(), FORCES, 65)
    assert (life.mean, life.mean_of_variances, life.variance_of_means) == pytest.approx(
        printed[:3], rel=0.004
    )
    assert life.mode == pytest.approx(printed[3], abs=0.01)


@pytest.mark.parametrize(
    ("a", "b", "lives"), [(0.5, 9, 30), (120, 4000, 2000), (3, 1, 1), (900, 3e4, 10**5)]
)
def test_the_beta_binomial_is_scipys(a, b, lives):
    reference = stats.betabinom(lives, a, b)
    assert Beta(a, b).variance_of_deaths(lives) == pytest.approx(reference.var())
    assert Beta(a, b).interval_of_deaths(lives, 0.9) == reference.interval(0.9)
