"""The forecast commands."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.forecasting.request import MAX_AGE, MIN_AGE, Request
from monitor.cli.options import Json, show

app = typer.Typer()

_DATA = "Grouped experience by age and year, or one file of deaths by cause."
_METHODS = (
    "lee-carter, p-spline-period, p-spline-cohort, trend, gompertz, target, improvement-walk, "
    "causes"
)
MinAge = Annotated[int, typer.Option(min=0, max=100, help="Age groups that start at or above it.")]
MaxAge = Annotated[int, typer.Option(min=1, max=110, help="Age groups that start at or below it.")]
Level = Annotated[float, typer.Option(min=0.5, max=0.99, help="The probability of each band.")]
Reference = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="A larger experience to be an offset to; once for each file."
    ),
]
Target = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[M=|F=]TABLE", help="For target: a life table, or a share of the latest rates."
    ),
]
TargetYear = Annotated[int | None, typer.Option(metavar="YEAR", help="When the target is reached.")]
Improvement = Annotated[
    str | None,
    typer.Option(
        metavar="TREND,SD,AGE_SD", help="For improvement-walk. Default: 0.025,0.0025,0.02."
    ),
]
Factors = Annotated[
    str | None,
    typer.Option(metavar="F,F,...", help="For causes: as in `fit`. Default: one for all deaths."),
]
Model = Annotated[
    Path | None, typer.Option(metavar="FILE", help="For causes: the result of `fit --output`.")
]
Growth = Annotated[
    float | None,
    typer.Option(
        metavar="D", help="For causes: the factors' yearly widening. Default: from the data."
    ),
]
Config = Annotated[
    Path | None, typer.Option(help="Settings, of which only the parts on reading files are used.")
]
Seed = Annotated[int, typer.Option(min=0, help="Of the draws behind the bands.")]


@app.command()
def forecast(
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help=_DATA)] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"{_METHODS}. Default: lee-carter.")
    ] = None,
    years: Annotated[
        str | None, typer.Option(metavar="A-B", help="The years fitted. Default: all.")
    ] = None,
    to: Annotated[
        int | None, typer.Option(metavar="YEAR", help="The last year shown. Default: 30 years on.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the forecast here as a basis (CSV).")
    ] = None,
    min_age: MinAge = MIN_AGE,
    max_age: MaxAge = MAX_AGE,
    level: Level = 0.9,
    reference: Reference = None,
    target: Target = None,
    target_year: TargetYear = None,
    improvement: Improvement = None,
    factors: Factors = None,
    model: Model = None,
    variance_growth: Growth = None,
    config: Config = None,
    seed: Seed = 1,
    as_json: Json = False,
) -> None:
    """Project death rates and life expectancy, with bands."""
    from monitor.cli.forecasting import printing, running

    request = Request(
        *(files or [], years, to, min_age, max_age, level, reference or [], target or []),
        *(target_year, improvement, factors, model, variance_growth, config, seed),
    )
    show(running.run_forecast(request, method, output), as_json, printing.print_forecast)


@app.command()
def backtest(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=_DATA)],
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="NAME,...",
            help=f"Of {_METHODS}. Default: the first five, any whose options are given, and "
            "causes for a file of causes.",
        ),
    ] = None,
    years: Annotated[
        str | None,
        typer.Option(metavar="A-B", help="The years fitted. Default: all but the last ten."),
    ] = None,
    to: Annotated[
        int | None, typer.Option(metavar="YEAR", help="The last year tested. Default: the data's.")
    ] = None,
    min_age: MinAge = MIN_AGE,
    max_age: MaxAge = MAX_AGE,
    level: Level = 0.9,
    reference: Reference = None,
    target: Target = None,
    target_year: TargetYear = None,
    improvement: Improvement = None,
    factors: Factors = None,
    model: Model = None,
    variance_growth: Growth = None,
    config: Config = None,
    seed: Seed = 1,
    as_json: Json = False,
) -> None:
    """Score methods of forecasting on years they did not see."""
    from monitor.cli.forecasting import printing, running

    request = Request(
        *(files, years, to, min_age, max_age, level, reference or [], target or []),
        *(target_year, improvement, factors, model, variance_growth, config, seed),
    )
    show(running.run_backtest(request, methods), as_json, printing.print_backtest)
