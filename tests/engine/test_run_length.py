import math

import numpy as np
import pytest

from engine.detection import run_length
from engine.detection.run_length import mean_deaths_to_alarm, solve_threshold


@pytest.mark.parametrize(
    ("rho", "omega", "threshold", "delay"),
    [
        (0.50, 100, 2.926113, 7.12),
        (0.85, 1_000, 2.737710, 132.78),
        (0.90, 10_000, 4.036939, 537.13),
        (0.95, 100_000, 4.889928, 2_924.90),
        (1.15, 1_000, 2.582934, 182.50),
        (1.50, 10_000, 6.724838, 81.32),
    ],
)
def test_reference_thresholds(rho, omega, threshold, delay):
    solved = solve_threshold(rho, omega)
    assert solved == pytest.approx(threshold, abs=5e-7)
    assert mean_deaths_to_alarm(rho, solved, changed=True) == pytest.approx(delay, abs=5e-3)


def simulated_deaths_to_alarm(rho, threshold, rate, random):
    value, deaths = 0.0, 0
    while True:
        value = max(0.0, value - (rho - 1) * random.exponential(1 / rate))
        if value >= threshold:
            return deaths
        value, deaths = max(0.0, value + math.log(rho)), deaths + 1
        if value >= threshold:
            return deaths


@pytest.mark.parametrize("rho", [0.6, 1.6])
@pytest.mark.parametrize("changed", [False, True])
def test_run_lengths_agree_with_simulation(rho, changed):
    random = np.random.default_rng(1)
    runs = [simulated_deaths_to_alarm(rho, 2, rho if changed else 1, random) for _ in range(6000)]
    error = np.std(runs) / len(runs) ** 0.5
    assert mean_deaths_to_alarm(rho, 2, changed=changed) == pytest.approx(
        np.mean(runs), abs=3 * error
    )


@pytest.mark.parametrize("rho", [0.5, 0.95, 0.999, 1.001, 1.15, 2])
@pytest.mark.parametrize("changed", [False, True])
def test_the_short_cut_for_long_runs_equals_the_series(rho, changed, monkeypatch):
    threshold = 40.5 * abs(math.log(rho))
    by_roots = mean_deaths_to_alarm(rho, threshold, changed=changed)
    monkeypatch.setattr(run_length, "_LONGEST_SERIES", 41)
    assert mean_deaths_to_alarm(rho, threshold, changed=changed) == pytest.approx(
        by_roots, rel=1e-12
    )


@pytest.mark.parametrize(
    ("rho", "omega", "named"),
    [
        (1, 100, "rho"),
        (0, 100, "rho"),
        (math.nan, 100, "rho"),
        (1.5, 2, "omega"),
        (0.8, -1, "omega"),
        (0.8, math.inf, "omega"),
        (0.8, math.nan, "omega"),
    ],
)
def test_impossible_requests_are_refused(rho, omega, named):
    with pytest.raises(ValueError, match=f"^{named}"):
        solve_threshold(rho, omega)
