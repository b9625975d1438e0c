"""A forecast as JSON: rates, life expectancies and what to beware of."""

from collections.abc import Iterator
from typing import Any, get_args

import numpy as np

from engine.arrays import Floats
from engine.projection.expectancy import Kind, life_expectancy
from engine.projection.single_ages import single_ages
from engine.projection.surfaces import OLDEST, Projection, ProjectionError, band
from monitor.errors import InputError
from monitor.studies.forecasts.history import SEX_NAMES, label
from monitor.studies.forecasts.methods import Forecast

Json = dict[str, Any]
_OLDEST_REPORTED = 90
_FEW_OLD_AGES = 85


def horizon(to: int, youngest: int) -> int:
    """The last year in which anyone who is alive in the year `to` can be."""
    return to + OLDEST - youngest


def single_age_forces(found: Forecast) -> dict[str, tuple[int, Floats]]:
    """Each sex's first age, and its forces from there by age and year."""
    try:
        return {
            sex: (int(each.bands[0, 0]), single_ages(each.bands, each.rates))
            for sex, each in found.by_sex.items()
        }
    except ProjectionError as error:
        raise InputError(f"{found.method}: {error}; try another method") from error


def _fits(found: Forecast) -> list[Json]:
    return [
        {"sex": sex, "converged": each.converged, "dispersion": each.dispersion, **each.parameters}
        for sex, each in found.by_sex.items()
    ]


def report(found: Forecast, to: int, level: float) -> Json:
    years, forces = range(found.years[1] + 1, to + 1), single_age_forces(found)
    result: Json = {
        "method": found.method,
        "years": list(found.years),
        "level": level,
        "converged": found.converged,
        "fits": _fits(found),
        **{name: [] for name in ("notices", "life_expectancy", "rates")},
    }
    for sex, each in found.by_sex.items():
        result["notices"] += _notices(SEX_NAMES[sex], each, forces[sex][1], years)
        for row in _expectancies(each, forces[sex][1], years, level):
            result["life_expectancy"].append({"sex": sex} | row)
        result["rates"] += ({"sex": sex} | row for row in _rates(each, years, level))
    if found.causes and found.causes.model.factors:
        result["weights"] = list(found.causes.weights(to, level))
    return result


def _rates(found: Projection, years: range, level: float) -> Iterator[Json]:
    columns = np.array(years) - found.first_year
    ends = None if found.draws is None else band(found.draws[..., columns], level)
    for (group, ahead), rate in np.ndenumerate(found.rates[:, columns]):
        yield {
            "age_group": label(found.bands[group]),
            "year": years[ahead],
            "rate": float(rate),
            "interval": None if ends is None else ends[:, group, ahead].tolist(),
        }


def _expectancies(found: Projection, forces: Floats, years: range, level: float) -> Iterator[Json]:
    youngest = int(found.bands[0, 0])
    ages = [youngest, *range(youngest // 5 * 5 + 5, _OLDEST_REPORTED + 1, 5)]
    for year in sorted({years[0], years[-1]}):
        for age in ages:
            for kind in get_args(Kind):
                value, draws = life_expectancy(found, forces, age, year, kind)
                interval = None if draws is None else band(draws, level).tolist()
                yield {"age": age, "year": year, "kind": kind, "value": value, "interval": interval}


def _notices(who: str, found: Projection, forces: Floats, years: range) -> Iterator[str]:
    if (oldest := found.bands[-1, 1]) < _FEW_OLD_AGES - 1:
        yield f"{who}: the data ends at age {oldest}, so life expectancy rests on extrapolation"
    first, last = found.rates[-1, np.array([years[0], years[-1]]) - found.first_year]
    if oldest > OLDEST and last < first / 2:
        yield (
            f"{who}: the rate at {label(found.bands[-1])} halves by {years[-1]}, and that is "
            "applied to the very oldest too, so life expectancy may be much too high"
        )
    # Only the cells that the reported rates and life expectancies rest on.
    ages = np.arange(found.bands[0, 0], OLDEST + 1)[:, None]
    met = (found.years >= years[0]) & (found.years - years[-1] <= ages - ages[0])
    crossed = (forces[10:] < forces[:-10]) & met[10:] & (ages[:-10] >= 40)
    if crossed.any():
        column, row = np.argwhere(crossed.T)[0]
        yield (
            f"{who}: in {found.years[column]} the rate at {ages[row + 10, 0]} is below that at "
            f"{ages[row, 0]}; either the ages' trends cross, or their data is too thin or faulty"
        )
    start = forces[:, [years[0] - found.first_year]]
    if (doubled := (forces > 2 * start) & met).any():
        column, row = np.argwhere(doubled.T)[0]
        yield (
            f"{who}: the rate at {ages[row, 0]} doubles by {found.years[column]}; "
            "check whether the last fitted years were unusual"
        )
