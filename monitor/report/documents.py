"""Whole documents: the service's page, what fills it, and the report."""

import base64
import hashlib
from datetime import UTC, date, datetime
from functools import cache
from importlib import metadata, resources

from monitor.report import words
from monitor.report.alarms import alarm_list, trail
from monitor.report.capital import capital, reconciliation
from monitor.report.causes import causes
from monitor.report.cohorts import detail, explorer, ranking
from monitor.report.grounds import basis, glossary, quality, tables_of
from monitor.report.markup import Content, Markup, join, section, tag
from monitor.report.summary import summary
from monitor.report.view import View

# Without one, browsers ask for /favicon.ico.
_ICON = (
    "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'%3E"
    "%3Crect width='16' height='16' rx='3' fill='%23174a7c'/%3E"
    "%3Cpath d='M3 12l3-2 2 1 5-7' fill='none' stroke='white' stroke-width='1.8'/%3E%3C/svg%3E"
)


def shell() -> str:
    """It holds no data, since anyone may ask for it."""
    script = tag("script", _asset("page.js"), type="module")
    return _document("Mortality monitor", None, tag("body.live", _asset("shell.html"), script))


def shell_policy() -> str:
    return (
        f"{_policy()}; script-src {_hash('page.js')}; connect-src 'self'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types view"
    )


def filling(view: View, cohort: str | None) -> str:
    return join(
        [
            tag("p.stamp", _as_of(view), id="stamp"),
            summary(view),
            alarm_list(view),
            explorer(view, cohort) if view.ranked else None,
            causes(view),
            capital(view),
            reconciliation(view),
            quality(view),
            trail(view),
            basis(view),
            glossary(),
        ]
    )


def report(view: View, known_at: date | None = None) -> str:
    made = (
        f"{words.day(str(datetime.now(UTC)))}, by mortmon {metadata.version('mortality-monitor')}"
    )
    about: list[tuple[str, Content]] = [
        ("Basis", tables_of(view.reading.settings.basis)),
        ("Settings fingerprint", tag("code", view.status["settings_fingerprint"])),
        ("Made", made),
    ]
    if known_at:
        about.insert(0, ("Records", f"Only those made by {words.day(str(known_at))}"))
    head = tag(
        "header.title",
        tag("h1", "Mortality experience report"),
        tag("p.stamp", _as_of(view)),
        tag("dl", (tag("div", tag("dt", name), tag("dd", text)) for name, text in about)),
    )
    details = [detail(view, cohort) for cohort in view.ranked]
    body = [
        summary(view),
        alarm_list(view),
        ranking(view) if details else None,
        causes(view),
        capital(view),
        reconciliation(view),
        quality(view),
        basis(view),
        glossary(),
        section("details", "Each cohort", details) if details else None,
    ]
    policy = tag("meta", http_equiv="Content-Security-Policy", content=_policy())
    title = f"Mortality experience report{words.DOT}{_as_of(view)}"
    return _document(title, policy, tag("body.report", tag("main", head, body)))


def _as_of(view: View) -> str:
    as_of = view.status["as_of"]
    return f"As of {words.day(as_of)}" if as_of else "No day is counted"


def _document(title: str, policy: Content, body: Markup) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        policy,
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("link", rel="icon", href=_ICON),
        tag("style", _asset("page.css")),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _policy() -> str:
    return (
        f"default-src 'none'; style-src {_hash('page.css')}; img-src data:; "
        "base-uri 'none'; form-action 'none'"
    )


def _hash(asset: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(_asset(asset).encode()).digest()).decode()}'"


@cache
def _asset(name: str) -> Markup:
    return Markup(resources.files("monitor.report").joinpath("assets", name).read_text("utf-8"))
