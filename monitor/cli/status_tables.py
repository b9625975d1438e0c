"""The status, and change points, as tables for a terminal."""

import textwrap

from monitor.cli.capital_tables import money, print_capital
from monitor.cli.printing import cohort_label, print_table, print_text, printable
from monitor.report import valuation_tables
from monitor.results.reading import Json


def print_status(status: Json) -> None:
    if status["as_of"] is None:
        print(f"{status['book']['lives']:,} lives read, but no day counted: give --as-of.")
        return
    cohorts = status["cohorts"]
    level = f"{cohorts[0]['posterior']['credible_level']:.1%}".replace(".0%", "%")
    print_table(
        f"Experience to {status['as_of']}",
        [
            "Cohort",
            "Lives",
            "Deaths",
            "Expected",
            "A/E",
            "A/E\namounts",
            f"Posterior\n({level} interval)",
            f"Next year\n({level} interval)",
        ],
        map(_experience, cohorts),
    )
    if status["amounts"]:
        print_text(status["amounts"]["text"])
    if names := list(cohorts[0]["detectors"]):
        print_table(
            "Detectors: value now / threshold, and the date of any alarm",
            ["Cohort", *names],
            (
                [cohort_label(c["key"]), *(_detector(c["detectors"][n]) for n in names)]
                for c in cohorts
            ),
            numeric=False,
        )
    _print_alarms(cohorts)
    _print_reporting(status["reporting"])
    allowances = {"level": 1, "trend": 0, "seasonal_amplitude": 0, "dispersion": 1}
    if any(cohort[name] != none for cohort in cohorts for name, none in allowances.items()):
        form = ["{level:.3f}", "{trend:+.2%}", "{seasonal_amplitude:.0%}", "{dispersion:.1f}"]
        rows = (
            [cohort_label(cohort["key"]), *(f.format(**cohort) for f in form)] for cohort in cohorts
        )
        print_table("Allowances", ["Cohort", "Level", "Trend", "Seasons", "Dispersion"], rows)
    if status["scenarios"]:
        _print_scenarios(status["scenarios"])
    if status["causes"] and status["causes"]["years"]:
        _print_causes(status["causes"]["years"][-2:], level)
    if status["book"]["policies"]:
        title, *headings = valuation_tables.RECONCILIATION
        lines = valuation_tables.reconciliation(status["reconciliation"], money)
        print_table(title, ["", *headings], lines)
        print_capital(status["capital"])


def _print_causes(years: list[Json], level: str) -> None:
    for year in years:
        print_table(
            f"Causes in {year['year']}: {_ratio(year['coded_share'])} of deaths have one, "
            f"and their A/E is {_ratio(year['actual_to_expected'])}",
            ["Cause", "Deaths", "Expected", f"Factor ({level} interval)"],
            (
                [
                    printable(each["cause"]),
                    f"{each['deaths']:,}",
                    f"{each['expected']:,.2f}",
                    "{:.3f} ({:.3f}-{:.3f})".format(factor["mean"], *factor["interval"])
                    if (factor := each["factor"])
                    else "-",
                ]
                for each in year["causes"]
            ),
        )


def _experience(cohort: Json) -> list[str]:
    posterior, forecast = cohort["posterior"], cohort["forecast"]
    return [
        cohort_label(cohort["key"]),
        f"{cohort['lives']:,}",
        f"{cohort['deaths']:,.0f}",
        f"{cohort['expected']:,.2f}",
        _ratio(cohort["actual_to_expected"]),
        _ratio(cohort["actual_to_expected_amount"]),
        "{:.2f} ({:.2f}-{:.2f})".format(posterior["mean"], *posterior["interval"]),
        "{:,.0f} ({:,}-{:,})".format(forecast["mean"], *forecast["interval"])
        if forecast["mean"]
        else "-",
    ]


def _ratio(value: float | None) -> str:
    return "-" if value is None else f"{value:.0%}"


def _detector(detector: Json) -> str:
    value = f"{detector['value']:6.2f} / {detector['threshold']:.2f}"
    return f"{value}  ALARM {detector['first_alarm']}" if detector["first_alarm"] else value


def _print_alarms(cohorts: list[Json]) -> None:
    for cohort in cohorts:
        for name, detector in cohort["detectors"].items():
            if detector["alarm"]:
                print(
                    textwrap.fill(
                        f"{name}: {detector['alarm']['text']}", 96, subsequent_indent="  "
                    ),
                    end="\n\n",
                )


def _print_reporting(reporting: Json) -> None:
    if reporting["delay"] != "estimated" or not reporting["completeness"]:
        return
    medians = ", ".join(
        f"{feed['median_delay_days']} days {feed['source']}".strip() for feed in reporting["feeds"]
    )
    print_table(
        f"Late reports: median delay {medians}; "
        f"about {reporting['unreported_deaths']:,.0f} deaths still to come",
        ["Month", "Reported"],
        ([month, f"{share:.0%}"] for month, share in list(reporting["completeness"].items())[-6:]),
    )


def _print_scenarios(scenarios: Json) -> None:
    likeliest = sorted(scenarios["weights"], key=lambda each: -each["posterior"])[:8]
    rows = (
        [each["name"], f"{each['prior']:.3f}", f"{each['posterior']:.3f}"] for each in likeliest
    )
    print_table("The likeliest scenarios", ["Scenario", "Prior", "Posterior"], rows)
    print_table(
        f"Remaining lifetime at {scenarios['age']}",
        ["Sex", "Mean", "Variance: chance", "Variance: table", "Modal age"],
        (
            [sex, *(f"{x:.2f}" for x in life.values())]
            for sex, life in scenarios["lifetime"].items()
        ),
    )


def print_change_points(found: Json) -> None:
    form = [
        "{date}",
        "{interval[0]} to {interval[1]}",
        "{level_before:.0%}",
        "{level_after:.0%}",
        "{p_value:.2g}",
    ]
    print_table(
        "The likeliest single change. With a large p, there may be none",
        ["Cohort", "From", "Interval", "Before", "After", "p"],
        (
            [
                cohort_label(c["key"]),
                *(f.format(**c["change"]) if c["change"] else "-" for f in form),
            ]
            for c in found["cohorts"]
        ),
    )
