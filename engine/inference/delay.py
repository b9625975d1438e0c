"""How complete the reported deaths of a recent day are.

A death is only seen once it is reported, so long delays are missing from recent deaths (right
truncation). Completeness at k days is the share of deaths that were in after k days, among those
of days whose own completeness is already known. So it is worked out from the longest delay down.
It is measured on the days that the feed reports, which makes it right for monthly batches too.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # it loads optimize, which is slow, on first use
from numpy.typing import NDArray

from engine.arrays import Floats, Ints, kernel

LONGEST_DELAY = 730
FEWEST_DEATHS = 50
_SHORTEST_WINDOW = 45
_MOST_IN_TAIL = 0.05
_YEARS_USED = 6


@dataclass(frozen=True)
class Delay:
    # The share reported after 0, 1, 2 ... days, ending in 1.
    reported_by: Floats
    deaths: int
    # The day that those lags are counted back from.
    known_through: int

    def completeness(self, days: Ints) -> Floats:
        lags = self.known_through - days
        return np.where(
            lags < 0, 0.0, self.reported_by[np.clip(lags, 0, len(self.reported_by) - 1)]
        )

    @property
    def median(self) -> int:
        return int(np.searchsorted(self.reported_by, 0.5))


def is_backfill(died: Ints, reported: Ints, before_policy: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Deaths that were loaded as history, and so say nothing of the delay.

    They are those from before the feed's first report, and those of a day that brought many times
    the usual number, if they were very old or mostly came before their own policies.
    """
    days, day_of, counts = np.unique(reported, return_inverse=True, return_counts=True)
    very_old = np.bincount(day_of, reported - died > 365) / counts
    with_policy = np.bincount(day_of, before_policy) / counts
    flood = counts > 5 * np.quantile(counts, 0.5, method="lower") + 5
    return np.asarray(
        (died < days[0]) | (flood & ((very_old > 0.25) | (with_policy > 0.5)))[day_of]
    )


def estimate_delay(died: Ints, reported: Ints, first_day: int, spoken_through: int) -> Delay | None:
    """From a feed's deaths since `first_day`, less backfill. None if they are too few to tell."""
    first_day = max(first_day, spoken_through - _YEARS_USED * 365)
    window = min(LONGEST_DELAY, (spoken_through - first_day) // 2)
    used = (died >= first_day) & (reported - died <= window) & (died <= spoken_through)
    died, reported = died[used], np.maximum(reported[used], died[used])
    if len(died) < FEWEST_DEATHS or window < _SHORTEST_WINDOW:
        return None
    report_days, last_day = _report_days(reported, first_day, spoken_through)
    counts = np.zeros((max(last_day, spoken_through) - first_day + 1, window + 1))
    np.add.at(counts, (died - first_day, reported - died), 1)
    shares = _from_the_longest_down(
        counts.cumsum(axis=1), report_days - first_day, last_day - first_day
    )
    reported_by = np.minimum(scipy.optimize.isotonic_regression(shares).x, 1.0)
    # While reports are still coming late in the window, more are likely to come after it.
    if window < LONGEST_DELAY and reported_by[window // 2] < 1 - _MOST_IN_TAIL:
        return None
    return Delay(reported_by, len(died), last_day)


def _report_days(reported: Ints, first_day: int, spoken_through: int) -> tuple[Ints, int]:
    """The days on which the feed could report, and the last of them."""
    days = np.unique(reported)
    # With few deaths a day, a day without any is chance. With many, the feed was not sending.
    if len(reported) < 3 * len(days) or len(days) < 4:
        last_day = max(spoken_through, int(days[-1]))
        return np.arange(first_day, last_day + 1), last_day
    usual_gap = int(np.quantile(np.diff(days), 0.95, method="higher"))
    return days, max(int(days[-1]), spoken_through - usual_gap)


@kernel
def _from_the_longest_down(in_by: Floats, report_days: Ints, last_day: int) -> Floats:
    window = in_by.shape[1] - 1
    shares = np.ones(window + 1)
    for lag in range(window - 1, -1, -1):
        then = now = 0.0
        for report_day in report_days:
            day = report_day - lag
            if day >= 0 and report_day < last_day:
                age = min(last_day - day, window)
                then, now = then + in_by[day, lag] * shares[age], now + in_by[day, age]
        shares[lag] = then / now if now else shares[lag + 1]
    return shares


def provisional_weight(completeness: Floats) -> Floats:
    """How much a day that is still filling up may count in a detector.

    Such a day is judged afresh with each report, and each look is another chance of a false alarm.
    What it may still move by grows as the root of what is missing, so that is taken off.
    """
    return 1 - np.sqrt(np.maximum(0.0, 1 - completeness))
