"""A reading: every cohort's experience, posterior and detectors on one day."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.detection.cusum import DrawUp
from engine.inference.gamma_poisson import Gamma
from monitor.book.book import Book
from monitor.book.feeds import Reach
from monitor.book.grouping import Grouping
from monitor.book.ledger import Experience
from monitor.book.rates import DAYS_A_YEAR, Rates, Rows
from monitor.book.signed_rows import SignedRows
from monitor.dates import LATEST_AS_OF, iso, to_date, to_day
from monitor.errors import InputError
from monitor.results.daily import counted_cells, daily_experience
from monitor.settings import Settings

Json = dict[str, Any]

# With fewer deaths in training, a fitted level would be off by a third or more.
FEWEST_TO_FIT = 10


@dataclass(frozen=True)
class CohortReading:
    key: dict[str, str]
    rows: list[int]
    lives: int
    exposure_years: float
    deaths: float
    expected: float
    deaths_amount: float
    expected_amount: float
    posterior: Gamma
    draw_ups: dict[str, DrawUp]
    # The factor on the basis, and the deaths in training behind it.
    level: float
    training_deaths: float


@dataclass(frozen=True)
class Reading:
    """It stays true while the book moves on, so slow work can use it without a lock."""

    settings: Settings
    as_of: int | None
    today: int
    reach: Reach
    cohorts: list[CohortReading]  # the whole book first
    counts: dict[str, int]
    years_short_of_deaths: list[int]
    holdings: SignedRows
    grouping: Grouping
    rates: Rates
    rows: Rows  # with the fitted levels in their multipliers

    @property
    def rejected(self) -> int:
        return self.counts.get("rejected", 0)

    @property
    def size(self) -> dict[str, int]:
        return {name: self.counts.get(name, 0) for name in ("lives", "policies", "deaths", "cells")}

    def date_of(self, step: int | None) -> str | None:
        return None if step is None else iso(to_day(self.settings.start) + step)


def check_as_of(settings: Settings, as_of: int) -> None:
    if not settings.start <= to_date(as_of) <= LATEST_AS_OF:
        raise InputError(
            f"the as-of date {iso(as_of)} should be from start, {settings.start}, to {LATEST_AS_OF}"
        )


def read_book(book: Book, as_of: int | None, today: int) -> Reading:
    """Without `as_of`, read up to the frontier; without a frontier, count no day at all."""
    reach = book.feeds.reach(today)
    if as_of is None and reach.frontier is not None and reach.frontier >= book.start:
        as_of = reach.frontier
    through = book.start - 1 if as_of is None else as_of
    cells = counted_cells(book, through)

    # Maximum likelihood: a level is deaths over expected deaths in the training period.
    trained = (
        [d.trained for d in daily_experience(book, cells, through)]
        if book.settings.training
        else []
    )
    all_deaths, all_expected = (sum(pair[n] for pair in trained) for n in (0, 1))
    book_level = all_deaths / all_expected if all_deaths >= FEWEST_TO_FIT else 1.0
    whole, cohorts = Experience.zeros(through - book.start + 1), []
    multiplier = book.rows.multiplier.copy()
    for daily in daily_experience(book, cells, through):
        deaths, expected = daily.trained
        level = deaths / expected if deaths >= FEWEST_TO_FIT else book_level
        multiplier[daily.rows] *= level
        daily.monitored.scale_expected(level)
        whole.values[:] += daily.monitored.values
        if daily.cohort and daily.monitored.exposure.any():
            key = book.grouping.key(daily.cohort)
            cohorts.append(_read(book.settings, key, daily.rows, daily.monitored, level, deaths))
    every_row = list(range(len(multiplier)))
    outside = {"cells_outside_table": int(cells["outside_table"].sum())}
    return Reading(
        settings=book.settings,
        as_of=as_of,
        today=today,
        reach=reach,
        cohorts=[_read(book.settings, {}, every_row, whole, book_level, all_deaths), *cohorts],
        counts=dict(book.counts) | book.ledger.flagged(through) | outside,
        years_short_of_deaths=_years_short_of_deaths(whole, book.start),
        holdings=book.holdings,
        grouping=book.grouping,
        rates=book.rates,
        rows=book.rows._replace(multiplier=multiplier),
    )


def _read(
    settings: Settings,
    key: dict[str, str],
    rows: list[int],
    daily: Experience,
    level: float,
    trained: float,
) -> CohortReading:
    deaths, expected = _count(float(daily.deaths.sum())), float(daily.expected.sum())
    return CohortReading(
        key=key,
        rows=rows,
        lives=int(daily.lives[-1:].sum()),
        exposure_years=float(daily.exposure.sum()) / DAYS_A_YEAR,
        deaths=deaths,
        expected=expected,
        deaths_amount=float(daily.deaths_amount.sum()),
        expected_amount=float(daily.expected_amount.sum()),
        posterior=Gamma(settings.prior.alpha, settings.prior.beta).updated(deaths, expected),
        draw_ups={d.name: d.cusum.run(daily.deaths, daily.expected) for d in settings.detectors},
        level=level,
        training_deaths=_count(trained),
    )


def _count(deaths: float) -> float:
    """Whole, unless grouped experience has brought fractions."""
    return int(deaths) if deaths == int(deaths) else deaths


def _years_short_of_deaths(whole: Experience, start: int) -> list[int]:
    """Years in which deaths were hardly recorded at all, which no change in mortality explains."""
    days = np.arange(start, start + len(whole.deaths)).astype("datetime64[D]")
    year = days.astype("datetime64[Y]").astype(np.int64) + 1970

    def yearly(values: Floats) -> Floats:
        return np.bincount(year, values).astype(np.float64)

    expected = yearly(whole.expected)
    return [
        int(y) for y in np.flatnonzero((expected >= 10) & (yearly(whole.deaths) < expected / 10))
    ]


def cohort_name(key: dict[str, str]) -> str:
    """`sex=M,age_band=80-89`, or `all`. Distinct keys have distinct names."""
    escapes = str.maketrans({"\\": "\\\\", ",": "\\,", "=": "\\="})
    return ",".join(f"{name}={value.translate(escapes)}" for name, value in key.items()) or "all"
