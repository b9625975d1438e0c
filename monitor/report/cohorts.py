"""The cohorts: ranked, in figures, and one by one."""

from monitor.report import words
from monitor.report.alarms import explained
from monitor.report.chart import meter
from monitor.report.cohort_charts import CohortCharts
from monitor.report.markup import Content, Markup, section, table, tag, tiles
from monitor.report.periods import NEARLY_COMPLETE, month_name
from monitor.report.summary import experience_tiles
from monitor.report.view import Cohort, View, anchor, link

# From this share of its threshold, a detector is drawn as near.
_NEAR = 0.5
_MONTHS_LISTED = 12
_ORDER = "Nearest to alarm first, by the detector that has reached most of its threshold."


def explorer(view: View, name: str | None) -> Markup:
    """The ranking beside one cohort: that with the name, or else the first."""
    chosen = next((cohort for cohort in view.ranked if cohort.name == name), view.ranked[0])
    rows = (
        tag(
            "a",
            tag("b", words.cohort_title(cohort.reading.key)),
            tag("small", f"A/E {words.ratio(cohort.status['actual_to_expected'])}"),
            _distance(cohort),
            tag("small", cohort.nearest[2]),
            href=f"#{anchor(cohort.reading.key)}",
            aria_current="true" if cohort is chosen else None,
        )
        for cohort in view.ranked
    )
    hint = f"Filter {words.several(len(view.ranked), 'cohort')}"
    search = tag("input", id="filter", type="search", placeholder=hint, aria_label=hint)
    ranking = tag("div.card.ranking", tag("div", search, tag("nav", rows, id="ranking")))
    gone = name not in (None, chosen.name) and tag("p.banner", f"There is no cohort {name} now.")
    return section(
        "cohorts",
        "Cohorts",
        tag("p.muted", _ORDER),
        gone or None,
        tag("div.explorer", ranking, detail(view, chosen)),
        tag("details", tag("summary", "Every cohort's figures"), _figures(view), id="figures"),
    )


def ranking(view: View) -> Markup:
    return section("cohorts", "Cohorts", tag("p.muted", _ORDER), _figures(view))


def detail(view: View, cohort: Cohort) -> Markup:
    key, charts = cohort.reading.key, CohortCharts(view, cohort)
    return tag(
        "article.card.cohort",
        tag("h3", words.cohort_title(key)),
        (explained(view, alarm) for alarm in view.alarms if alarm.key == key),
        tiles([*experience_tiles(view, cohort.status), *_next_year(cohort)]),
        tag("div.charts", charts.all()),
        _still_to_come(view, cohort, charts.incomplete),
        id=anchor(key),
    )


def _next_year(cohort: Cohort) -> list[tuple[str, str, str]]:
    forecast = cohort.status["forecast"]
    between = "{:,} to {:,}".format(*forecast["interval"])
    return [("Deaths next year", f"{forecast['mean']:,.0f}", between)] * bool(forecast["mean"])


def _still_to_come(view: View, cohort: Cohort, months: dict[int, float]) -> Content:
    if view.reading.late.method == "cautious":
        since = words.day(view.watch.first_day + view.watch.doubtful_from)
        return tag(
            "p.months",
            f"From {since}, any shortfall is put down to late reports, and raises no alarm.",
        )
    if not months:
        return None
    latest = [each for each in months.items() if each[1] < NEARLY_COMPLETE][-_MONTHS_LISTED:]
    return tag(
        "p.months",
        f"About {cohort.status['unreported_deaths']:,.1f} deaths are still to come.",
        " Reported so far:" if latest else None,
        (tag("span", f" {month_name(day)} ", tag("b", words.progress(s))) for day, s in latest),
    )


def _distance(cohort: Cohort) -> Content:
    alarmed, share, detector = cohort.nearest
    if not detector:
        return tag("span", words.NOTHING)
    style = "alarm" if alarmed else "near" if share >= _NEAR else "calm"
    shown = "Alarm" if alarmed else words.progress(share)
    return tag(f"span.distance.{style}", meter(1 if alarmed else share, style), tag("span", shown))


def _figures(view: View) -> Markup:
    credible = words.level(view.whole["posterior"]["credible_level"])
    size, field = (
        ("Lives", "lives") if view.status["book"]["policies"] else ("Years", "exposure_years")
    )
    headings = ["Cohort", "Towards alarm", "Detector", size, "Deaths", "Expected", "A/E"]
    rows = (
        [
            link(cohort.reading.key),
            _distance(cohort),
            cohort.nearest[2],
            f"{status[field]:,.0f}",
            words.count(status["deaths"]),
            f"{status['expected']:,.1f}",
            words.ratio(status["actual_to_expected"]),
            words.ratio(status["posterior"]["mean"]),
            words.NOTHING.join(map(words.ratio, status["posterior"]["interval"])),
        ]
        for cohort in view.ranked
        for status in [cohort.status]
    )
    return table([*headings, "Posterior", f"{credible} interval"], rows, words=3)
