"""Prometheus metrics, read from the service at scrape time so that no series goes stale."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from monitor.alarms.record import OPEN, Record
from monitor.cohort_keys import cohort_id, cohort_name
from monitor.dates import parse_date, to_day
from monitor.events import TYPES
from monitor.results.cause_status import causes
from monitor.results.reading import CohortReading, Json, Reading
from monitor.service.recalculation import capital_age
from monitor.service.service import Service
from monitor.valuation.release import QUANTITIES

_SECONDS_A_DAY = 86_400

# All gauges: a correction can lower any of them.
_BY_COHORT: dict[str, tuple[str, Callable[[CohortReading], float]]] = {
    "lives": ("Lives exposed on the frontier day", lambda c: c.lives),
    "deaths": ("Deaths up to the frontier", lambda c: c.deaths),
    "expected_deaths": ("Deaths that the basis expects up to the frontier", lambda c: c.expected),
    "deaths_amount": ("Annual amounts of the lives that died", lambda c: c.deaths_amount),
    "expected_amount": ("Expected deaths weighted by amount", lambda c: c.expected_amount),
    "unreported_deaths": ("Estimate of deaths not reported yet", lambda c: c.unreported_deaths),
    "posterior_alpha": ("Shape of the Gamma posterior", lambda c: c.posterior.alpha),
    "posterior_beta": ("Rate of the Gamma posterior", lambda c: c.posterior.beta),
    "posterior_mean": ("Mortality as a share of the basis", lambda c: c.posterior.mean),
}
_BY_CAUSE: dict[str, tuple[str, Callable[[Json], float]]] = {
    "deaths": ("This year's deaths", lambda c: c["deaths"]),
    "expected_deaths": ("Expected among this year's deaths with a cause", lambda c: c["expected"]),
    "factor_mean": ("Posterior mean of this year's factor", lambda c: c["factor"]["mean"]),
    "factor_lower": ("The lower end of its interval", lambda c: c["factor"]["interval"][0]),
    "factor_upper": ("The upper end of its interval", lambda c: c["factor"]["interval"][1]),
}
_BY_BASIS: dict[str, tuple[str, Callable[[Json], float]]] = {
    "best_estimate": ("Value of the annuities in force", lambda c: c["best_estimate"]),
    "scr": ("Capital for the longevity shock", lambda c: c["standard"]["scr"]),
    "risk_margin": ("Cost of holding the capital", lambda c: c["standard"]["risk_margin"]),
}


def registry_for(service: Service) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_ServiceCollector(service))
    ProcessCollector(registry=registry)
    return registry


class _ServiceCollector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service
        self._figures: list[Metric] = []

    def collect(self) -> Iterator[Metric]:
        service, state = self._service, self._service.state
        yield from _pipeline(service)
        # A worker that is still rebuilding would show part of the book as if it were all.
        if not service.has_whole_book():
            return
        was_loading = state.loads.announced(time.monotonic())
        reading, record = state.read(), state.record
        # So would half a load, and Prometheus would keep the spike: the last figures stand.
        if not was_loading and not state.loads.announced(time.monotonic()):
            self._figures = [
                *_cohorts(reading),
                *_detectors(reading),
                *_causes(reading),
                *_survey(service),
            ]
        yield from self._figures
        yield from _book(reading)
        yield from _alarms(reading, record)
        yield _stale_feeds(reading, record)
        if record.capital:
            yield from _capital(record.capital)


def _gauge(
    name: str, text: str, labels: list[str], samples: Iterable[tuple[Sequence[str], float]]
) -> Metric:
    family = GaugeMetricFamily(f"mortmon_{name}", text, labels=labels)
    for values, value in samples:
        family.add_metric(values, value)
    return family


def _single(name: str, text: str, value: float) -> Metric:
    return _gauge(name, text, [], [([], value)])


def _pipeline(service: Service) -> Iterator[Metric]:
    state = service.state
    events = CounterMetricFamily(
        "mortmon_events", "Valid events applied, repeats included", labels=["type"]
    )
    for kind in TYPES:
        events.add_metric([kind], state.events_seen[kind])
    yield events
    yield CounterMetricFamily(
        "mortmon_capital_failures", "Failed recalculations", service.capital_failures
    )
    yield _single("ready", "1 while /readyz answers 200", service.not_ready_because() is None)
    yield _single("leader", "1 in the process that raises alarms", service.is_leader())
    yield _single(
        "loading", "1 while a load holds alarms back", state.loads.under_way(time.monotonic())
    )
    yield _single("held_files", "Files that were refused", len(service.files_held()))
    yield _single("lag_records", "Kafka records not yet applied", service.lag())
    yield _single(
        "assigned_partitions", "Input partitions read here", service.assigned_partitions()
    )


def _book(reading: Reading) -> Iterator[Metric]:
    yield CounterMetricFamily("mortmon_rejected_records", "Records set aside", reading.rejected)
    counts = (([name], count) for name, count in reading.size.items())
    yield _gauge("book_records", "The counts under `book` in the status", ["kind"], counts)
    yield _gauge(
        "feed_complete_through_timestamp_seconds",
        "The last day that each feed has spoken for",
        ["source"],
        (([source], day * _SECONDS_A_DAY) for source, day in reading.book.reach.by_feed.items()),
    )


def _survey(service: Service) -> Iterator[Metric]:
    found = (([name], count) for name, count in service.quality.items())
    yield _gauge("quality_findings", "The counts under `quality` in the status", ["kind"], found)
    weights = (service.scenarios or {}).get("weights", [])
    posteriors = (([each["name"]], each["posterior"]) for each in weights)
    yield _gauge("scenario_weight", "Posterior weight of each scenario", ["scenario"], posteriors)


def _cohorts(reading: Reading) -> Iterator[Metric]:
    if reading.book.reach.frontier is not None:
        frontier = reading.book.reach.frontier * _SECONDS_A_DAY
        yield _single("frontier_timestamp_seconds", "The last day that is judged", frontier)
    named = [([cohort_name(cohort.key)], cohort) for cohort in reading.cohorts]
    for name, (text, value) in _BY_COHORT.items():
        yield _gauge(f"cohort_{name}", text, ["cohort"], ((n, value(c)) for n, c in named))
    level = reading.settings.reporting.credible_level
    for side, name in enumerate(["lower", "upper"]):
        bounds = ((n, c.posterior.interval(level)[side]) for n, c in named)
        text = f"The {name} end of the credible interval"
        yield _gauge(f"cohort_posterior_{name}", text, ["cohort"], bounds)


def _detectors(reading: Reading) -> Iterator[Metric]:
    labels = ["cohort", "detector"]
    pairs = [
        ([cohort_name(cohort.key), detector.name], cohort, detector)
        for cohort in reading.cohorts
        for detector in reading.settings.detectors
    ]
    values = ((n, c.signals[d.name].value) for n, c, d in pairs)
    yield _gauge("cusum_value", "The CUSUM at the frontier", labels, values)
    thresholds = ((n, c.signals[d.name].threshold) for n, c, d in pairs)
    yield _gauge("cusum_threshold", "The level at which the CUSUM alarms", labels, thresholds)


def _causes(reading: Reading) -> Iterator[Metric]:
    """For the whole book, in the frontier's calendar year."""
    if not (found := causes(reading)) or not found["years"]:
        return
    year = found["years"][-1]
    if year["coded_share"] is not None:
        yield _single("cause_coded_share", "This year's deaths with a cause", year["coded_share"])
    for name, (text, value) in _BY_CAUSE.items():
        rows = (each for each in year["causes"] if each["factor"] or "factor" not in name)
        yield _gauge(f"cause_{name}", text, ["cause"], (([c["cause"]], value(c)) for c in rows))


