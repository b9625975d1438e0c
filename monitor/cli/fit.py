"""`mortmon fit`: the model of mortality by cause of death."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import Json, show
from monitor.cli.study_options import check_output, factors_in, years_in
from monitor.errors import InputError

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
    """Fit and check a model of death rates by cause."""
    from engine.creditrisk.estimation.observations import Family
    from monitor.cli.fit_tables import print_fit
    from monitor.cli.study_files import read_deaths, reading_settings
    from monitor.readers.grouped.history import ANY_YEAR, Wanted
    from monitor.studies.causes import ALL_CAUSES
    from monitor.studies.comparability import made_comparable
    from monitor.studies.fit import fit_study, shortfall
    from monitor.studies.fit_report import summary
    from monitor.studies.model_file import save_model

    if factors is None:
        factors = "none" if bernoulli else ALL_CAUSES
    names = factors_in(factors)
    if bernoulli and names:
        raise InputError("--bernoulli has no factors, so leave out --factors")
    if method == Method.moments and (cohort or estimate_trend or bernoulli):
        raise InputError("--method moments cannot fit --cohort, --estimate-trend or --bernoulli")
    check_output("--output", output, *files, comparability, config)

    span = ANY_YEAR if years is None else years_in(years)
    wanted = Wanted(span, min_age, max_age, every_year=years is not None)
    data = read_deaths(files, reading_settings(config), wanted)
    if comparability:
        data = made_comparable(data, comparability)
    family = Family(cohort, estimate_trend, bernoulli)
    outcome = fit_study(data.study(names), family, method.value, seed, max_draws)
    # Before printing, which ends the command if its reader has gone.
    if output:
        save_model(outcome.model, output)
    if not outcome.fit.converged:
        log.warning("warning: the fit has NOT CONVERGED: %s", shortfall(outcome.fit))
    show(summary(outcome) | {"rejected": data.rejected}, as_json, print_fit)
