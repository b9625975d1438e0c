"""What a reader should know before trusting a status."""

from collections.abc import Iterator

from monitor.book.grouping import BUILT_IN, UNKNOWN
from monitor.book.rates import OLDEST_PLAUSIBLE_AGE
from monitor.dates import iso
from monitor.results.reading import Reading

_COUNTED = {
    "unmatched_deaths": "Deaths with no policy, not counted",
    "deaths_outside_cover": "Deaths on a day when no policy was in force, not counted",
    "deaths_recorded_early": "Deaths dated after they were recorded",
    "conflicting_lives": "Lives whose policies disagree on birth date, sex or attributes",
    "lives_outside_table": "Lives exposed at ages outside the table, at its nearest rate",
    "lives_of_implausible_age": f"Lives exposed at ages over {OLDEST_PLAUSIBLE_AGE}",
}
# Real tables reach this by about age 95.
_LOWEST_CLOSING_RATE = 0.2


def notices(reading: Reading) -> list[dict[str, str]]:
    found = [*_about_feeds(reading), *_about_settings(reading), *_about_records(reading)]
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
    for table in {t.name: t for t in (settings.basis.male, settings.basis.female)}.values():
        if table.q[-1] < _LOWEST_CLOSING_RATE:
            yield (
                "short_table",
                f"{table.name} ends at age {table.last_age} with q = {table.q[-1]:g}. That rate "
                "is used at all later ages, which overstates annuity values.",
            )
    parts = reading.cohorts[1:]
    for name in settings.cohorts.by:
        if name not in BUILT_IN and parts and all(part.key[name] == UNKNOWN for part in parts):
            yield "unknown_attribute", f'cohorts.by names "{name}", but no policy has it.'


def _about_records(reading: Reading) -> Iterator[tuple[str, str]]:
    if reading.rejected:
        yield "rejected", f"Records set aside, not counted: {reading.rejected:,}."
    for code, text in _COUNTED.items():
        if count := reading.counts[code]:
            yield code, f"{text}: {count:,}."
