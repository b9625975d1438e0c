"""What the figures rest on: the data, the basis and the settings."""

from collections.abc import Iterator

from monitor.report import words
from monitor.report.cohort_charts import looks_for
from monitor.report.markup import Content, Markup, section, table, tag
from monitor.report.view import View
from monitor.results.quality import FINDINGS
from monitor.settings import Settings
from monitor.settings.basis import Basis, CohortBasis
from monitor.settings.detectors import Detector

_DELAYS = {
    "none": "Not allowed for: the deaths are taken as complete",
    "estimated": "Allowed for, by each feed's own delays",
    "cautious": "Allowed for by the cautious rule",
}
_TERMS = [
    ("A/E", "Actual deaths over those that the basis expects, after any allowances."),
    ("Posterior", "A/E weighed against the prior belief, so that few deaths move it little."),
    (
        "CUSUM",
        "The running evidence for a change. An alarm comes on the first day that it reaches its "
        "threshold, and stands until someone restarts the detector.",
    ),
    ("Incomplete", "Months whose deaths are not all reported yet. Their figures can still move."),
    ("On experience", "Valued with each cohort's own mortality, as far as that is credible."),
    ("SCR", "The standard formula's capital for longevity risk alone, above the best estimate."),
]


def quality(view: View) -> Markup:
    status = view.status
    checks = {"Records set aside, not counted": status["events"]["rejected"]}
    checks |= {FINDINGS[code]: count for code, count in status["quality"].items()}
    found = [[name, f"{count:,}"] for name, count in checks.items() if count]
    delays = {feed["source"]: feed["median_delay_days"] for feed in status["reporting"]["feeds"]}
    feeds = [
        [
            [
                feed["source"] or "Unnamed",
                tag("span.badge.near", "Stale")
                if feed["stale"] or feed["source"] in view.silent_feeds
                else None,
            ],
            words.day(feed["complete_through"]),
            words.NOTHING if delay is None else words.several(delay, "day"),
        ]
        for feed in status["feeds"]
        for delay in [delays.get(feed["source"])]
    ]
    held = ", ".join(f"{name} {count:,}" for name, count in status["book"].items() if count)
    return section(
        "quality",
        "Data quality",
        tag(
            "p.muted",
            f"Of the {len(checks)} checks, {len(found) or 'none'} had findings. ",
            f"On record: {held}." if held else None,
        ),
        tag(
            "div.pair",
            table(["Finding", "Count"], found) if found else None,
            table(["Death feed", "Complete through", "Median delay"], feeds) if feeds else None,
        ),
    )


def basis(view: View) -> Markup:
    return section("basis", "Basis and settings", _definitions(list(_settings(view))))


def glossary() -> Markup:
    return section("terms", "Terms", _definitions([*_TERMS]))


def _definitions(entries: list[tuple[str, Content]]) -> Markup:
    return tag("dl.card.terms", (tag("div", tag("dt", a), tag("dd", b)) for a, b in entries))


def _settings(view: View) -> Iterator[tuple[str, Content]]:
    settings, status = view.reading.settings, view.status
    yield "Mortality", tables_of(settings.basis)
    for entry in settings.basis.cohorts:
        yield f"For {words.cohort_title(entry.where)}", tables_of(entry)
    through = f" to {words.day(status['as_of'])}" if status["as_of"] else ""
    yield "Period", f"From {words.day(str(settings.start))}{through}"
    if status["amounts"]:
        yield "Amounts", status["amounts"]["text"]
    yield "Late reports", _DELAYS[status["reporting"]["delay"]]
    yield "Other allowances", "; ".join(_allowances(settings)) or "None"
    prior = settings.prior
    half_life = (
        f", with a half-life of {prior.half_life_years:g} years" if prior.half_life_years else ""
    )
    yield "Prior", f"Gamma({prior.alpha:g}, {prior.beta:g}){half_life}"
    if settings.causes:
        yield "Causes of death", f"Weights and factors from {settings.causes.model.name}"
    for detector in settings.detectors:
        yield f"Detector {detector.name}", f"Looks for {looks_for(detector)}; {_promise(detector)}"
    if status["book"]["policies"]:
        capital = settings.capital
        interest = (
            capital.curve.name if capital.curve else f"{words.level(capital.interest)} interest"
        )
        yield (
            "Valuation",
            f"{interest}; payments {capital.payments.replace('_', ' in ')}; {capital.regime}, "
            f"with a longevity shock of {words.level(capital.rules.longevity_shock)}",
        )
    yield "Settings fingerprint", tag("code", status["settings_fingerprint"])


def tables_of(basis: Basis | CohortBasis) -> str:
    parts = [
        f"{sex}: {each.table.name}{'' if each.factors is None else ', with improvements'}"
        for sex, each in (("Men", basis.male), ("Women", basis.female))
        if each
    ]
    if basis.multiplier is not None and (basis.multiplier != 1 or not parts):
        parts.append(f"Multiplier: {words.level(basis.multiplier)}")
    return ". ".join(parts)


def _allowances(settings: Settings) -> Iterator[str]:
    if training := settings.training:
        first, last = words.day(str(training.start)), words.day(str(training.end))
        yield f"{', '.join(training.fit).capitalize()} fitted on {first} to {last}"
    if settings.seasons:
        yield f"Seasons of {words.level(settings.seasons.amplitude)}"
    if settings.dispersion:
        yield f"Dispersion of {settings.dispersion.factor:g}"
    for gap in settings.exclude:
        yield f"{words.day(str(gap.start))} to {words.day(str(gap.end))} left out"


def _promise(detector: Detector) -> str:
    if years := detector.false_alarm_years:
        scope = "each cohort" if detector.false_alarm_scope == "cohort" else "the book as a whole"
        return f"one false alarm in {years:g} years for {scope}"
    if detector.omega:
        return f"one false alarm in {detector.omega:,.0f} deaths"
    return f"threshold {detector.threshold:g}"
