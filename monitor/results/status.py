"""The status object that replay prints and the services serve."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from monitor.cohort_keys import CohortId, cohort_id
from monitor.dates import iso, to_date
from monitor.results.amounts import amounts
from monitor.results.cause_status import causes
from monitor.results.explanation import explanations
from monitor.results.forecast import expected_next_year, forecast
from monitor.results.in_force import InForce, in_force
from monitor.results.notices import notices, stale_feeds
from monitor.results.quality import Quality, survey
from monitor.results.reading import CohortReading, Json, Reading
from monitor.results.reconciliation import Reconciliation, reconcile
from monitor.results.scenarios import scenarios
from monitor.settings.detectors import Detector
from monitor.valuation.inputs import Inputs
from monitor.valuation.result import capital


def valuation_inputs(reading: Reading) -> Inputs:
    return _in_force(reading, scenarios(reading)).inputs


def _in_force(reading: Reading, weighed: Json | None) -> InForce:
    return in_force(
        reading, [each["posterior"] for each in weighed["weights"]] if weighed else None
    )


def status(reading: Reading, *, simulate: bool = True) -> Json:
    weighed = scenarios(reading)
    internal = reading.settings.capital.internal if simulate else None
    with ThreadPoolExecutor(1) as aside:
        checked = aside.submit(checks, reading)
        book = _in_force(reading, weighed)
        alarms = aside.submit(_explained, reading, book)
        valued = None if reading.as_of is None else capital(book.inputs, reading.settings, internal)
    (quality, reconciled, noticed), explained = checked.result(), alarms.result()
    stale = dict(stale_feeds(reading))
    noticed += [{"code": "negative_capital", "message": n} for n in (valued or {}).get("notes", [])]
    return {
        "as_of": iso(reading.as_of),
        "frontier": iso(reading.book.reach.frontier),
        "catching_up": False,
        "settings_fingerprint": reading.settings.fingerprint,
        "notices": noticed,
        "events": {"rejected": reading.rejected},
        "book": reading.size,
        "quality": quality.counts,
        "reconciliation": reconciled and reconciled.shown(),
        "amounts": amounts(reading),
        "feeds": [
            {"source": source, "complete_through": iso(day), "stale": source in stale}
            for source, day in reading.book.reach.by_feed.items()
        ],
        "reporting": _reporting(reading),
        "cohorts": [
            _cohort(reading, cohort, expected, explained)
            for cohort, expected in zip(
                reading.cohorts, expected_next_year(reading, book), strict=True
            )
        ],
        "scenarios": weighed,
        "causes": causes(reading),
        "capital": valued,
    }


def checks(reading: Reading) -> tuple[Quality, Reconciliation | None, list[dict[str, str]]]:
    """The data's quality, the reconciliation, and the notices."""
    quality, reconciled = survey(reading), reconcile(reading)
    return quality, reconciled, notices(reading, quality, reconciled)


def _explained(reading: Reading, book: InForce) -> dict[tuple[CohortId, str], Json]:
    alarms = [
        (cohort, detector)
        for cohort in reading.cohorts
        for detector in reading.settings.detectors
        if cohort.signals[detector.name].first_alarm is not None
    ]
    about = [(cohort_id(cohort.key), detector.name) for cohort, detector in alarms]
    return dict(zip(about, explanations(reading, book, alarms), strict=True))


def _reporting(reading: Reading) -> Json:
    whole = reading.cohorts[0]
    months = reading.incomplete_months(whole.series)
    return {
        "delay": reading.late.method,
        "unreported_deaths": whole.unreported_deaths,
        "completeness": {f"{to_date(day):%Y-%m}": share for day, share in months.items()},
        "feeds": [
            {"source": source, "deaths_used": delay.deaths, "median_delay_days": delay.median}
            | {
                "reported_after_days": {
                    str(lag): float(delay.completeness(np.array(delay.known_through - lag)))
                    for lag in (30, 90, 180)
                }
            }
            for source, delay in reading.late.delays.items()
        ],
    }


def _cohort(
    reading: Reading,
    cohort: CohortReading,
    next_expected: float,
    explained: dict[tuple[CohortId, str], Json],
) -> Json:
    level = reading.settings.reporting.credible_level
    posterior, series = cohort.posterior, cohort.series
    dispersed = series.dispersion[series.size > 0][-1:]
    return {
        "key": cohort.key,
        "lives": cohort.lives,
        "exposure_years": cohort.exposure_years,
        "deaths": cohort.deaths,
        "expected": cohort.expected,
        "actual_to_expected": _ratio(cohort.deaths, cohort.expected),
        "deaths_amount": cohort.deaths_amount,
        "expected_amount": cohort.expected_amount,
        "actual_to_expected_amount": _ratio(cohort.deaths_amount, cohort.expected_amount),
        "unreported_deaths": cohort.unreported_deaths,
        "level": cohort.level,
        "trend": math.expm1(series.normal.trend),
        "seasonal_amplitude": math.expm1(math.hypot(*series.normal.seasons.coefficients[:2])),
        "dispersion": float(dispersed[0]) if len(dispersed) else 1.0,
        "posterior": {
            "alpha": posterior.alpha,
            "beta": posterior.beta,
            "mean": posterior.mean,
            "credible_level": level,
            "interval": list(posterior.interval(level)),
            "shared": cohort.shares,
        },
        "forecast": forecast(reading, cohort, next_expected),
        "detectors": {
            d.name: _detector(cohort, d, explained.get((cohort_id(cohort.key), d.name)))
            for d in reading.settings.detectors
        },
    }


def _detector(cohort: CohortReading, detector: Detector, alarm: Json | None) -> Json:
    found = cohort.signals[detector.name]
    return {
        "rho": detector.rho,
        "cause": detector.cause,
        "value": found.value,
        "threshold": found.threshold,
        "first_alarm": iso(found.first_alarm),
        "change_date": iso(found.change),
        "restarted": iso(found.restarted),
        "reference_level": found.reference_level,
        "alarm": alarm,
    }


def _ratio(actual: float, expected: float) -> float | None:
    return actual / expected if expected > 0 else None
