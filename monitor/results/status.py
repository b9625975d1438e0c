"""The status object that replay prints and the services serve."""

from monitor.dates import iso
from monitor.results.capital import capital
from monitor.results.forecast import expected_next_year
from monitor.results.in_force import in_force
from monitor.results.notices import notices, stale_feeds
from monitor.results.quality import survey
from monitor.results.reading import CohortReading, Json, Reading


def status(reading: Reading) -> Json:
    book = in_force(reading)
    quality = survey(reading)
    stale = stale_feeds(reading)
    return {
        "as_of": iso(reading.as_of),
        "frontier": iso(reading.reach.frontier),
        "catching_up": False,
        "settings_fingerprint": reading.settings.fingerprint,
        "notices": notices(reading, quality),
        "events": {"rejected": reading.rejected},
        "book": reading.size,
        "quality": quality.counts,
        "feeds": [
            {"source": source, "complete_through": iso(day), "stale": source in stale}
            for source, day in reading.reach.by_feed.items()
        ],
        "cohorts": [
            _cohort(reading, cohort, expected)
            for cohort, expected in zip(
                reading.cohorts, expected_next_year(reading, book), strict=True
            )
        ],
        "capital": None if reading.as_of is None else capital(reading, book),
    }


def _cohort(reading: Reading, cohort: CohortReading, next_expected: float) -> Json:
    level = reading.settings.reporting.credible_level
    posterior = cohort.posterior
    forecast = posterior.forecast(next_expected)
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
        "level": cohort.level,
        "posterior": {
            "alpha": posterior.alpha,
            "beta": posterior.beta,
            "mean": posterior.mean,
            "credible_level": level,
            "interval": list(posterior.interval(level)),
        },
        "forecast": {
            "expected": next_expected,
            "mean": forecast.mean,
            "variance": forecast.variance,
            "interval": list(forecast.interval(level)),
        },
        "detectors": {
            detector.name: {
                "rho": detector.rho,
                "value": cohort.draw_ups[detector.name].value,
                "threshold": detector.cusum.threshold,
                "first_alarm": reading.date_of(cohort.draw_ups[detector.name].first_alarm),
                "change_date": reading.date_of(cohort.draw_ups[detector.name].change),
            }
            for detector in reading.settings.detectors
        },
    }


def _ratio(actual: float, expected: float) -> float | None:
    return actual / expected if expected > 0 else None
