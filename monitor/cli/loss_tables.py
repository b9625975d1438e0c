"""A loss distribution and a fall in own funds, as tables for a terminal."""

import math
from typing import Any

from monitor.cli.printing import print_table


def print_loss(result: dict[str, Any], name: str = "amount") -> None:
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
        print_loss(result["amount_2"], "amount_2")
        if result["correlation"] is not None:
            print(f"\nThe two totals have a correlation of {result['correlation']:.4f}.")


def print_own_funds(result: dict[str, Any]) -> None:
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
