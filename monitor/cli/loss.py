"""`mortmon loss` and `mortmon own-funds`: one year of a book under extended CreditRisk+."""

import math
from concurrent.futures import ThreadPoolExecutor
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from monitor.cli.options import Json, show
from monitor.cli.study_options import check_output
from monitor.errors import InputError

app = typer.Typer()

Output = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the whole distribution here, as CSV.")
]


class Method(StrEnum):
    fft = "fft"
    panjer = "panjer"


@app.command()
def loss(
    file: Annotated[
        Path, typer.Argument(help="A table: q, amount, and optionally count and w_FACTOR weights.")
    ],
    variance: Annotated[
        list[str] | None, typer.Option(metavar="FACTOR=V", help="A factor's variance.")
    ] = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="FACTOR=X", help="A scenario: the factor takes this value."),
    ] = None,
    quantiles: Annotated[str, typer.Option(metavar="P,P,...")] = "0.005,0.05,0.5,0.95,0.995",
    unit: Annotated[
        float | None, typer.Option(help="The loss unit. Default: the finest that fits.")
    ] = None,
    method: Annotated[
        Method, typer.Option(help="Each is checked by the other, where that is quick.")
    ] = Method.fft,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """Give the distribution of what a period's deaths release."""
    from monitor.studies.loss_file import read_loss_file

    levels = _levels(quantiles)
    variances, fixed = _by_factor("--variance", variance), _by_factor("--fix", fix)
    if unit is not None and not 0 < unit < math.inf:
        raise InputError("--unit should be above 0")
    check_output("--output", output, file)
    with ThreadPoolExecutor(1) as thread:
        book = thread.submit(read_loss_file, file, variances, fixed)
        # These take as long to import as half a million rows take to read.
        from monitor.cli.loss_tables import print_loss
        from monitor.studies.loss import explained, study
    route: Literal["auto", "panjer"] = "panjer" if method == Method.panjer else "auto"
    with explained(file):
        result = study(book.result(), levels, unit, route, output)
    show(result, as_json, print_loss)


@app.command()
def own_funds(
    file: Annotated[
        Path,
        typer.Argument(help="A table: sex, age, sum_assured or annual_amount, term and count."),
    ],
    model: Annotated[Path, typer.Option(metavar="FILE", help="From `mortmon fit --output`.")],
    year: Annotated[
        int | None, typer.Option(help="The year at risk. Default: the first after the fit.")
    ] = None,
    interest: Annotated[float | None, typer.Option(help="A flat rate. Default: 0.03.")] = None,
    curve: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Spot rates, instead of --interest.")
    ] = None,
    assets: Annotated[float | None, typer.Option(help="The nominal of a one-year bond.")] = None,
    coupon: Annotated[float | None, typer.Option(help="That bond's rate.")] = None,
    level: float = 0.995,
    draws: Annotated[int, typer.Option(min=20, help="The most MCMC draws to use.")] = 1000,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """Give the one-year fall in own funds, with parameter risk."""
    from engine.capital.discount import flat
    from monitor.bases.curves import read_curve
    from monitor.cli.loss_tables import print_own_funds
    from monitor.studies import own_funds as funds
    from monitor.studies.contracts_file import read_contracts
    from monitor.studies.loss import explained, write_distribution
    from monitor.studies.model_file import load_model

    if curve and interest is not None:
        raise InputError("give either --interest or --curve, not both")
    if (assets is None) != (coupon is None):
        raise InputError("give --assets and --coupon together")
    _within("--interest", interest, -0.1, 0.5)
    _within("--coupon", coupon, -0.1, 0.5)
    _within("--assets", assets, 0, 1e18)
    _within("--level", level, 0.5, 0.99999)
    check_output("--output", output, file, model, curve)
    discount = read_curve(curve) if curve else flat(0.03 if interest is None else interest)
    fitted = load_model(model)
    _within("--year", year, fitted.years[0], fitted.years[-1] + 100)
    year = year or fitted.years[-1] + 1
    book, rows = read_contracts(file, fitted)
    gain = (assets or 0) * (discount[1] * (1 + (coupon or 0)) - 1)
    with explained(file):
        fall = funds.calculate(book, fitted, year, discount, draws, gain)
        result = funds.summarise(fall, level)
    if output:
        write_distribution(output, {"fall": fall.total.values}, fall.total.mass)
    result = {"year": year, **result, "model_converged": fitted.converged, "rows": rows}
    show(result, as_json, print_own_funds)


def _within(option: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{option} should be from {least:g} to {most:g}, not {value:g}")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _levels(text: str) -> dict[str, float]:
    levels = {part.strip(): _number(part) for part in text.split(",")}
    if not all(0 < level < 1 for level in levels.values()):
        raise InputError(f"--quantiles should be between 0 and 1, like 0.5,0.995, not {text}")
    return levels


def _by_factor(option: str, pairs: list[str] | None) -> dict[str, float]:
    values = {}
    for pair in pairs or []:
        factor, _, value = pair.rpartition("=")
        if not factor or not 0 <= _number(value) <= 1e6:
            raise InputError(f"{option} should be FACTOR=a number from 0 to 1e6, not {pair}")
        if factor in values:
            raise InputError(f"{option} names {factor} twice")
        values[factor] = float(value)
    return values
