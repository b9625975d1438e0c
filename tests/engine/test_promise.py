"""The quick version of benchmarks/false_alarms.py, and the run lengths behind it."""

import numpy as np
import pytest

from benchmarks import false_alarms as study
from engine.detection.run_length import mean_deaths_to_alarm
from engine.detection.stepwise import run_length


@pytest.fixture
def random():
    return np.random.default_rng(4)


@pytest.mark.parametrize("rho", [0.5, 0.85, 0.98, 1.02, 1.15, 2])
def test_tiny_steps_give_the_continuous_run_length(rho):
    assert run_length(rho, 5, 1e-4) == pytest.approx(
        mean_deaths_to_alarm(rho, 5, changed=False), rel=0.04
    )


@pytest.mark.parametrize(("step", "omega"), [(1, 1200), (10, 1900), (100, 6800)])
def test_larger_steps_give_the_reference_run_lengths(step, omega):
    assert run_length(0.85, 2.737710, step) == pytest.approx(omega, rel=0.04)


@pytest.mark.parametrize("lives", study.SIZES)
@pytest.mark.parametrize("rho", [0.85, 1.15])
def test_clean_books_keep_the_promise_and_lose_no_time(lives, rho, random):
    assert study.clean(lives, rho, 800, random) == pytest.approx(study.YEARS, rel=0.15)
    ours, best, _ = study.detection(lives, rho, 3000, random)
    assert ours == pytest.approx(best, rel=0.1)


@pytest.mark.parametrize(
    "case",
    [
        lambda random: study.by_amounts(10_000, 0.85, 600, random),
        lambda random: study.by_amounts(10_000, 1.15, 600, random),
        lambda random: study.with_no_rho(100_000, 400, random),
        lambda random: study.changing(100_000, 0.85, 0.1, 800, random),
        lambda random: study.changing(10_000, 0.85, -0.05, 800, random),
    ],
    ids=["amounts down", "amounts up", "no rho", "growing", "closed"],
)
def test_other_detectors_and_books_keep_the_promise(case, random):
    assert case(random) == pytest.approx(study.YEARS, rel=0.15)


def test_with_delays_seasons_and_dispersion_only_the_adjusted_detector_keeps_it(random):
    assert study.messy(100_000, 0.85, 2, random, adjusted=False) < 0.1
    assert study.messy(100_000, 0.85, 150, random) >= 0.8 * study.YEARS
