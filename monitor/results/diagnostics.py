"""Signs in the whole book's deaths that an allowance is needed and is off."""

import math
from collections.abc import Iterator

import numpy as np

from engine.inference.baseline import chance_of_seasonality, fit_baseline, short_run_dispersion
from monitor.results.reading import Reading
from monitor.results.series import FEWEST_FOR_SHAPE, LONGEST_SEASONAL_SPAN

_UNLIKELY = 1e-4
_MATERIAL_DISPERSION = 1.3


def missing_allowances(reading: Reading) -> Iterator[tuple[str, str]]:
    whole, settings = reading.cohorts[0].series, reading.settings
    settled = (whole.seen.expected > 0) & (whole.completeness > 0.9)
    days = reading.book.days[reading.book.start :][settled]
    deaths, expected = whole.seen.deaths[settled], whole.seen.expected[settled]
    if deaths.sum() < FEWEST_FOR_SHAPE or len(days) < 12 or (whole.lumpy and whole.span == 1):
        return
    fitted = settings.training.fit if settings.training else []
    seasonal = whole.span <= LONGEST_SEASONAL_SPAN and np.ptp(days) > 700
    fit = fit_baseline(days, deaths, expected, whole.span, trend=True, seasons=seasonal)
    if (
        seasonal
        and not settings.seasons
        and "seasons" not in fitted
        and chance_of_seasonality(fit) < _UNLIKELY
    ):
        swing = math.hypot(*fit.seasons.coefficients[:2])
        yield (
            "seasons_needed",
            f"Deaths swing with the seasons by about {swing:.0%}, so winters and summers can raise "
            'alarms. Add "seasons" to training.fit, or give [seasons].',
        )
    mean = expected * fit.level * fit.seasons.factors(days, whole.span)
    ratio, chance = short_run_dispersion(deaths, mean, whole.span)
    if (
        not settings.dispersion
        and "dispersion" not in fitted
        and chance < _UNLIKELY
        and ratio > _MATERIAL_DISPERSION
    ):
        yield (
            "dispersion_needed",
            f"Deaths vary at least {ratio:.1f} times as much as chance explains, so false alarms "
            'will be too common. Add "dispersion" to training.fit, or give [dispersion].',
        )


def years_short_of_deaths(reading: Reading) -> list[int]:
    """Years in which deaths were hardly recorded at all, which no change in mortality explains."""
    seen = reading.cohorts[0].series.seen
    days = reading.book.days[reading.book.start :].astype("datetime64[D]")
    year = days.astype("datetime64[Y]").astype(np.int64) + 1970
    deaths, expected = np.bincount(year, seen.deaths), np.bincount(year, seen.expected)
    return [int(each) for each in np.flatnonzero((expected >= 10) & (deaths < expected / 10))]