def _alarms(reading: Reading, record: Record) -> Iterator[Metric]:
    """An open alarm has its series even if its cohort or detector has gone."""
    names = {cohort_id(cohort.key): cohort_name(cohort.key) for cohort in reading.cohorts}
    states: dict[tuple[str, str], str | None] = {
        (name, detector.name): None
        for name in names.values()
        for detector in reading.settings.detectors
    }
    for (cohort, detector), last in record.alarms.items():
        if last["state"] in OPEN:
            states[names.get(cohort) or cohort_name(last["cohort"]), detector] = last["state"]
    labels = ["cohort", "detector"]
    raised = ((pair, state in OPEN) for pair, state in states.items())
    yield _gauge("alarm_raised", "1 while an alarm is open", labels, raised)
    seen = ((pair, state == "acknowledged") for pair, state in states.items())
    yield _gauge("alarm_acknowledged", "1 while an open alarm is acknowledged", labels, seen)


def _stale_feeds(reading: Reading, record: Record) -> Metric:
    """The empty source is the unnamed feed, or the lack of any feed."""
    stale = {source or "" for source, last in record.feeds.items() if last["state"] == "stale"}
    sources = sorted(stale.union(reading.book.reach.by_feed, filter(None, record.feeds)))
    text = "1 from word that a feed is stale until it resumes"
    return _gauge("feed_stale", text, ["source"], (([name], name in stale) for name in sources))


def _capital(message: Json) -> Iterator[Metric]:
    bases = {"configured": message, "experience_adjusted": message["experience_adjusted"]}
    for name, (text, value) in _BY_BASIS.items():
        yield _gauge(
            f"capital_{name}", text, ["basis"], (([n], value(b)) for n, b in bases.items())
        )
    if internal := message.get("internal"):
        for field, name in {"capital": "internal", "standard_error": "internal_error"}.items():
            rules = (([rule], internal[rule][field]) for rule in ("R1", "R2", "R3", "one_year"))
            yield _gauge(f"capital_{name}", f"The internal model's {field}", ["rule"], rules)
    if release := message.get("release"):
        quantiles = (
            ([name, level], value)
            for name in QUANTITIES
            for level, value in release[name].get("quantiles", {}).items()
        )
        text = "Quantiles of what the next year's deaths release"
        yield _gauge("capital_release", text, ["quantity", "level"], quantiles)
    yield _single("capital_age_seconds", "Time since the last result", capital_age(message))
    valued = to_day(parse_date(message["as_of"])) * _SECONDS_A_DAY
    yield _single("capital_as_of_timestamp_seconds", "The day that it values", valued)
