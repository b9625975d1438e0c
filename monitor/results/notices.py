"""What a reader should know before trusting a status."""

from collections.abc import Iterator

from monitor.book.grouping import BUILT_IN, UNKNOWN
from monitor.dates import iso, to_date
from monitor.results.quality import FINDINGS, Quality
from monitor.results.reading import FEWEST_TO_FIT, Reading
from monitor.sheets.words import plain

# Real tables reach this by about age 95.
_LOWEST_CLOSING_RATE = 0.2


def notices(reading: Reading, quality: Quality) -> list[dict[str, str]]:
    found = [*_about_feeds(reading), *_about_settings(reading), *_about_basis(reading)]
    found += _about_records(reading, quality)
    return [{"code": code, "message": message} for code, message in found]


def stale_feeds(reading: Reading) -> list[str]:
    """Feeds well behind the most advanced one. In event time, so that a replay agrees."""
    by_feed = reading.reach.by_feed
    due = max(by_feed.values(), default=0) - reading.settings.reporting.stale_after_days
    return [source for source, day in by_feed.items() if day < due]


def _about_feeds(reading: Reading) -> Iterator[tuple[str, str]]:
    frontier = reading.reach.frontier
    if reading.as_of is None:
        yield (
            "no_frontier",
            "No day is counted, as the death feeds have not spoken for any day from the start. "
            "Send deaths or a heartbeat, or give an as-of date.",
        )
    elif frontier is None or reading.as_of > frontier:
        spoken = "have not spoken" if frontier is None else f"speak only up to {iso(frontier)}"
        yield "beyond_frontier", f"The death feeds {spoken}: later deaths may be missing."
    for source in stale_feeds(reading):
        yield (
            "stale_feed",
            f'Feed "{source}" has been silent since {iso(reading.reach.by_feed[source])} and holds '
            "the frontier back. If it has closed, list it in reporting.retired_feeds.",
        )
    for source in reading.reach.ahead_of_time:
        yield (
            "future_dates",
            f'Feed "{source}" gave times in the future; the frontier ignores them.',
        )


def _about_settings(reading: Reading) -> Iterator[tuple[str, str]]:
    settings = reading.settings
    if settings.reporting.delay == "estimated":
        yield (
            "late_reports",
            "No allowance is made for late reports, so unreported deaths look like longevity. "
            'If deaths are reported at once, set reporting.delay = "none".',
        )
    parts = reading.cohorts[1:]
    for name in (name for name in settings.cohorts.by if name not in BUILT_IN):
        values = {part.key[name] for part in parts}
        if values == {UNKNOWN}:
            yield "unknown_attribute", f'cohorts.by names "{name}", but no policy has it.'
        if len(set(map(plain, values))) < len(values):
            yield "similar_cohorts", f'Some values of "{name}" differ only in case or punctuation.'


def _about_basis(reading: Reading) -> Iterator[tuple[str, str]]:
    settings = reading.settings
    first = settings.training.start if settings.training else settings.start
    last = first if reading.as_of is None else to_date(reading.as_of)
    for table in {each.table.name: each.table for each in settings.basis.mortalities}.values():
        if (closing := table.q[-1].min()) < _LOWEST_CLOSING_RATE:
            yield (
                "short_table",
                f"{table.name} ends at age {table.last_age} with q = {closing:g}. That rate "
                "is used at all later ages, which overstates annuity values.",
            )
        years = range(table.first_year, table.first_year + table.q.shape[1])
        if (
            table.years == "calendar"
            and len(years) > 1
            and not (first.year in years and last.year in years)
        ):
            yield (
                "years_outside_table",
                f"{table.name} covers {years[0]} to {years[-1]}. Other years take the nearest.",
            )
    for index, entry in enumerate(settings.basis.cohorts):
        wanted = {name: value for name, value in entry.where.items() if name in settings.cohorts.by}
        keys = [cohort.key for cohort in reading.cohorts]
        sex_known = entry.where.get("sex", "M") in ("M", "F")
        if not sex_known or not any(wanted.items() <= key.items() for key in keys):
            yield "unused_basis", f"basis.cohorts[{index}] matches no cohort."
    if settings.training:
        thin = sum(cohort.training_deaths < FEWEST_TO_FIT for cohort in reading.cohorts[1:])
        if reading.cohorts[0].training_deaths < FEWEST_TO_FIT:
            yield "thin_training", "The training period has too few deaths, so no level is fitted."
        elif thin:
            yield (
                "thin_training",
                f"Cohorts with too few deaths in training, given the whole book's level: {thin}.",
            )


def _about_records(reading: Reading, quality: Quality) -> Iterator[tuple[str, str]]:
    if reading.rejected:
        yield "rejected", f"Records set aside, not counted: {reading.rejected:,}."
    for code, count in quality.counts.items():
        detail = f" ({quality.details[code]})" if quality.details.get(code) else ""
        if count:
            yield code, f"{FINDINGS[code]}: {count:,}{detail}."
