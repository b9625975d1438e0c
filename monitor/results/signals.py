"""The detectors of one cohort, run over its series."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.detection import stepwise
from engine.detection.cusum import cusum
from engine.detection.mixture import mixture, mixture_run_length
from engine.detection.promise import rounded
from monitor.cohort_keys import CohortId
from monitor.dates import DAYS_A_YEAR
from monitor.results.evidence import Evidence, Restart, Watch, evidence
from monitor.results.series import Series
from monitor.settings.detectors import Detector

Restarts = Mapping[CohortId, tuple[Restart, ...]]


class RunUp(NamedTuple):
    """From the change through the day of the alarm. Later days may tell another story."""

    deaths: float
    expected: float
    reference_level: float
    rose: bool


@dataclass(frozen=True)
class Signal:
    value: float
    threshold: float
    # Days, not steps.
    first_alarm: int | None
    change: int | None
    restarted: int | None
    # What the detector compares with, as a share of the basis.
    reference_level: float
    # From the change on, against the basis, and how many Poisson deaths that is worth.
    deaths_since: float
    expected_since: float
    information_since: float
    # The cohort at its last step: expected deaths, the spread of amounts, and days a step.
    setting: tuple[float, float, int]
    # The one that was reached. `threshold` has since followed the cohort's size.
    threshold_at_alarm: float | None = None
    run_up: RunUp | None = None


def signal(
    series: Series, detector: Detector, watch: Watch, restarts: tuple[Restart, ...]
) -> Signal:
    fed, days = evidence(series, detector, watch, restarts), len(series.full)
    first = max(fed.fresh_starts, default=0)
    steps = fed.weighed[0][first:], fed.weighed[1][first:], fed.thresholds[first:]
    if detector.rho is None:
        run = mixture(detector.direction or "both", *steps)
    else:
        run = cusum(detector.rho, *steps, fed.head_start(detector, first))

    alarm = None if run.first_alarm is None else first + run.first_alarm
    change = None if run.change is None else first + run.change
    since = slice(days if change is None else change, None)
    last = np.flatnonzero(fed.sizes > 0)[-1:]
    return Signal(
        value=run.value,
        threshold=float(fed.thresholds[-1])
        if days
        else detector.fixed_threshold or stepwise.LOWEST_THRESHOLD,
        first_alarm=None if alarm is None else watch.first_day + alarm,
        change=None if change is None else watch.first_day + _start_of_step(series, change),
        restarted=fed.restarted,
        reference_level=fed.reference_level,
        deaths_since=float(fed.deaths[since].sum()),
        expected_since=float(fed.expected[since].sum()),
        information_since=float((fed.expected * fed.worth)[since].sum()),
        setting=(float(fed.sizes[last].sum()), float(fed.spreads[last].sum()), series.span),
        threshold_at_alarm=None if alarm is None else float(fed.thresholds[alarm]),
        run_up=None if alarm is None else _run_up(fed, detector, slice(change, alarm + 1)),
    )


def _run_up(fed: Evidence, detector: Detector, days: slice) -> RunUp:
    more = fed.weighed[0][days].sum() > fed.weighed[1][days].sum()
    return RunUp(
        float(fed.deaths[days].sum()),
        float(fed.expected[days].sum()),
        float(fed.levels[days][-1]),
        bool(more) if detector.direction == "both" else not detector.looks_down,
    )


def years_between_false_alarms(detector: Detector, found: Signal) -> float | None:
    """For this cohort and detector alone, at the cohort's present size."""
    size, spread, span = found.setting
    if not size:
        return None
    if detector.rho is None:
        deaths = mixture_run_length(detector.direction or "both", rounded(size), found.threshold)
    else:
        deaths = stepwise.run_length(detector.rho, found.threshold, size, spread)
    return min(deaths / size * span / DAYS_A_YEAR, 1e9)


def _start_of_step(series: Series, index: int) -> int:
    """A cell counts on its last day, but a change that it shows began on its first."""
    earlier = np.flatnonzero(series.full[:index] > 0)
    return index if series.span == 1 else int(earlier[-1]) + 1 if len(earlier) else 0
