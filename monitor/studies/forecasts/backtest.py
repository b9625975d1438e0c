"""Several methods fitted to the same early years, and scored on the same later cells."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from engine.arrays import Floats
from engine.projection.backtest import predicted_deaths, score
from engine.projection.surfaces import ProjectionError
from monitor.errors import InputError
from monitor.studies.forecasts.history import SEX_NAMES, History
from monitor.studies.forecasts.methods import Options, forecast
from monitor.studies.forecasts.report import Json


@dataclass(frozen=True)
class Trial:
    method: str
    converged: bool
    predicted: dict[str, Floats]  # by sex, as `predicted_deaths` gives it


def trial(
    method: str,
    earlier: History,
    later: History,
    level: float,
    options: Options,
    reference: History | None = None,
) -> Trial:
    found = forecast(method, earlier, later.years[1], options, reference)
    predicted = {}
    for sex, data in later.by_sex.items():
        if sex not in found.by_sex or data.bands[0, 0] < found.by_sex[sex].bands[0, 0]:
            raise InputError(f"{method} has no rates for {SEX_NAMES[sex]} of {data.bands[0, 0]}")
        try:
            rng = options.random(sex, 2)
            predicted[sex] = predicted_deaths(found.by_sex[sex], data, level, rng)
        except ProjectionError as error:
            raise InputError(f"{method}: {error}") from error
    return Trial(method, found.converged, predicted)


def report(trials: Sequence[Trial], earlier: History, later: History, level: float) -> Json:
    return {
        "years": list(earlier.years),
        "tested": list(later.years),
        "level": level,
        "methods": [_scores(each, later.years[0]) for each in trials],
    }


def _scores(tried: Trial, first_year: int) -> Json:
    cells = np.concatenate(list(tried.predicted.values()), axis=1)
    years = np.flatnonzero(cells[1].any(axis=0))
    return {
        "method": tried.method,
        "converged": tried.converged,
        **asdict(score(cells)),
        "by_year": [{"year": first_year + int(n)} | asdict(score(cells[..., n])) for n in years],
    }
