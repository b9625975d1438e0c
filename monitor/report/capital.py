"""Capital now, and over time."""

from collections.abc import Callable

from monitor.dates import parse_date, to_day
from monitor.report import release_table, valuation_tables, words
from monitor.report.axes import Scale, Time
from monitor.report.chart import Chart
from monitor.report.markup import Content, Markup, section, table, tag
from monitor.report.summary import shortfall
from monitor.report.view import View
from monitor.results.reading import Json

Line = tuple[str, str, Callable[[Json], float]]

_VALUES: list[Line] = [
    ("second", "On the basis", lambda result: result["best_estimate"]),
    ("main", "On experience", lambda result: result["experience_adjusted"]["best_estimate"]),
]
_MARGINS: list[Line] = [
    ("second", "SCR", lambda result: result["standard"]["scr"]),
    ("main", "Shortfall", shortfall),
]
_MOST_DOTS = 60


def capital(view: View) -> Content:
    now = view.status["capital"]
    if now is None or not view.status["book"]["policies"]:
        return None
    bases = {"On the basis": now, "On experience": now["experience_adjusted"]}
    rows = (
        [name, *map(words.money, (each["best_estimate"], *each["standard"].values()))]
        for name, each in bases.items()
    )
    benefits = valuation_tables.benefits(now, words.money)
    shocks = valuation_tables.shocks(now, words.money)
    return section(
        "capital",
        "Capital",
        _over_time(view, now),
        table([f"At {words.day(now['as_of'])}", "Best estimate", "SCR", "Risk margin"], rows),
        tag("p.muted", valuation_tables.about_experience(now)),
        table(valuation_tables.BENEFITS, benefits) if benefits else None,
        [table(valuation_tables.SHOCKS, shocks), tag("p.muted", valuation_tables.ABOUT_SHOCKS)]
        if shocks
        else None,
        _internal(now["internal"]) if "internal" in now else None,
        (tag("p", note) for note in now["notes"]),
        _release(now["release"]) if now.get("release") else None,
    )


def reconciliation(view: View) -> Content:
    if not (found := view.status["reconciliation"]) or not found["read"]["rows"]:
        return None
    rows = valuation_tables.reconciliation(found, words.money)
    return section("reconciliation", "Reconciliation", table(valuation_tables.RECONCILIATION, rows))


def _over_time(view: View, now: Json) -> Content:
    by_date = {
        each["as_of"]: each for each in [*view.capital, now] if each["as_of"] <= now["as_of"]
    }
    results = [by_date[date] for date in sorted(by_date)]
    if len(results) < 2:
        return tag("p.muted", "Its history is drawn once there is a result for an earlier date.")
    source = (
        "Earlier dates show the last result that was recorded for each."
        if view.live
        else "Earlier dates are valued on the same records, with the experience up to each date. "
        "They leave out any pension that started later and was not on record before its start."
    )
    present = view.status["settings_fingerprint"]
    if other := sum(each.get("settings_fingerprint", present) != present for each in results):
        source += f" Hollow points ({other:,}) were made under other settings."
    charts = [
        _chart(results, present, "Best estimate", "The present value of the annuities", _VALUES),
        _chart(
            results,
            present,
            "SCR and shortfall",
            "Shortfall: the value on experience, less that on the basis",
            _MARGINS,
        ),
    ]
    return [tag("p.muted", source), tag("div.card", tag("div.charts", charts))]


def _chart(results: list[Json], present: str, title: str, remark: str, lines: list[Line]) -> Markup:
    days = [to_day(parse_date(result["as_of"])) + 1 for result in results]
    values = [[figure(result) for result in results] for _, _, figure in lines]
    chart = Chart(
        Time(days[0], days[-1]), Scale.over(min(0, *map(min, values)), max(map(max, values)))
    )
    layers: list[Content] = [chart.level("line.expected.thin", 0)]
    for (style, name, _), own in zip(lines, values, strict=True):
        layers.append(chart.line(f"line.{style}", days, own))
        for day, value, result in zip(days, own, results, strict=True):
            other = result.get("settings_fingerprint", present) != present
            if other or len(days) <= _MOST_DOTS:
                hint = f"{name} at {words.day(day - 1)}: {words.money(value)}"
                layers.append(chart.dot(style + ".hollow" * other, day, value, hint))
    return chart.figure(
        title, remark, [(f"line.{style}", name) for style, name, _ in lines], layers
    )


def _internal(internal: Json) -> Markup:
    horizon = words.several(internal["horizon"], "year") if internal["horizon"] else "the end"
    rules = {
        "R1": f"R1: solvent in every year to {horizon}",
        "R2": f"R2: solvent at {horizon}",
        "R3": "R3: every pension is paid",
        "one_year": "One year, re-based",
    }
    title = f"Internal model at {words.level(internal['level'])}: {internal['model']}"
    return table(
        [f"{title}, {internal['scenarios']:,} scenarios", "Capital", "Standard error"],
        (
            [label, *(words.money(internal[name][n]) for n in ("capital", "standard_error"))]
            for name, label in rules.items()
        ),
    )


def _release(release: Json) -> Content:
    headings = [release_table.TITLE, *release_table.HEADINGS]
    remark = f"{release_table.DANGER}: too few deaths, so too little released."
    return [table(headings, release_table.rows(release, words.money)), tag("p.muted", remark)]
