"""Results as tables for a terminal."""

import textwrap
from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from monitor.report import release_table

Json = dict[str, Any]  # as in results, which the studies' tables need not wait to import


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
    if names := list(cohorts[0]["detectors"]):
        print_table(
            "Detectors: value now / threshold, and the date of any alarm",
            ["Cohort", *names],
            ([_name(c["key"]), *(_detector(c["detectors"][n]) for n in names)] for c in cohorts),
            numeric=False,
        )
    _print_alarms(cohorts)
    _print_reporting(status["reporting"])
    allowances = {"level": 1, "trend": 0, "seasonal_amplitude": 0, "dispersion": 1}
    if any(cohort[name] != none for cohort in cohorts for name, none in allowances.items()):
        form = ["{level:.3f}", "{trend:+.2%}", "{seasonal_amplitude:.0%}", "{dispersion:.1f}"]
        rows = ([_name(cohort["key"]), *(f.format(**cohort) for f in form)] for cohort in cohorts)
        print_table("Allowances", ["Cohort", "Level", "Trend", "Seasons", "Dispersion"], rows)
    if status["scenarios"]:
        _print_scenarios(status["scenarios"])
    if status["causes"] and status["causes"]["years"]:
        _print_causes(status["causes"]["years"][-2:], level)
    if status["book"]["policies"]:
        print_capital(status["capital"])


def print_capital(capital: Json) -> None:
    interest = capital["curve"] or f"interest {capital['interest']:.2%}"
    bases = {"Configured": capital, "Experience-adjusted": capital["experience_adjusted"]}
    print_table(
        f"Capital at {capital['as_of']}: {capital['regime']}, {interest}",
        ["Basis", "Best estimate", "SCR", "Risk margin"],
        (
            [name, *(f"{x:,.2f}" for x in (basis["best_estimate"], *basis["standard"].values()))]
            for name, basis in bases.items()
        ),
    )
    if "internal" in capital:
        _print_internal(capital["internal"], capital["best_estimate"])
    if capital.get("release"):
        print_table(
            f"{release_table.TITLE}. {release_table.DANGER}",
            ["Quantity", *release_table.HEADINGS],
            release_table.rows(capital["release"], "{:,.0f}".format),
        )


def _print_causes(years: list[Json], level: str) -> None:
    for year in years:
        print_table(
            f"Causes in {year['year']}: {_ratio(year['coded_share'])} of deaths have one, "
            f"and their A/E is {_ratio(year['actual_to_expected'])}",
            ["Cause", "Deaths", "Expected", f"Factor ({level} interval)"],
            (
                [
                    _name({"cause": each["cause"]}),
                    f"{each['deaths']:,}",
                    f"{each['expected']:,.2f}",
                    "{:.3f} ({:.3f}-{:.3f})".format(factor["mean"], *factor["interval"])
                    if (factor := each["factor"])
                    else "-",
                ]
                for each in year["causes"]
            ),
        )


def _print_internal(internal: Json, best_estimate: float) -> None:
    horizon = f"{internal['horizon']} years" if internal["horizon"] else "the end"
    names = {
        "R1": f"R1: every year to {horizon}",
        "R2": f"R2: at {horizon}",
        "R3": "R3: every pension paid",
        "trend": "  shared by all lives",
        "diversifiable": "  diversifiable",
        "one_year": "One year, re-based",
    }
    figures = [(label, internal[name]) for name, label in names.items()]
    figures += [
        (f"R3 for {_name(each['key'])}", each) for each in internal["allocation"] if each["key"]
    ]
    print_table(
        f"Internal model at {internal['level']:.1%}: {internal['model']}, "
        f"{internal['scenarios']:,} scenarios",
        ["Above the best estimate", "Capital", "Standard error", "Share"],
        (
            [
                label,
                *(f"{each[n]:,.2f}" for n in ("capital", "standard_error")),
                f"{each['capital'] / (best_estimate or 1):.1%}",
            ]
            for label, each in figures
        ),
    )
    if found := internal["by_scenario"]:
        rows = [*((each["name"], each) for each in found["alone"]), ("Mixed", found["mixed"])]
        print_table(
            "The book's value under each scenario",
            ["Scenario", "Mean", "Standard deviation", "Quantile"],
            (
                [
                    name,
                    *(
                        f"{each[n]['value']:,.0f}"
                        for n in ("mean", "standard_deviation", "quantile")
                    ),
                ]
                for name, each in rows
            ),
        )


def print_table(
    title: str, headers: list[str], rows: Iterable[list[str]], numeric: bool = True
) -> None:
    table = Table(headers[0], box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for header in headers[1:]:
        table.add_column(header, justify="right" if numeric else "left")
    for row in rows:
        table.add_row(*row)
    # Wide enough for anything: a wrapped line is better than a number cut short.
    console = Console(markup=False, highlight=False, emoji=False, width=10_000)
    console.print(title, style="bold")
    console.print(table)


def _name(key: dict[str, str]) -> str:
    name = " ".join(key.values()) or "Whole book"
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def _experience(cohort: Json) -> list[str]:
    posterior, forecast = cohort["posterior"], cohort["forecast"]
    return [
        _name(cohort["key"]),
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
            [_name(c["key"]), *(f.format(**c["change"]) if c["change"] else "-" for f in form)]
            for c in found["cohorts"]
        ),
    )
