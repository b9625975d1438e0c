"""`mortmon threshold`."""

import json
from typing import Annotated

import typer

from monitor.cli.options import Json
from monitor.errors import InputError

app = typer.Typer()


@app.command()
def threshold(
    rho: Annotated[float, typer.Option(help="Mortality after the change, over the basis.")],
    omega: Annotated[float, typer.Option(help="Mean deaths between false alarms.")],
    as_json: Json = False,
) -> None:
    """Solve a CUSUM threshold, in continuous time."""
    from engine.detection.run_length import mean_deaths_to_alarm, solve_threshold

    try:
        solved = solve_threshold(rho, omega)
    except ValueError as error:
        raise InputError(str(error)) from error
    delay = mean_deaths_to_alarm(rho, solved, changed=True)
    if as_json:
        print(json.dumps({"threshold": solved, "delay_deaths": delay}))
    else:
        print(f"Threshold                       {solved:.6f}")
        print(f"Mean deaths to detect a change  {delay:,.2f}")
