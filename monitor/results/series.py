"""Each cohort's days with the allowances made: what posteriors and detectors are fed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.inference.baseline import Fit, Seasons, fit_baseline, shrunk
from monitor.book.ledger import Experience
from monitor.dates import DAYS_A_YEAR, to_day
from monitor.results.late_reports import LateReports
from monitor.results.snapshot import Part, Snapshot
from monitor.settings import Settings

# With fewer deaths in training, a fitted level would be off by a third or more.
FEWEST_TO_FIT = 10
# Nor can a cohort's own trend, seasons or dispersion be told from noise with fewer than this.
FEWEST_FOR_SHAPE = 200
LONGEST_SEASONAL_SPAN = 100


@dataclass(frozen=True)
class Normal:
    """What is normal for a cohort, as factors on the basis."""

    level: float = 1.0
    trend: float = 0.0
    centre: float = 0.0
    seasons: Seasons = Seasons()  # noqa: RUF009 - frozen
    dispersion: float = 1.0
    # The expected deaths a day at which that dispersion was measured; 0 if it was given.
    size: float = 0.0
    training_deaths: float = 0.0

    def levels(self, days: Ints) -> Floats:
        return np.asarray(self.level * np.exp(self.trend * (days - self.centre) / DAYS_A_YEAR))

    def dispersions(self, daily_sizes: Floats) -> Floats:
        """What all lives share adds variance as the square of their number."""
        growth = daily_sizes / self.size if self.size else np.ones(len(daily_sizes))
        return 1 + (self.dispersion - 1) * growth


@dataclass(frozen=True)
class Series:
    """One value for each monitored day. Excluded days hold nothing."""

    key: dict[str, str]
    rows: list[int]
    # Its expected deaths are those that should have been reported by now.
    seen: Experience
    # Expected deaths once all are reported.
    full: Floats
    # The same without seasons or exclusions, which is what thresholds are set for.
    size: Floats
    dispersion: Floats
    # The days in a step.
    span: int
    # Whether grouped cells make its days uneven.
    lumpy: bool
    normal: Normal
    # The deaths and expected deaths in `seen` that grouped cells brought, if any did.
    of_cells: Floats | None = None

    @property
    def completeness(self) -> Floats:
        return np.asarray(
            np.divide(
                self.seen.expected, self.full, out=np.ones(len(self.full)), where=self.full > 0
            )
        )


def included(settings: Settings, days: Ints) -> Floats:
    kept = np.ones(len(days))
    for gap in settings.exclude:
        kept[(days >= to_day(gap.start)) & (days <= to_day(gap.end))] = 0
    return kept


def remembered(settings: Settings, days: int) -> Floats:
    """The weight that forgetting leaves to each of the last `days` days."""
    half_life = settings.prior.half_life_years
    if half_life is None:
        return np.ones(days)
    return np.asarray(0.5 ** (np.arange(days)[::-1] / (half_life * DAYS_A_YEAR)))


def weights(settings: Settings, series: Series) -> Floats:
    """What each day's deaths and expected deaths count for in a posterior."""
    return 1 / series.dispersion * remembered(settings, len(series.full))


def all_series(snapshot: Snapshot, late: LateReports) -> list[Series]:
    """The whole book first."""
    settings, days, parts = snapshot.settings, snapshot.days, snapshot.parts
    kept = included(settings, days)
    complete = [late.completeness(part) for part in parts]
    training = [
        _in_training(snapshot, p, c * kept, kept) for p, c in zip(parts, complete, strict=True)
    ]
    spans = [part.span for part in parts]
    span = min(spans, default=1) if not any(part.lives.exposure.any() for part in parts) else 1
    lumpy = any(part.cells is not None for part in parts)
    pooled = sum(training, np.zeros((2, len(days))))
    book_normal = _normal(settings, days, pooled, span, None)
    cohorts = []
    for part, own, completeness in zip(parts, training, complete, strict=True):
        own_span = 1 if part.lives.exposure.any() else part.span
        normal = _normal(settings, days, own, own_span, book_normal)
        cohorts.append(_series(snapshot, part, normal, own_span, completeness, kept))
    if late.method == "cautious":
        _allow_cautiously(cohorts, parts, snapshot, late)

    nothing = Experience.zeros(len(days) - snapshot.start)
    size = sum((each.size for each in cohorts), nothing.deaths)
    of_cells = [each.of_cells for each in cohorts if each.of_cells is not None]
    whole = Series(
        {},
        list(range(len(snapshot.rows.table))),
        Experience(sum((each.seen.values for each in cohorts), nothing.values)),
        sum((each.full for each in cohorts), nothing.deaths),
        size,
        book_normal.dispersions(daily_size(size, span, lumpy)),
        span,
        lumpy,
        book_normal,
        np.sum(of_cells, axis=0) if of_cells else None,
    )
    return [whole, *(each for each in cohorts if each.key and each.seen.exposure.any())]


