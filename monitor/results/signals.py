"""The detectors of one cohort, run over its series."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.detection import stepwise
from engine.detection.cusum import cusum
from engine.detection.mixture import mixture, mixture_run_length, mixture_threshold
from engine.detection.promise import Solver, rounded, threshold_path
from engine.inference.delay import provisional_weight
from monitor.dates import DAYS_A_YEAR
from monitor.results.series import Series, daily_size
from monitor.settings.detectors import Detector


class Restart(NamedTuple):
    """A decision that a detector starts afresh after a day, perhaps against a new level."""

    detector: str
    day: int
    level: float | None


CohortId = frozenset[tuple[str, str]]
Restarts = Mapping[CohortId, tuple[Restart, ...]]


def cohort_id(key: dict[str, str]) -> CohortId:
    return frozenset(key.items())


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


@dataclass(frozen=True)
class Watch:
    """What is the same for every cohort."""

    first_day: int
    # The index of the first day that the cautious rule holds back.
    doubtful_from: int
    # How many detectors share a promise for the whole book, on each day.
    sharing: Floats


def signal(
    series: Series, detector: Detector, watch: Watch, restarts: tuple[Restart, ...]
) -> Signal:
    days = len(series.full)
    levels, reference_level, restarted = np.ones(days), 1.0, None
    for restart in (each for each in restarts if each.day < watch.first_day + days):
        if restart.level is not None:
            reference_level = restart.level
            levels[max(0, restart.day - watch.first_day + 1) :] = restart.level
        if restart.detector == detector.name:
            restarted = restart.day
    first = 0 if restarted is None else max(0, restarted - watch.first_day + 1)

    deaths, expected, unit, spreads = _measured(series, detector)
    weight = provisional_weight(series.completeness)
    if detector.looks_down:
        weight[watch.doubtful_from :] = 0
    else:
        # Missing deaths cannot set this one off, so it need not wait, nor lean on a guess.
        weight[watch.doubtful_from :], expected = 1, expected.copy()
        expected[watch.doubtful_from :] = (series.full * _mean_amount(series, detector))[
            watch.doubtful_from :
        ]
    sizes = (
        daily_size(series.size, series.span, series.lumpy)
        * series.span
        * levels
        / series.dispersion
    )
    thresholds = _thresholds(detector, sizes, spreads, series.span, watch)
    weight /= series.dispersion * unit
    evidence = (deaths * weight)[first:], (expected * levels * weight)[first:], thresholds[first:]
    if detector.rho is None:
        run = mixture(detector.direction or "both", *evidence)
    else:
        head_start = detector.head_start
        if detector.false_alarm_years and first < days:
            head_start = min(head_start, thresholds[first] / 2)
        run = cusum(detector.rho, *evidence, head_start)

    alarm = None if run.first_alarm is None else first + run.first_alarm
    change = None if run.change is None else first + run.change
    since = slice(days if change is None else change, None)
    last = np.flatnonzero(sizes > 0)[-1:]
    return Signal(
        value=run.value,
        threshold=float(thresholds[-1])
        if days
        else detector.fixed_threshold or stepwise.LOWEST_THRESHOLD,
        first_alarm=None if alarm is None else watch.first_day + alarm,
        change=None if change is None else watch.first_day + _start_of_step(series, change),
        restarted=restarted,
        reference_level=reference_level,
        deaths_since=float(deaths[since].sum()),
        expected_since=float(expected[since].sum()),
        information_since=float((expected / (series.dispersion * unit))[since].sum()),
        setting=(float(sizes[last].sum()), float(spreads[last].sum()), series.span),
        threshold_at_alarm=None if alarm is None else float(thresholds[alarm]),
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
