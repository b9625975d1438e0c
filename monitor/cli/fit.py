"""`mortmon fit`: the model of mortality by cause of death."""

import logging
import os
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.options import Json, show
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.studies.causes import CauseData

log = logging.getLogger(__name__)
app = typer.Typer()


class Method(StrEnum):
    mcmc = "mcmc"
    map = "map"
    moments = "moments"


@app.command()
def fit(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Deaths and population by cause, year, sex and age group; or grouped "
            "experience, such as the HMD's deaths and exposures.",
        ),
    ],
    years: Annotated[str | None, typer.Option(metavar="A-B", help="Default: all.")] = None,
    min_age: Annotated[int, typer.Option(min=0, metavar="N", help="Of an age group's start.")] = 0,
    max_age: Annotated[int, typer.Option(min=0, metavar="N", help="Likewise.")] = 150,
    factors: Annotated[
        str | None,
        typer.Option(
            metavar="F,F,...",
            help="Causes with a random factor each, or none. Default: one factor for all deaths.",
        ),
    ] = None,
    method: Annotated[Method, typer.Option(help="Only mcmc gives uncertainty.")] = Method.mcmc,
    cohort: Annotated[bool, typer.Option("--cohort", help="Add an effect of birth year.")] = False,
    estimate_trend: Annotated[
        bool, typer.Option("--estimate-trend", help="Estimate how trends speed up and fade.")
    ] = False,
    bernoulli: Annotated[
        bool,
        typer.Option("--bernoulli", help="Death probabilities smoothed over age; no factors."),
    ] = False,
    comparability: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Changes of coding: columns cause, before, factor."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Settings that say how to read grouped experience.")
    ] = None,
    max_draws: Annotated[
        int, typer.Option(min=20, max=100_000, metavar="N", help="The cap for each of four chains.")
    ] = 5000,
    seed: Annotated[int, typer.Option(min=0, metavar="N")] = 1,
    output: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="A file to store the fit in.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit death rates, cause weights and their trends, and check the fit."""
    # The chains use the cores, and a second pool of threads only slows them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from engine.creditrisk.estimation.observations import Family
    from monitor.studies.causes import ALL_CAUSES
    from monitor.studies.comparability import made_comparable
    from monitor.studies.fit import fit_study, shortfall, summary
    from monitor.studies.model_file import save_model

    if factors is None:
        factors = "none" if bernoulli else ALL_CAUSES
    names = [] if factors.lower() == "none" else [name.strip() for name in factors.split(",")]
    if bernoulli and names:
        raise InputError("--bernoulli has no factors, so leave out --factors")
    if method == Method.moments and (cohort or estimate_trend or bernoulli):
        raise InputError("--method moments cannot fit --cohort, --estimate-trend or --bernoulli")
    if output:
        _check_output(output, [*files, *filter(None, [comparability])])

    span = _span(years) if years is not None else None
    data, rejected = _read(files, config, span, (min_age, max_age))
    if comparability:
        data = made_comparable(data, comparability)
    family = Family(cohort, estimate_trend, bernoulli)
    outcome = fit_study(data.study(names), family, method.value, seed, max_draws)
    show(summary(outcome) | {"rejected": rejected}, as_json, _print)
    if not outcome.fit.converged:
        log.warning("warning: the fit has NOT CONVERGED: %s", shortfall(outcome.fit))
    if output:
        save_model(outcome.model, output)


def _span(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*([0-9]{4})\s*[-\u2013]\s*([0-9]{4})\s*", text)
    if not match or match[1] > match[2]:
        raise InputError("--years should be like 1987-2011")
    return int(match[1]), int(match[2])


def _check_output(output: Path, inputs: list[Path]) -> None:
    """Before the fit, which may be long."""
    if output.exists() and not output.is_file():
        raise InputError(f"--output {output} is not an ordinary file")
    if not (output.parent.is_dir() and os.access(output.parent, os.W_OK)):
        raise InputError(f"--output {output} is not in a folder that can be written to")
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"--output {output} would overwrite the data")


def _read(
    files: list[Path], config: Path | None, years: tuple[int, int] | None, ages: tuple[int, int]
) -> "tuple[CauseData, int | None]":
    """With the number of rows set aside; grouped experience reports its own as it is read."""
    from monitor.studies.causes_file import read_causes
    from monitor.studies.named_rows import ColumnsLacking

    if len(files) == 1 and not config:
        try:
            data = read_causes(files[0], years, *ages)
        except ColumnsLacking as error:
            if "cause" not in error.lacking:
                raise
        else:
            return data, data.rejected

    from engine.projection.surfaces import ProjectionError
    from monitor.cli.forecasting.reading import Wanted, read_history, reading_settings
    from monitor.studies.causes_file import refuse_gaps
    from monitor.studies.forecasts.by_cause import _by_cause

    wanted = Wanted(years or (0, 9999), *ages, every_year=bool(years))
    history = read_history(files, reading_settings(config), wanted)
    if years and history.years != years:
        raise InputError("{} covers only {}-{} of --years".format(files[0], *history.years))
    try:
        data = _by_cause(history)
    except ProjectionError as error:
        raise InputError(f"{files[0]} cannot be fitted: {error}") from error
    refuse_gaps(data.name, data.age_groups)
    return data, data.rejected if history.causes else None


def _print(result: dict[str, Any]) -> None:
    from monitor.cli.fit_tables import print_fit

    print_fit(result)
