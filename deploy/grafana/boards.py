"""What the four dashboards show. Names with a colon come from prometheus/rules.yml."""

from grafana_foundation_sdk.builders import common, dashboard
from grafana_foundation_sdk.models import dashboard as models
from panels import (
    BAD_IF_NONE,
    DASHED,
    DAY,
    PROMETHEUS,
    SECONDS,
    SHARE,
    Column,
    chart,
    faults,
    figure,
    listing,
    properties,
)
from parts import board, book, frontier, own, ready_workers

# An exact match on a raw string, so that + , = \ and quotes in a cohort's name need no escaping.
CHOSEN = "{cohort=`${cohort:raw}`}"
PAIR = "cohort, detector"
STATES = {0: ("none", "green"), 1: ("raised", "red"), 2: ("acknowledged", "orange")}
FEED_STATES = {0: ("live", "green"), 1: ("stale", "red")}
YES_IS_GOOD = {0: ("no", "red"), 1: ("yes", "green")}
YES_OR_NO = {0: ("no", "text"), 1: ("yes", "text")}
SEEN_WHEN = "The axis is when the monitor saw each value, not the date of the deaths."


def alarms() -> dashboard.Dashboard:
    distance = f"{book('cusum_value', PAIR)} / {book('cusum_threshold', PAIR)}"
    opens = "/d/mortmon-cohort?var-cohort=${__data.fields.cohort:percentencode}"
    ranked = listing(
        "Cohorts, nearest to an alarm first",
        "Only the column Alarm says whether one is raised. A cohort's name opens its detail.",
        ["cohort", "detector"],
        [
            Column("Alarm", "max by (cohort, detector) (mortmon:alarm_state)", words=STATES),
            Column("Of threshold", distance, SHARE, bar=("green", {0.75: "orange", 1: "red"})),
            Column("CUSUM", book("cusum_value", PAIR), "none", 2),
            Column("Threshold", book("cusum_threshold", PAIR), "none", 2),
        ],
        height=13,
    )
    ranked.sort_by([common.TableSortByFieldState().display_name("Of threshold").desc(True)])
    ranked.override_by_name("cohort", properties({"links": [{"title": "Detail", "url": opens}]}))
    return board(
        "Alarm status",
        faults("Open alarms", "Raised or acknowledged.", "sum(mortmon:alarm_state > bool 0)"),
        faults("Not acknowledged", "Open and unseen.", "sum(mortmon:alarm_state == bool 1)"),
        frontier(),
        faults("Stale feeds", "Each holds the frontier back.", "sum(mortmon:feed_stale)"),
        figure("Lives", "Exposed on the frontier day.", book('cohort_lives{cohort="all"}')),
        ready_workers(),
        ranked,
        chart(
            "CUSUM as a share of its threshold: the ten highest",
            SEEN_WHEN,
            {"{{cohort}} {{detector}}": f"topk(10, {distance})"},
            SHARE,
            span=24,
        ),
    )


def cohort() -> dashboard.Dashboard:
    def of(name: str) -> str:
        return book(f"cohort_{name}{CHOSEN}")

    def ratio(actual: str, expected: str) -> str:
        return f"{of(actual)} / ({of(expected)} > 0)"

    by_lives = ratio("deaths", "expected_deaths")
    by_amounts = ratio("deaths_amount", "expected_amount")
    cusum, threshold = (book(f"cusum_{n}{CHOSEN}", "detector") for n in ("value", "threshold"))
    choice = (
        dashboard.QueryVariable("cohort")
        .label("Cohort")
        .datasource(PROMETHEUS)
        .query("label_values(mortmon:alarm_state, cohort)")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
        .current(models.VariableOption(text="all", value="all"))
    )
    return board(
        "Cohort detail",
        frontier(),
        figure("Lives", "Exposed on the frontier day.", of("lives")),
        figure("Deaths", "Reported, from the start to the frontier.", of("deaths")),
        figure("Expected", "On the basis, after the allowances.", of("expected_deaths")),
        figure("Not yet reported", "An estimate.", of("unreported_deaths"), "none", 1),
        figure("Posterior mean", "Mortality over the basis.", of("posterior_mean"), SHARE, 1),
        listing(
            "Detectors",
            "A CUSUM runs on after an alarm, until someone restarts it.",
            ["detector"],
            [
                Column("Alarm", f"max by (detector) (mortmon:alarm_state{CHOSEN})", words=STATES),
                Column("CUSUM", cusum, "none", 2),
                Column("Threshold", threshold, "none", 2),
            ],
            height=5,
        ),
        chart(
            "CUSUM against threshold",
            SEEN_WHEN,
            {"{{detector}}": cusum, "{{detector}} threshold": threshold},
        ).override_by_query("B", DASHED),
        chart(
            "Posterior and its credible interval",
            SEEN_WHEN,
            {name: of(f"posterior_{name}") for name in ("mean", "lower", "upper")},
            SHARE,
        ).override_by_regexp("/^(lower|upper)$/", DASHED),
        chart(
            "Actual and expected deaths",
            SEEN_WHEN,
            {"actual": of("deaths"), "expected": of("expected_deaths")},
        ),
        chart("Actual over expected", SEEN_WHEN, {"lives": by_lives, "amounts": by_amounts}, SHARE),
    ).with_variable(choice)


