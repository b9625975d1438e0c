"""What comes first: the book in a few sentences, and what to know before trusting them."""

from collections.abc import Iterator

from monitor.report import words
from monitor.report.markup import Content, Markup, tag, tiles
from monitor.report.view import View
from monitor.results.reading import Json

_COHORTS_NAMED = 3
_WORTH_SAYING = 0.02
_DATA_BEHIND = {"stale_feed", "held_file", "beyond_frontier"}
_FALLEN, _RISEN = "Mortality{} seems to have fallen {}.", "Mortality{} seems to have risen {}."
_UNCLEAR = "An alarm stands {1}, though the experience since shows no clear, lasting change."


def summary(view: View) -> Markup:
    status, counted = view.status, view.reading.as_of is not None
    catching_up = tag(
        "p.banner",
        tag("b", "Catching up. "),
        "The book is still being loaded, so these figures are partial and no alarm is raised.",
        role="alert",
    )
    headline, style = _headline(view)
    return tag(
        "section",
        catching_up if status["catching_up"] else None,
        tag(f"h2.headline.{style}", headline),
        tag("p.lead", " ".join(_sentences(view))),
        _notices([*view.silent_feeds.values(), *(each["message"] for each in status["notices"])]),
        tiles([*experience_tiles(view, view.whole), *_capital_tiles(status)]) if counted else None,
        id="summary",
    )


def experience_tiles(view: View, cohort: Json) -> list[tuple[str, str, str]]:
    years, by_amounts = f"{cohort['exposure_years']:,.0f}", cohort["actual_to_expected_amount"]
    return [
        ("Lives in force", f"{cohort['lives']:,}", f"{years} years exposed")
        if view.status["book"]["policies"]
        else ("Years exposed", years, "grouped experience"),
        ("Deaths", words.count(cohort["deaths"]), f"{cohort['expected']:,.1f} expected"),
        (
            "Actual to expected",
            words.ratio(cohort["actual_to_expected"]),
            "" if by_amounts is None else f"{words.ratio(by_amounts)} by amounts",
        ),
    ]


def _capital_tiles(status: Json) -> list[tuple[str, str, str]]:
    if not status["book"]["policies"]:
        return []
    capital = status["capital"]
    scr, margin = (words.money(capital["standard"][name]) for name in ("scr", "risk_margin"))
    moved = f"{words.money(shortfall(capital), '+')} on experience"
    return [
        ("Best estimate", words.money(capital["best_estimate"]), moved),
        ("Longevity SCR", scr, f"{margin} risk margin"),
    ]


def shortfall(capital: Json) -> float:
    return float(capital["experience_adjusted"]["best_estimate"] - capital["best_estimate"])


def _headline(view: View) -> tuple[str, str]:
    if view.alarms:
        cohorts = {frozenset(alarm.key.items()) for alarm in view.alarms}
        parts = [words.several(n, "cohort")] if (n := len(cohorts - {frozenset()})) else []
        where = " and ".join(parts + ["the whole book"] * (frozenset() in cohorts))
        return f"{words.several(len(view.alarms), 'alarm')}, in {where}", "alarm"
    if view.reading.as_of is None or not view.whole["expected"]:
        return "Nothing is judged yet", "idle"
    if not view.reading.settings.detectors:
        return "No detector is set", "idle"
    # A quiet detector is no comfort if deaths may be missing.
    doubts = _DATA_BEHIND & {notice["code"] for notice in view.status["notices"]}
    if doubts or view.silent_feeds or view.status["catching_up"]:
        return "No alarm, but the data are behind", "near"
    return "No cohort is in alarm", "calm"


def _sentences(view: View) -> Iterator[str]:
    status, whole = view.status, view.whole
    if view.reading.as_of is None or not whole["expected"]:
        empty = not any(status["book"].values())
        yield "The book is empty." if empty else "No exposure has been counted."
        if empty and view.live:
            yield "Send it a census or events with mortmon ingest."
        return
    posterior = whole["posterior"]
    lower, upper = map(words.ratio, posterior["interval"])
    yield (
        f"From {words.day(view.watch.first_day)} to {words.day(status['as_of'])} the book had "
        f"{words.count(whole['deaths'])} deaths against {whole['expected']:,.1f} expected. "
        f"Its mortality is put at {words.ratio(posterior['mean'])} of expected "
        f"({words.level(posterior['credible_level'])} interval {lower} to {upper})."
    )
    by_lives, by_amounts = whole["actual_to_expected"], whole["actual_to_expected_amount"]
    if by_amounts is not None and abs(by_amounts - by_lives) >= _WORTH_SAYING:
        yield f"By amounts, deaths were {words.ratio(by_amounts)} of expected."
    yield from _changes(view)
    if status["book"]["policies"] and (moved := shortfall(status["capital"])):
        share = abs(moved) / (status["capital"]["best_estimate"] or 1)
        yield (
            f"Valued on its own experience, the book would cost {words.money(abs(moved))} "
            f"({words.ratio(share)}) {'more' if moved > 0 else 'less'} than on the basis."
        )


def _changes(view: View) -> Iterator[str]:
    moved: dict[tuple[str, str | None], dict[str, None]] = {}
    for alarm in view.alarms:
        if found := alarm.found:
            # An alarm stands after a passing shock, when the level since it may be ordinary.
            (lower, upper), before = found["alarm"]["level_interval"], found["reference_level"]
            rose = found["alarm"]["direction"] == "up"
            is_clear = lower > before if rose else upper < before
            sentence = (_RISEN if rose else _FALLEN) if is_clear else _UNCLEAR
            moved.setdefault((sentence, found["cause"]), {})[
                f"for {words.cohort_phrase(alarm.key)}"
            ] = None
    for (sentence, cause), cohorts in moved.items():
        named = [*cohorts]
        if len(named) > _COHORTS_NAMED + 1:
            named[_COHORTS_NAMED:] = [f"for {len(named) - _COHORTS_NAMED:,} more cohorts"]
        yield sentence.format(f" from {cause}" * bool(cause), words.listed(named))


def _notices(notices: list[str]) -> Content:
    if not notices:
        return None
    items = (tag("li", notice) for notice in notices)
    return tag("div.notices", tag("h3", "Before you rely on these figures"), tag("ul", items))
