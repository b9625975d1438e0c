"""How a cohort's detectors and posterior stood on each day. A reading keeps only the last."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engine.arrays import Floats
from engine.detection.paths import cusum_path, mixture_path
from engine.inference.delay import provisional_weight
from monitor.dates import DAYS_A_YEAR, to_day
from monitor.results.reading import CohortReading, Reading
from monitor.results.series import Series, daily_size
from monitor.results.signals import Restart, Watch, _mean_amount, _measured, _thresholds
from monitor.settings.detectors import Detector


@dataclass(frozen=True)
class DetectorPath:
    values: Floats
    thresholds: Floats
    # The index of each day on which it started afresh.
    fresh_starts: list[int]


def watch_of(reading: Reading) -> Watch:
    settings = reading.settings
    watched = sum(
        np.maximum.accumulate(daily_size(s.size, s.span, s.lumpy) > 0) * 1.0
        for s in (cohort.series for cohort in reading.cohorts)
    )
    return Watch(
        to_day(settings.start),
        max(0, reading.late.doubtful_from - reading.book.start),
        np.asarray(watched * sum(d.false_alarm_scope == "book" for d in settings.detectors)),
    )


def detector_path(
    cohort: CohortReading, detector: Detector, watch: Watch, restarts: tuple[Restart, ...]
) -> DetectorPath:
    """The runs that restarts have closed, and then the present one."""
    days = len(cohort.series.full)
    levels, fresh_starts = np.ones(days), list[int]()
    for restart in restarts:
        after = max(0, restart.day - watch.first_day + 1)
        if after <= days and restart.level is not None:
            levels[after:] = restart.level
        if after <= days and restart.detector == detector.name:
            # A frontier that fell back can date a restart before the one that it follows.
            fresh_starts = [*(each for each in fresh_starts if each < after), after]
    deaths, expected, thresholds = _evidence(cohort.series, detector, watch, levels)
    values = np.zeros(days)
    for first, stop in pairwise([0, *fresh_starts, days]):
        run = deaths[first:stop], expected[first:stop]
        if detector.rho is None:
            values[first:stop] = mixture_path(detector.direction or "both", *run)
        elif first < stop:
            most = thresholds[first] / 2 if detector.false_alarm_years else math.inf
            values[first:stop] = cusum_path(detector.rho, *run, min(detector.head_start, most))
    found = cohort.signals[detector.name]
    drawn, judged = (values[-1], thresholds[-1]), (found.value, found.threshold)
    if days not in fresh_starts and not np.allclose(drawn, judged, atol=1e-6):
        raise RuntimeError(f"the path of {detector.name} does not end where the detector stands")
    return DetectorPath(values, thresholds, fresh_starts)


def _evidence(
    series: Series, detector: Detector, watch: Watch, levels: Floats
) -> tuple[Floats, Floats, Floats]:
    """Deaths, expected deaths and thresholds, as `signal` feeds them to the detector."""
    deaths, expected, unit, spreads = _measured(series, detector)
    doubtful = np.arange(len(levels)) >= watch.doubtful_from
    weight = np.where(doubtful, not detector.looks_down, provisional_weight(series.completeness))
    if not detector.looks_down:
        expected = np.where(doubtful, series.full * _mean_amount(series, detector), expected)
    weight /= series.dispersion * unit
    sizes = daily_size(series.size, series.span, series.lumpy) * series.span * levels
    thresholds = _thresholds(detector, sizes / series.dispersion, spreads, series.span, watch)
    return deaths * weight, expected * levels * weight, thresholds


def posterior_path(reading: Reading, cohort: CohortReading) -> tuple[Floats, Floats]:
    """Alpha and beta."""
    prior = reading.settings.prior
    pooled = (
        [c for c in reading.cohorts if c.shares == cohort.shares] if cohort.shares else [cohort]
    )
    evidence = sum(
        np.array([c.series.seen.deaths, c.series.seen.expected]) / c.series.dispersion
        for c in pooled
    )
    deaths, expected = _running_total(np.asarray(evidence), prior.half_life_years)
    return prior.alpha + deaths, prior.beta + expected


def _running_total(rows: Floats, half_life_years: float | None) -> Floats:
    if half_life_years is None:
        return np.cumsum(rows, axis=1)
    # In logarithms, as the weights of a long history overflow.
    growth = np.arange(rows.shape[1]) * math.log(2) / (half_life_years * DAYS_A_YEAR)
    logs = np.log(rows, out=np.full(rows.shape, -np.inf), where=rows > 0)
    return np.asarray(np.exp(np.logaddexp.accumulate(logs + growth, axis=1) - growth))
