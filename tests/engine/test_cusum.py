import numpy as np
import pytest

from engine.detection.cusum import cusum


@pytest.mark.parametrize("rho", [0.7, 1.4])
@pytest.mark.parametrize("head_start", [0, 2.5])
@pytest.mark.parametrize("seed", range(3))
def test_equals_the_draw_up_of_the_log_likelihood(rho, head_start, seed):
    random = np.random.default_rng(seed)
    expected = random.uniform(0.5, 2, 400)
    deaths = random.poisson(expected * np.where(np.arange(400) < 200, 1, rho)).astype(float)
    likelihood = np.cumsum(deaths * np.log(rho) - (rho - 1) * expected)
    since_start = np.concatenate([[-head_start], likelihood])
    draw_up = likelihood - np.minimum.accumulate(since_start)[1:]
    alarm = np.flatnonzero(draw_up >= 5)[0]

    result = cusum(rho, deaths, expected, 5, head_start)

    assert result.value == pytest.approx(draw_up[-1])
    assert result.first_alarm == alarm
    assert result.change == np.argmin(since_start[: alarm + 2])


def test_with_no_steps_it_stands_at_its_head_start():
    result = cusum(0.8, np.zeros(0), np.zeros(0), 5, 1.5)
    assert (result.value, result.first_alarm, result.change) == (1.5, None, None)
