"""What one detector is fed: weighed deaths, reference levels and thresholds, day by day."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.detection import stepwise
from engine.detection.mixture import mixture_threshold
from engine.detection.promise import Solver, threshold_path
from engine.inference.delay import provisional_weight
from monitor.dates import DAYS_A_YEAR
from monitor.results.series import Series, daily_size
from monitor.settings.detectors import Detector


class Restart(NamedTuple):
    """A decision that a detector starts afresh after a day, perhaps against a new level."""

    detector: str
    day: int
    level: float | None
    # The level is of this cause, or of all deaths, whatever becomes of the detector.
    cause: str | None = None


@dataclass(frozen=True)
class Watch:
    """What is the same for every cohort."""

    first_day: int
    # The index of the first day that the cautious rule holds back.
    doubtful_from: int
    # How many detectors share a promise for the whole book, on each day.
    sharing: Floats


@dataclass(frozen=True)
class Evidence:
    """All that one detector is fed, day by day."""

    # Against the basis, and what each day's figures are worth in Poisson deaths.
    deaths: Floats
    expected: Floats
    worth: Floats
    # As the detector weighs them: deaths, and expected deaths at the reference level.
    weighed: tuple[Floats, Floats]
    levels: Floats
    reference_level: float
    thresholds: Floats
    sizes: Floats
    spreads: Floats
    # The index of each day on which it starts afresh, and the day of the last restart.
    fresh_starts: list[int]
    restarted: int | None

    def head_start(self, detector: Detector, first: int) -> float:
        if detector.false_alarm_years and first < len(self.thresholds):
            return min(detector.head_start, float(self.thresholds[first]) / 2)
        return detector.head_start


def evidence(
    series: Series, detector: Detector, watch: Watch, restarts: tuple[Restart, ...]
) -> Evidence:
    days = len(series.full)
    levels, reference_level, restarted, fresh_starts = np.ones(days), 1.0, None, list[int]()
    for restart in (each for each in restarts if each.day < watch.first_day + days):
        after = max(0, restart.day - watch.first_day + 1)
        if restart.level is not None and restart.cause == detector.cause:
            levels[after:] = reference_level = restart.level
        if restart.detector == detector.name:
            # A frontier that fell back can date a restart before the one that it follows.
            fresh_starts = [*(each for each in fresh_starts if each < after), after]
            restarted = restart.day

    deaths, expected, unit, spreads = _measured(series, detector)
    weight, doubtful = provisional_weight(series.completeness), slice(watch.doubtful_from, None)
    if detector.looks_down:
        weight[doubtful] = 0
    else:
        # Missing deaths cannot set this one off, so it need not wait, nor lean on a guess.
        weight[doubtful], expected = 1, expected.copy()
        expected[doubtful] = (series.full * _mean_amount(series, detector))[doubtful]
    sizes = daily_size(series.size, series.span, series.lumpy) * series.span * levels
    sizes /= series.dispersion
    weight /= series.dispersion * unit
    return Evidence(
        deaths=deaths,
        expected=expected,
        worth=1 / (series.dispersion * unit),
        weighed=(deaths * weight, expected * levels * weight),
        levels=levels,
        reference_level=reference_level,
        thresholds=_thresholds(detector, sizes, spreads, series.span, watch),
        sizes=sizes,
        spreads=spreads,
        fresh_starts=fresh_starts,
        restarted=restarted,
    )


def _mean_amount(series: Series, detector: Detector) -> Floats:
    seen = series.seen
    if detector.by == "lives":
        return np.ones(len(seen.deaths))
    return np.asarray(
        np.divide(
            seen.unscaled_amount,
            seen.unscaled,
            out=np.zeros(len(seen.deaths)),
            where=seen.unscaled > 0,
        )
    )


def _measured(series: Series, detector: Detector) -> tuple[Floats, Floats, Floats, Floats]:
    """Deaths, expected deaths, the unit that gives them Poisson's variance, and their spread."""
    seen, ones = series.seen, np.ones(len(series.full))
    if detector.by == "lives":
        return seen.deaths, seen.expected, ones, 0 * ones
    priced = (seen.unscaled_amount > 0) & (seen.unscaled_square > 0)
    unit = np.divide(seen.unscaled_square, seen.unscaled_amount, out=ones.copy(), where=priced)
    spread = np.divide(unit, _mean_amount(series, detector), out=ones, where=priced) - 1
    return seen.deaths_amount, seen.expected_amount, unit, np.maximum(spread, 0)


def _thresholds(
    detector: Detector, sizes: Floats, spreads: Floats, span: int, watch: Watch
) -> Floats:
    if detector.false_alarm_years is None:
        return np.full(len(sizes), detector.fixed_threshold, dtype=np.float64)
    sharing = watch.sharing if detector.false_alarm_scope == "book" else np.ones(len(sizes))

    def for_mixture(step: float, between: float, spread: float) -> float:
        solved = mixture_threshold(detector.direction or "both", step, between)
        return max(solved, stepwise.LOWEST_THRESHOLD)

    solve: Solver = (
        for_mixture if detector.rho is None else partial(stepwise.threshold_for, detector.rho)
    )
    return threshold_path(
        solve, sizes, detector.false_alarm_years * DAYS_A_YEAR / span * sharing, spreads
    )
