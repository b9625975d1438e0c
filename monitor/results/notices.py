"""What a reader should know before trusting a status."""

from collections.abc import Iterator

from monitor.book.grouping import BUILT_IN, UNKNOWN
from monitor.dates import iso, to_date
from monitor.results.cause_status import about_causes
from monitor.results.dependence import attributes_set_by_death
from monitor.results.diagnostics import missing_allowances
from monitor.results.quality import FINDINGS, Quality
from monitor.results.reading import Reading
from monitor.results.reconciliation import Reconciliation
from monitor.results.scheme_notices import about_rises, about_the_valuation
from monitor.results.series import FEWEST_FOR_SHAPE, FEWEST_TO_FIT
from monitor.sheets.words import plain

# Real tables reach this by about age 95.
_LOWEST_CLOSING_RATE = 0.2
_SHORT_HISTORY = (
    "There is too little history of reports to estimate their delay.",
    'If deaths are reported at once, set reporting.delay = "none". A census can give the delay by '
    "a column of the dates on which deaths were notified.",
)
_RECODED = (
    "Deaths seem to be recorded again when their cause is known, which hides their first delay.",
    "To avoid this, send a cause with the day of the death's first report as its notified_date.",
)


def notices(
    reading: Reading, quality: Quality, reconciled: Reconciliation | None
) -> list[dict[str, str]]:
    found = [*_about_feeds(reading), *_about_settings(reading), *_about_basis(reading)]
    found += [
        *about_rises(reading),
        *(about_the_valuation(reading, reconciled) if reconciled else ()),
        *missing_allowances(reading),
        *about_causes(reading),
        *_about_records(reading, quality),
    ]
    return [{"code": code, "message": message} for code, message in found]


def stale_feeds(reading: Reading) -> Iterator[tuple[str | None, str]]:
    """Feeds that are well behind the other events. In event time, so that a replay agrees."""
    reach = reading.book.reach
    due = (reach.latest or 0) - reading.settings.reporting.stale_after_days
    for source, day in reach.by_feed.items():
        if day < due:
            yield (
                source,
                (
                    f'Feed "{source}" has been silent since {iso(day)} and holds the frontier '
                    "back. "
                    "If it has closed, list it in reporting.retired_feeds."
                ),
            )
    if reading.size["policies"]:
        for source in reach.awaited:
            yield (
                source,
                f'Feed "{source}" is in reporting.feeds and has not spoken, so nothing is judged.',
            )
        if not reach.by_feed and not reach.awaited:
            yield None, "There are policies, but no death feed has spoken, so nothing is judged."


def _about_feeds(reading: Reading) -> Iterator[tuple[str, str]]:
    frontier = reading.book.reach.frontier
    if reading.as_of is None:
        yield (
            "no_frontier",
            "No day is counted, as the death feeds have not spoken for any day from the start. "
            "Send deaths or a heartbeat, or give an as-of date.",
        )
    elif frontier is None or reading.as_of > frontier:
        spoken = "have not spoken" if frontier is None else f"speak only up to {iso(frontier)}"
        yield "beyond_frontier", f"The death feeds {spoken}: later deaths may be missing."
    for _, text in stale_feeds(reading):
        yield "stale_feed", text
    for source in reading.book.reach.ahead_of_time:
        yield (
            "future_dates",
            f'Feed "{source}" gave times in the future; the frontier ignores them.',
        )


def _about_settings(reading: Reading) -> Iterator[tuple[str, str]]:
    settings = reading.settings
    for name in attributes_set_by_death(reading):
        yield (
            "cohorts_depend_on_death",
            f'DO NOT USE THESE COHORTS. "{name}" seems to be set by a death, as a status is: the '
            "dead are in some cohorts and the living in others, so their A/E and alarms mean "
            "nothing. Capital uses the whole book's experience instead. Take it out of cohorts.by.",
        )
    if reading.late.method == "cautious":
        why, remedy = _RECODED if reading.late.recoded else _SHORT_HISTORY
        yield (
            "cautious_delay",
            f"{why} So any shortfall of deaths in the last {settings.reporting.cautious_days} days "
            "is put down to late reports, and those days raise no alarm for fewer deaths. "
            f"{remedy}",
        )
    for shared in settings.prior.shared:
        if reading.cohorts[1:] and not any(c.shares == shared.name for c in reading.cohorts):
            yield "unused_shared", f'prior.shared "{shared.name}" matches no cohort.'
    parts = reading.cohorts[1:]
    for name in settings.cohorts.by:
        values = {part.key[name] for part in parts}
        if values == {UNKNOWN}:
            yield "unknown_attribute", f'cohorts.by names "{name}", but no policy has it.'
        if name not in BUILT_IN and len(set(map(plain, values))) < len(values):
            yield "similar_cohorts", f'Some values of "{name}" differ only in case or punctuation.'


def _about_basis(reading: Reading) -> Iterator[tuple[str, str]]:
    settings = reading.settings
    first = settings.training.start if settings.training else settings.start
    last = first if reading.as_of is None else to_date(reading.as_of)
    for name, stated in {
        m.table.name: m.unmet_age_basis for m in settings.basis.mortalities
    }.items():
        if stated:
            remedy = "age_rating = 1" if stated == "next" else f'age_basis = "{stated}"'
            yield (
                "age_basis",
                f"{name} is by age {stated} birthday, but is not used so, which puts expected "
                f"deaths out by 5% or more. Give it as {{ table = ..., {remedy} }}.",
            )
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
        thin = sum(
            cohort.series.normal.training_deaths < FEWEST_TO_FIT for cohort in reading.cohorts[1:]
        )
        if reading.cohorts[0].series.normal.training_deaths < FEWEST_TO_FIT:
            yield "thin_training", "The training period has too few deaths, so no level is fitted."
        elif reading.cohorts[
            0
        ].series.normal.training_deaths < FEWEST_FOR_SHAPE and settings.training.fit != ["level"]:
            yield (
                "thin_training",
                "The training period has too few deaths to fit more than a level.",
            )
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
