import numpy as np
import pytest
from scipy import stats

from engine.inference.delay import LONGEST_DELAY, estimate_delay, is_backfill

DELAY = stats.lognorm(0.8, scale=40)


def reports(days=1500, rate=20, delay=DELAY):
    random = np.random.default_rng(1)
    died = np.repeat(np.arange(days), random.poisson(rate, days))
    return died, died + delay.rvs(len(died), random_state=random).astype(int)


def known(died, reported, day):
    return estimate_delay(died[reported <= day], reported[reported <= day], 0, day)


def test_the_delay_is_recovered_although_recent_long_ones_are_unseen():
    died, reported = reports(delay=(slow := stats.lognorm(0.6, scale=200)))
    lags = np.array([100, 200, 300, 500])
    assert known(died, reported, 1499).reported_by[lags] == pytest.approx(
        slow.cdf(lags + 1) / slow.cdf(LONGEST_DELAY + 1), abs=0.012
    )
    seen = (reported - died)[reported < 1500]
    assert np.mean(seen <= 200) > slow.cdf(201) / slow.cdf(LONGEST_DELAY + 1) + 0.025, (
        "ignoring truncation would be wrong here"
    )


@pytest.mark.parametrize("days_since_batch", [0, 20])
def test_monthly_batches_leave_as_many_unreported_as_estimated(days_since_batch):
    died, reported = reports(rate=100, delay=stats.expon(scale=5))
    reported, today = -(-reported // 30) * 30, 1470 + days_since_batch
    missing = 100 * (1 - known(died, reported, today).completeness(np.arange(today + 1))).sum()
    assert missing == pytest.approx(((died <= today) & (reported > today)).sum(), rel=0.1)


@pytest.mark.parametrize(("days", "rate"), [(60, 20), (200, 20), (1500, 0.02)])
def test_a_short_or_thin_history_gives_no_estimate(days, rate):
    assert known(*reports(days, rate), days - 1) is None


def test_history_loaded_at_first_or_later_is_told_from_reports():
    died, reported = reports(rate=3)
    first, later, recent = (
        np.arange(-3000, 0),
        np.arange(-2000, 700),
        np.arange(900, 1100).repeat(2),
    )
    loaded_on = np.repeat([0, 700, 1100], [len(first), len(later), len(recent)])
    all_died, all_reported = (
        np.concatenate([died, first, later, recent]),
        np.append(reported, loaded_on),
    )
    backfill = is_backfill(
        all_died, all_reported, np.arange(len(all_died)) >= len(all_died) - len(recent)
    )
    assert backfill[len(died) :].all() and backfill[: len(died)].mean() < 0.005
