import numpy as np
import pytest

from engine.detection.cusum import cusum
from engine.detection.mixture import mixture
from engine.detection.paths import cusum_path, mixture_path

RANDOM = np.random.default_rng(1)
EXPECTED = RANDOM.gamma(2, 3, 150) * (RANDOM.random(150) < 0.8) * (np.arange(150) > 2)
DEATHS = RANDOM.poisson(EXPECTED * np.repeat([1, 0.6, 1.5], 50)).astype(float)


@pytest.mark.parametrize(("rho", "head_start"), [(0.8, 0), (0.8, 2), (1.3, 0), (1.3, 2)])
def test_the_cusum_path_is_the_recursion_stopped_at_each_step(rho, head_start):
    stopped = [cusum(rho, DEATHS[:n], EXPECTED[:n], 5, head_start).value for n in range(1, 151)]
    assert max(stopped) > 10 and min(stopped) == 0
    assert cusum_path(rho, DEATHS, EXPECTED, head_start) == pytest.approx(stopped, abs=1e-9)


@pytest.mark.parametrize("direction", ["both", "down", "up"])
def test_the_mixture_path_is_the_recursion_stopped_at_each_step(direction):
    stopped = [mixture(direction, DEATHS[:n], EXPECTED[:n], 5).value for n in range(1, 151)]
    assert mixture_path(direction, DEATHS, EXPECTED) == pytest.approx(stopped, abs=1e-9)
