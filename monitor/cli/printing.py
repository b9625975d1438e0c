"""Results as tables for a terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table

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
    if names := list(cohorts[0]["detectors"]):
        first = cohorts[0]["detectors"]
        print_table(
            "Detectors: CUSUM now, and any alarm with its likeliest date of change",
            [
                "Cohort",
                *(
                    f"{n}\nrho {first[n]['rho']:g}, alarm at {first[n]['threshold']:.3g}"
                    for n in names
                ),
            ],
            ([_name(c["key"]), *(_detector(c["detectors"][n]) for n in names)] for c in cohorts),
            numeric=False,
        )
    if fitted := [c for c in cohorts if c["level"] != 1]:
        rows = ([_name(cohort["key"]), f"{cohort['level']:.3f}"] for cohort in fitted)
        print_table("Levels fitted on the training period", ["Cohort", "Level"], rows)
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
    value = f"{detector['value']:6.2f}"
    if detector["first_alarm"] is None:
        return value
    return f"{value}  ALARM {detector['first_alarm']}, from {detector['change_date']}"
