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
    # The level is of this cause, or of all deaths, whatever becomes of the detector.
    cause: str | None = None


CohortId = frozenset[tuple[str, str]]
Restarts = Mapping[CohortId, tuple[Restart, ...]]


def cohort_id(key: dict[str, str]) -> CohortId:
    return frozenset(key.items())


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
