"""A reading: every cohort's experience, posterior and detectors on one day."""

from dataclasses import dataclass
from typing import Any

from engine.detection.cusum import DrawUp
from engine.inference.gamma_poisson import Gamma
from monitor.book.book import Book
from monitor.book.feeds import Reach
from monitor.book.grouping import Grouping
from monitor.book.holdings import Holdings
from monitor.book.rates import DAYS_A_YEAR, Rates
from monitor.dates import LATEST_AS_OF, iso, to_date, to_day
from monitor.errors import InputError
from monitor.settings import Settings

Json = dict[str, Any]


@dataclass(frozen=True)
class CohortReading:
    key: dict[str, str]
    rows: list[int]
    lives: int
    exposure_years: float
    deaths: int
    expected: float
    deaths_amount: float
    expected_amount: float
    posterior: Gamma
    draw_ups: dict[str, DrawUp]


@dataclass(frozen=True)
class Reading:
    """It stays true while the book moves on, so slow work can use it without a lock."""

    settings: Settings
    as_of: int | None
    today: int
    reach: Reach
    cohorts: list[CohortReading]  # the whole book first
    counts: dict[str, int]
    rejected: int
    holdings: Holdings
    grouping: Grouping
    rates: Rates
    rows: int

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
    cohorts = [_read_cohort(book, {}, list(range(book.rows)), through)]
    for cohort, rows in book.grouping.cohort_rows().items():
        # Rows that a change under way has opened are not in the ledger yet.
        posted = [row for row in rows if row < book.rows]
        if cohort and posted:
            reading = _read_cohort(book, book.grouping.key(cohort), posted, through)
            if reading.exposure_years > 0:
                cohorts.append(reading)
    return Reading(
        settings=book.settings,
        as_of=as_of,
        today=today,
        reach=reach,
        cohorts=cohorts,
        counts=dict(book.counts) | book.ledger.flagged(through),
        rejected=book.rejected,
        holdings=book.holdings,
        grouping=book.grouping,
        rates=book.rates,
        rows=book.rows,
    )


def _read_cohort(book: Book, key: dict[str, str], rows: list[int], through: int) -> CohortReading:
    daily = book.ledger.experience(rows, through)
    deaths, expected = int(daily.deaths.sum()), float(daily.expected.sum())
    prior = Gamma(book.settings.prior.alpha, book.settings.prior.beta)
    return CohortReading(
        key=key,
        rows=rows,
        lives=int(daily.lives[-1:].sum()),
        exposure_years=float(daily.lives.sum()) / DAYS_A_YEAR,
        deaths=deaths,
        expected=expected,
        deaths_amount=float(daily.deaths_amount.sum()),
        expected_amount=float(daily.expected_amount.sum()),
        posterior=prior.updated(deaths, expected),
        draw_ups={
            detector.name: detector.cusum.run(daily.deaths, daily.expected)
            for detector in book.settings.detectors
        },
    )


def cohort_name(key: dict[str, str]) -> str:
    """`sex=M,age_band=80-89`, or `all`. Distinct keys have distinct names."""
    escapes = str.maketrans({"\\": "\\\\", ",": "\\,", "=": "\\="})
    return ",".join(f"{name}={value.translate(escapes)}" for name, value in key.items()) or "all"