def daily_size(size: Floats, span: int, lumpy: bool) -> Floats:
    """Lives and cells together are spread over the year before."""
    if span > 1 or not lumpy:
        return size / span
    total = np.cumsum(size)
    return np.asarray(
        (total - np.append(np.zeros(365), total)[: len(total)])
        / np.minimum(np.arange(len(total)) + 1, 365)
    )


def _in_training(snapshot: Snapshot, part: Part, reported: Floats, kept: Floats) -> Floats:
    """Deaths and expected deaths, with nothing outside the training period."""
    values = np.array([part.lives.deaths * kept, part.lives.expected * reported])
    if part.cells is not None:
        values += [part.cells.deaths, part.cells.expected]
    training = snapshot.settings.training
    return np.asarray(values * (snapshot.days <= (to_day(training.end) if training else -np.inf)))


def _normal(
    settings: Settings, days: Ints, training: Floats, span: int, book: Normal | None
) -> Normal:
    """Fitted by maximum likelihood. A cohort with too few deaths takes after the whole book."""
    wanted = settings.training.fit if settings.training else []
    deaths, expected = training
    given = Normal(
        seasons=settings.seasons.shape() if settings.seasons else Seasons(),
        dispersion=settings.dispersion.factor if settings.dispersion else 1.0,
    )
    normal = replace(book or given, training_deaths=float(deaths.sum()))
    if deaths.sum() < FEWEST_TO_FIT or not wanted:
        return normal
    if deaths.sum() >= FEWEST_FOR_SHAPE and wanted != ["level"] and np.count_nonzero(expected) > 7:
        seasonal = "seasons" in wanted and span <= LONGEST_SEASONAL_SPAN
        known = expected * given.seasons.factors(days, span)
        fit = fit_baseline(days, deaths, known, span, trend="trend" in wanted, seasons=seasonal)
        size = float(expected[expected > 0].mean()) / span * (fit.level if "level" in wanted else 1)
        normal = _with_shape(normal, fit, wanted, size, book)
    if "level" in wanted:
        shape = replace(normal, level=1.0).levels(days) * normal.seasons.factors(days, span)
        normal = replace(normal, level=float(deaths.sum() / (expected @ shape)))
    return normal


def _with_shape(
    normal: Normal, fit: Fit, wanted: Sequence[str], size: float, book: Normal | None
) -> Normal:
    normal = replace(normal, trend=fit.trend, centre=fit.centre)
    if "seasons" in wanted and fit.seasonality:
        normal = replace(normal, seasons=shrunk(fit, book.seasons if book else None))
    if "dispersion" in wanted:
        normal = replace(normal, dispersion=fit.dispersion, size=size)
    return normal


def _series(
    snapshot: Snapshot, part: Part, normal: Normal, span: int, completeness: Floats, kept: Floats
) -> Series:
    monitored = slice(snapshot.start, None)
    days, kept = snapshot.days[monitored], kept[monitored]
    levels = normal.levels(days)
    seen = Experience(part.lives.values[:, monitored].copy())
    size = seen.expected * levels
    seen.values[1:] *= kept
    seen.scale_expected(levels * normal.seasons.factors(days))
    full = seen.expected.copy()
    seen.scale_expected(completeness[monitored])
    of_cells = None
    if part.cells is not None:
        cells = Experience(part.cells.values[:, monitored].copy())
        cells.scale_expected(normal.levels(days - (part.span - 1) // 2))
        size = size + cells.expected
        cells.scale_expected(normal.seasons.factors(days, part.span))
        full += cells.expected
        seen.values[:] += cells.values
        of_cells = np.array([cells.deaths, cells.expected])
    lumpy = part.cells is not None
    dispersion = normal.dispersions(daily_size(size, span, lumpy))
    return Series(part.key, part.rows, seen, full, size, dispersion, span, lumpy, normal, of_cells)


def _allow_cautiously(
    cohorts: list[Series], parts: list[Part], snapshot: Snapshot, late: LateReports
) -> None:
    """Any shortfall in the doubtful days, against the days before, is put down to late reports."""
    first = max(0, late.doubtful_from - snapshot.start)
    of_lives = [each for each, part in zip(cohorts, parts, strict=True) if part.cells is None]
    deaths = sum(
        (each.seen.deaths for each in of_lives), np.zeros(len(snapshot.days) - snapshot.start)
    )
    expected = sum((each.seen.expected for each in of_lives), np.zeros(len(deaths)))
    prior = snapshot.settings.prior
    usual = (prior.alpha + deaths[:first].sum()) / (prior.beta + expected[:first].sum())
    if due := usual * expected[first:].sum():
        for each in of_lives:
            each.seen[first:].scale_expected(min(1.0, deaths[first:].sum() / due))
