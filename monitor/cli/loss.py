"""`mortmon loss` and `mortmon own-funds`: one year of a book under extended CreditRisk+."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli.options import Json, show
from monitor.errors import InputError

app = typer.Typer()

Output = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the whole distribution here, as CSV.")
]


class Method(StrEnum):
    auto = "auto"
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
        Method, typer.Option(help="auto is the FFT, checked by Panjer where that is quick.")
    ] = Method.auto,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """The one-period distribution of the amounts released by deaths."""
    from monitor.studies.loss import explained, study
    from monitor.studies.loss_file import read_loss_file

    levels = _levels(quantiles)
    variances, fixed = _by_factor("--variance", variance), _by_factor("--fix", fix)
    if unit is not None and not 0 < unit < math.inf:
        raise InputError("--unit should be above 0")
    _keep_inputs(output, file)
    with explained(file):
        result = study(read_loss_file(file, variances, fixed), levels, unit, method.value, output)
    show(result, as_json, _print_loss)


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
    """The one-year fall in own funds, with the parameter risk of a fitted model."""
    from engine.capital.discount import flat
    from monitor.bases.curves import read_curve
    from monitor.studies import own_funds as funds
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
    _keep_inputs(output, file, model, curve)
    discount = read_curve(curve) if curve else flat(0.03 if interest is None else interest)
    fitted = load_model(model)
    _within("--year", year, fitted.years[0], fitted.years[-1] + 100)
    year = year or fitted.years[-1] + 1
    book, rows = funds.read_contracts(file, fitted)
    gain = (assets or 0) * (discount[1] * (1 + (coupon or 0)) - 1)
    with explained(file):
        fall = funds.calculate(book, fitted, year, discount, draws, gain)
        result = funds.summarise(fall, level)
    if output:
        write_distribution(output, {"fall": fall.total.values}, fall.total.mass)
    result = {"year": year, **result, "model_converged": fitted.converged, "rows": rows}
    show(result, as_json, _print_own_funds)


def _within(option: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{option} should be from {least:g} to {most:g}, not {value:g}")


def _keep_inputs(output: Path | None, *inputs: Path | None) -> None:
    if output and output.resolve() in [path.resolve() for path in inputs if path]:
        raise InputError(f"--output would overwrite {output}, which is an input")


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


def _print_loss(result: dict[str, Any], name: str = "amount") -> None:
    from monitor.cli.printing import print_table

    grid, error = result["grid"], result["poisson_error"]
    decimals = max(2, -math.floor(math.log10(grid["unit"]))) if result["mean"] < 1 else 2

    def money(value: float) -> str:
        return f"{value:,.{decimals}f}"

    print_table(
        f"Total {name} of {result['expected_deaths']:,.2f} expected deaths: mean "
        f"{money(result['mean'])}, standard deviation {money(result['standard_deviation'])}",
        ["Level", "Quantile", "Mean of the tail beyond"],
        (
            [level, money(quantile), money(result["expected_shortfall"][level])]
            for level, quantile in result["quantiles"].items()
        ),
    )
    noise, gap = grid["rounding_standard_deviation"], grid["disagreement"]
    rounding = f"rounding adds noise of {noise:,.6g}" if noise else "nothing was rounded"
    check = "" if gap is None else f" Panjer and the FFT agree within {gap:.0e}."
    print(f"Unit {grid['unit']:,g} on {grid['points']:,} points; {rounding}.{check}")
    print(
        "If no life could die twice, the standard deviation would be "
        f"{money(error['bernoulli_standard_deviation'])}."
    )
    if error["total_variation_bound"] < 1:
        print(f"No probability would move by more than {error['total_variation_bound']:.3g}.")
    if "amount_2" in result:
        print()
        _print_loss(result["amount_2"], "amount_2")
        if result["correlation"] is not None:
            print(f"\nThe two totals have a correlation of {result['correlation']:.4f}.")


def _print_own_funds(result: dict[str, Any]) -> None:
    from monitor.cli.printing import print_table

    parts = {
        "Fluctuation alone": result["fluctuation"],
        "Change of assumptions alone": result["assumptions"],
        "Together": result,
    }
    print_table(
        f"Fall in own funds over {result['year']}; best estimate {result['best_estimate']:,.2f}",
        ["", f"Capital at {100 * result['level']:g}%", "Standard deviation"],
        (
            [name, f"{part['capital']:,.2f}", f"{part['standard_deviation']:,.2f}"]
            for name, part in parts.items()
            if part
        ),
    )
    print(f"The mean fall beyond the capital is {result['expected_shortfall']:,.2f}.")
    if (error := result["standard_error"]) is not None:
        print(f"With {result['draws']:,} draws, the capital's standard error is {error:,.2f}.")
