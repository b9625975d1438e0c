"""The two commands, from their options to their results."""

import logging
from pathlib import Path

from monitor.bases.writing import write_basis
from monitor.cli.forecasting.choices import implied_methods, options_for
from monitor.cli.forecasting.request import MAX_AGE, MIN_AGE, Request
from monitor.cli.study_files import read_history, reading_settings
from monitor.cli.study_options import check_output, names_in, years_in
from monitor.errors import InputError
from monitor.readers.grouped.history import ANY_YEAR, Wanted
from monitor.studies.forecasts import backtest
from monitor.studies.forecasts.history import History
from monitor.studies.forecasts.methods import FITTED, forecast
from monitor.studies.forecasts.report import Json, horizon, report, single_age_forces

log = logging.getLogger(__name__)

_YEARS_SHOWN, _MOST_YEARS_SHOWN, _YEARS_TESTED = 30, 75, 10


def run_forecast(request: Request, method: str | None, basis: Path | None) -> Json:
    method = method or next(iter(implied_methods(request)), "lee-carter")
    options = options_for(request, [method])
    if bool(request.files) == bool(request.model):
        raise InputError("give either files of deaths and exposure, or --model")
    check_output(
        "--output", basis, *request.files, *request.reference, request.model, request.config
    )
    history = reference = None
    if model := options.causes.model:
        if (request.min_age, request.max_age) != (MIN_AGE, MAX_AGE):
            raise InputError("--model has its own ages; leave out --min-age and --max-age")
        last = reach = model.years[-1]
        youngest = model.age_groups[0].first
    else:
        years = years_in(request.years) if request.years else None
        history, reference = _read(request, years or ANY_YEAR)
        _check_held(years, history, reference)
        last, reach = history.years[1], (reference or history).years[1]
        youngest = min(int(each.bands[0, 0]) for each in (reference or history).by_sex.values())
    to = last + _YEARS_SHOWN if request.to is None else request.to
    if not last < to <= last + _MOST_YEARS_SHOWN:
        raise InputError(f"--to should be from {last + 1} to {last + _MOST_YEARS_SHOWN}")

    found = forecast(method, history, max(horizon(to, youngest), reach), options, reference)
    result = report(found, to, request.level)
    for notice in result["notices"]:
        log.warning("note: %s", notice)
    if basis:
        source = "{}, fitted to {}-{}".format(method, *found.years)
        source += ", as an offset" * bool(reference) + ", NOT CONVERGED" * (not found.converged)
        first_year = next(iter(found.by_sex.values())).first_year
        write_basis(basis, source, first_year, single_age_forces(found))
        log.info("Wrote the basis %s", basis)
    return result


def run_backtest(request: Request, listed: str | None) -> Json:
    methods = names_in(listed or "") or [*FITTED, *implied_methods(request)]
    options = options_for(request, methods)
    years = years_in(request.years) if request.years else None
    if model := options.causes.model:
        years = model.years[0], model.years[-1]
    history, reference = _read(request, (years[0] if years else 0, request.to or ANY_YEAR[1]))
    _check_held(years, history, reference)
    end = history.years[1]
    first, last = years or ((reference or history).years[0], end - _YEARS_TESTED)
    if request.to and request.to > end:
        raise InputError(f"--to {request.to} is past the data, which ends in {end}")
    if not history.years[0] <= last < end:
        raise InputError(
            f"the data runs from {history.years[0]} to {end}; "
            "give --years that leave some of it to fit and some to test"
        )
    earlier, later = history.between(first, last), history.between(last + 1, end)
    # The reference is cut too, or it would tell the book its future.
    reference = reference and reference.between(first, last)
    if history.causes and not listed and "causes" not in methods:
        methods.append("causes")
    trials = [backtest.trial(m, earlier, later, request.level, options, reference) for m in methods]
    return backtest.report(trials, earlier, later, request.level)


def _read(request: Request, years: tuple[int, int]) -> tuple[History, History | None]:
    inputs = reading_settings(request.config)
    stated = not (request.reference or set(years) & set(ANY_YEAR))
    wanted = Wanted(years, request.min_age, request.max_age, stated)
    history = read_history(request.files, inputs, wanted)
    return history, read_history(request.reference, inputs, wanted) if request.reference else None


def _check_held(years: tuple[int, int] | None, history: History, reference: History | None) -> None:
    first, last = (reference or history).years[0], history.years[1]
    if years and (years[0] < first or years[1] > last):
        raise InputError(
            f"of the years {years[0]}-{years[1]}, the data has only "
            f"{max(first, years[0])}-{min(last, years[1])}"
        )
