"""`mortmon design`: tools for choosing detectors."""

from typing import Annotated, Any

import typer

from monitor.cli.options import Config, Json, show
from monitor.errors import InputError

app = typer.Typer(
    help="See how soon a change is found, and what it costs.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Rhos = Annotated[
    str, typer.Option(metavar="R,R,...", help="Mortality after a change, over the basis.")
]


@app.command()
def delay(
    config: Config,
    lives: Annotated[str, typer.Option(metavar="N,N,...")] = "1000,10000,100000",
    ages: Annotated[str, typer.Option(metavar="A-B,A-B,...")] = "60-90,60-75,76-90",
    rho: Rhos = "0.95,0.9,0.85",
    false_alarm_years: Annotated[float, typer.Option(min=0.1, max=10_000)] = 20,
    omega: Annotated[
        float | None, typer.Option(help="Deaths between false alarms, instead.")
    ] = None,
    as_json: Json = False,
) -> None:
    """How long a change takes to detect, by size, ages and rho."""
    from monitor.results.design import delays
    from monitor.settings import load_settings

    bands = [
        [int(age) for age in _numbers("ages", band.replace("-", ","), 0, 120)]
        for band in ages.split(",")
    ]
    if any(len(band) != 2 or band[0] > band[1] for band in bands):
        raise InputError("--ages should be like 60-75,76-90")
    sizes = [int(size) for size in _numbers("lives", lives, 1, 1e9)]
    try:
        rows = delays(
            load_settings(config),
            sizes,
            [(a, b) for a, b in bands],
            _rhos(rho),
            false_alarm_years,
            omega,
        )
    except ValueError as error:
        raise InputError(str(error)) from error
    promise = f"{omega:,.0f} deaths" if omega else f"{false_alarm_years:g} years"
    columns = {
        "Ages": "{ages}",
        "Lives": "{lives:,}",
        "Deaths a year": "{deaths_a_year:,.0f}",
        "rho": "{rho:g}",
        "Threshold": "{threshold:.2f}",
        "Deaths": "{delay_deaths:,.0f}",
        "Months": "{delay_months:,.1f}",
    }
    _show(f"Mean delay to an alarm, with a false one every {promise}", rows, columns, as_json)


@app.command()
def value(
    config: Config,
    ages: Annotated[str, typer.Option(metavar="A,A,...")] = "55,65,75,85",
    rho: Rhos = "0.8,0.9",
    year: Annotated[
        int | None, typer.Option(min=1800, max=2200, help="Default: that of start.")
    ] = None,
    as_json: Json = False,
) -> None:
    """A change's cost to a pension, in value and in interest."""
    from monitor.results.design import pension_effects
    from monitor.settings import load_settings

    settings = load_settings(config)
    whole_ages = [int(age) for age in _numbers("ages", ages, 0, 110)]
    rows = pension_effects(settings, whole_ages, _rhos(rho), year or settings.start.year)
    columns = {
        "Sex": "{sex}",
        "Age": "{age}",
        "Mortality": "{change}",
        "Value": "{value_change:+.2%}",
        "Interest margin": "{interest_margin:+.2%}",
    }
    _show(f"A pension in arrears at {settings.capital.interest:.2%}", rows, columns, as_json)


def _show(title: str, rows: list[dict[str, Any]], columns: dict[str, str], as_json: bool) -> None:
    from monitor.cli.printing import print_table

    cells = ([form.format(**row) for form in columns.values()] for row in rows)
    show({"rows": rows}, as_json, lambda _: print_table(title, list(columns), cells))


def _rhos(text: str) -> list[float]:
    rhos = _numbers("rho", text, 0.01, 100)
    if 1 in rhos:
        raise InputError("--rho should not be 1, which is no change")
    return rhos


def _numbers(option: str, text: str, least: float, most: float) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not numbers or not all(least <= number <= most for number in numbers):
        raise InputError(
            f"--{option} should be numbers from {least:g} to {most:g}, with commas between"
        )
    return numbers
