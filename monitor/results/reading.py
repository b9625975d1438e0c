"""A reading: every cohort's experience, posterior and detectors on one day."""

from dataclasses import dataclass, replace

import numpy as np

from engine.inference.gamma_poisson import Gamma
from monitor.book.rates import Rows
from monitor.cohort_keys import cohort_id
from monitor.dates import DAYS_A_YEAR, LATEST_AS_OF, iso, to_date, to_day
from monitor.errors import InputError
from monitor.results.by_cause import Coded, Year, by_cause
from monitor.results.evidence import Watch
from monitor.results.late_reports import LateReports, late_reports
from monitor.results.series import Series, all_series, daily_size, weights
from monitor.results.signals import Restarts, Signal, signal
from monitor.results.snapshot import Snapshot
from monitor.settings import Settings
from monitor.settings.detectors import Detector
from monitor.valuation.inputs import Json as Json


@dataclass(frozen=True)
class CohortReading:
    series: Series
    lives: int
    exposure_years: float
    deaths: float
    expected: float
    deaths_amount: float
    expected_amount: float
    # Deaths and expected deaths as the posterior weighs them.
    evidence: tuple[float, float]
    posterior: Gamma
    # The name of the Z that it shares with other cohorts.
    shares: str | None
    signals: dict[str, Signal]
    level: float
    coded: Coded | None

    def watched_by(self, detector: Detector) -> Series:
        return _watched(self.series, self.coded, detector)

    @property
    def key(self) -> dict[str, str]:
        return self.series.key

    @property
    def rows(self) -> list[int]:
        return self.series.rows

    @property
    def unreported_deaths(self) -> float:
        return max(0.0, float(self.series.full.sum()) - self.expected) * self.posterior.mean

    @property
    def unreported_years(self) -> float:
        """The time for which its deaths are, in effect, not known yet."""
        return float((1 - self.series.completeness).sum()) / DAYS_A_YEAR


@dataclass(frozen=True)
class Reading:
    """It stays true while the book moves on, so slow work can use it without a lock."""

    book: Snapshot
    late: LateReports
    cohorts: list[CohortReading]  # the whole book first
    rows: Rows  # with the fitted levels in their multipliers
    watch: Watch
    years: list[Year]  # by cause, if there is a model
    restarts: Restarts  # that it was read with

    @property
    def settings(self) -> Settings:
        return self.book.settings

    @property
    def as_of(self) -> int | None:
        return self.book.as_of

    @property
    def rejected(self) -> int:
        return self.book.counts.get("rejected", 0)

    @property
    def size(self) -> dict[str, int]:
        return {n: self.book.counts.get(n, 0) for n in ("lives", "policies", "deaths", "cells")}

    def incomplete_months(self, series: Series) -> dict[int, float]:
        """The share of each month's deaths that should be in by now, by the month's first day."""
        names, month = np.unique(self.book.months, return_inverse=True)
        seen, full = np.bincount(month, series.seen.expected), np.bincount(month, series.full)
        return {
            to_day(name.item()): float(part / whole)
            for name, part, whole in zip(names, seen, full, strict=True)
            if part < 0.999 * whole
        }


def check_as_of(settings: Settings, as_of: int) -> None:
    if not settings.start <= to_date(as_of) <= LATEST_AS_OF:
        raise InputError(
            f"the as-of date {iso(as_of)} should be from start, {settings.start}, to {LATEST_AS_OF}"
        )


def evaluate(book: Snapshot, restarts: Restarts) -> Reading:
    settings, late = book.settings, late_reports(book)
    series = all_series(book, late)
    watched = sum(
        np.maximum.accumulate(daily_size(s.size, s.span, s.lumpy) > 0) * 1.0 for s in series
    )
    sharing = watched * sum(d.false_alarm_scope == "book" for d in settings.detectors)
    watch = Watch(
        to_day(settings.start), max(0, late.doubtful_from - book.start), np.asarray(sharing)
    )
    coded, years = by_cause(book, series)
    cohorts = _with_shared(
        settings,
        [_read(settings, *each, watch, restarts) for each in zip(series, coded, strict=True)],
    )
    multiplier = book.rows.multiplier * cohorts[0].level
    for cohort in cohorts[1:]:
        multiplier[cohort.rows] = book.rows.multiplier[cohort.rows] * cohort.level
    return Reading(
        book, late, cohorts, book.rows._replace(multiplier=multiplier), watch, years, restarts
    )


def _watched(series: Series, coded: Coded | None, detector: Detector) -> Series:
    return coded.series(series, detector.cause) if coded and detector.cause else series


def _read(
    settings: Settings, series: Series, coded: Coded | None, watch: Watch, restarts: Restarts
) -> CohortReading:
    seen, days = series.seen, len(series.full)
    weight = weights(settings, series)
    evidence = float((seen.deaths * weight).sum()), float((seen.expected * weight).sum())
    deaths, own = float(seen.deaths.sum()), restarts.get(cohort_id(series.key), ())
    return CohortReading(
        series=series,
        lives=int(seen.lives[-1:].sum()),
        exposure_years=float(seen.exposure.sum()) / DAYS_A_YEAR,
        # Whole, unless grouped experience has brought fractions.
        deaths=int(deaths) if deaths == int(deaths) else deaths,
        expected=float(seen.expected.sum()),
        deaths_amount=float(seen.deaths_amount.sum()),
        expected_amount=float(seen.expected_amount.sum()),
        evidence=evidence,
        posterior=Gamma(settings.prior.alpha, settings.prior.beta).updated(*evidence),
        shares=None,
        signals={
            d.name: signal(_watched(series, coded, d), d, watch, own) for d in settings.detectors
        },
        level=float(series.normal.levels(np.array([watch.first_day + days - 1]))[0]),
        coded=coded,
    )


def _with_shared(settings: Settings, cohorts: list[CohortReading]) -> list[CohortReading]:
    """Cohorts that share a Z pool their evidence. Each joins the first entry that holds it."""
    prior = settings.prior
    names = [next((s.name for s in prior.shared if s.holds(c.key)), None) for c in cohorts[1:]]
    pooled: dict[str | None, Gamma] = {}
    for name, cohort in zip(names, cohorts[1:], strict=True):
        pooled[name] = pooled.get(name, Gamma(prior.alpha, prior.beta)).updated(*cohort.evidence)
    parts = zip(names, cohorts[1:], strict=True)
    return [cohorts[0], *(replace(c, posterior=pooled[n], shares=n) if n else c for n, c in parts)]