def capital() -> dashboard.Dashboard:
    def on(basis: str, name: str) -> str:
        return book(f'capital_{name}{{basis="{basis}"}}')

    names = {"best_estimate": "Best estimate", "scr": "SCR", "risk_margin": "Risk margin"}
    shortfall = " - ".join(on(b, "best_estimate") for b in ("experience_adjusted", "configured"))
    internal = book("capital_internal", "rule")
    return board(
        "Capital",
        *(figure(t, "On the configured basis.", on("configured", n)) for n, t in names.items()),
        figure("Shortfall", "The best estimate on experience, less that on the basis.", shortfall),
        figure("Valued at", "The day.", f"1000 * {book('capital_as_of_timestamp_seconds')}", DAY),
        figure(
            "Age of the result",
            "The time since it was calculated.",
            book("capital_age_seconds"),
            SECONDS,
            colours=("green", {26 * 3600: "red"}),
        ),
        listing(
            "Standard formula",
            "On the configured basis, and on the basis adjusted for experience.",
            ["basis"],
            [Column(title, book(f"capital_{name}", "basis")) for name, title in names.items()],
            span=12,
        ),
        listing(
            "Internal model",
            "Capital above the best estimate. Empty unless [capital.internal] is set.",
            ["rule"],
            [
                Column("Capital", internal),
                Column("Standard error", book("capital_internal_error", "rule")),
            ],
            span=12,
        ),
        *(
            chart(
                f"{names[name]} over time",
                SEEN_WHEN,
                {"{{basis}}": book(f"capital_{name}", "basis")},
            )
            for name in ("best_estimate", "scr")
        ),
        chart("Shortfall over time", SEEN_WHEN, {"shortfall": shortfall}),
        chart("Internal model over time", SEEN_WHEN, {"{{rule}}": internal}),
    )


def pipeline() -> dashboard.Dashboard:
    def lately(counter: str, by: str = "") -> str:
        return f"sum by ({by}) (increase(mortmon_{counter}_total[1h]))"

    spoken = book("feed_complete_through_timestamp_seconds", "source")
    findings = Column("Count", book("quality_findings", "kind"))
    return board(
        "Pipeline health",
        ready_workers(),
        figure("Leaders", "There should be one.", "sum(mortmon_leader)", colours=BAD_IF_NONE),
        frontier(),
        figure("Records set aside", "In all.", "mortmon:rejected_records"),
        faults("Files held", "In drop folders.", "sum(mortmon_held_files)"),
        faults("Capital failures", "In the last hour.", lately("capital_failures")),
        listing(
            "Workers",
            "Each holds the whole book. Lag is in Kafka records.",
            ["instance"],
            [
                Column("Up", own("up"), words=YES_IS_GOOD),
                Column("Ready", own("mortmon_ready"), words=YES_IS_GOOD),
                Column("Leader", own("mortmon_leader"), words=YES_OR_NO),
                Column("Loading", own("mortmon_loading"), words=YES_OR_NO),
                Column("Partitions", own("mortmon_assigned_partitions")),
                Column("Lag", own("mortmon_lag_records")),
                Column("Memory", own("process_resident_memory_bytes"), "bytes"),
            ],
            height=5,
        ),
        listing(
            "Feeds",
            "The earliest date is the frontier.",
            ["source"],
            [
                Column("Complete through", f"1000 * {spoken}", DAY),
                Column("State", "max by (source) (mortmon:feed_stale)", words=FEED_STATES),
            ],
            span=12,
        ),
        listing(
            "Deliveries",
            "Messages that a subscription's receiver has not taken yet.",
            ["subscription"],
            [
                Column("Pending", book("deliveries_pending", "subscription")),
                Column("Oldest", book("delivery_oldest_pending_seconds", "subscription"), "s"),
                Column("Failures in the last hour", lately("delivery_failures", "subscription")),
            ],
            span=12,
        ),
        chart(
            "Events applied a second",
            "Every worker applies every event. Repeats count, and so does a rebuild.",
            {"{{instance}}": "sum by (instance) (rate(mortmon_events_total[$__rate_interval]))"},
        ),
        chart("Lag", "Kafka records not applied.", {"{{instance}}": own("mortmon_lag_records")}),
        chart(
            "Records",
            "What is on record, and what was set aside.",
            {"{{kind}}": book("book_records", "kind"), "set aside": "mortmon:rejected_records"},
        ),
        listing(
            "Data quality", "docs/quality.md explains each.", ["kind"], [findings], 12, 9
        ).sort_by([common.TableSortByFieldState().display_name("Count").desc(True)]),
    )


BOARDS = {build.__name__: build for build in (alarms, cohort, capital, pipeline)}
