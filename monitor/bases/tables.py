"""Working out what a file's numbers mean, and making a life table or a scale of them."""

from collections.abc import Callable

import numpy as np

from engine.arrays import Floats
from engine.tables import conversions
from engine.tables.life_table import AGES, LifeTable, TableError, YearKind
from monitor.bases.grid import Grid, Measure, TableFile
from monitor.bases.table_files import choose
from monitor.sheets.words import plain

_TO_Q: dict[Measure, Callable[[Floats], Floats]] = {
    "qx": np.copy,
    "mx": conversions.from_central_rates,
    "lx": conversions.from_survivors,
}


def life_table(
    file: TableFile,
    sex: str | None = None,
    *,
    column: str | None = None,
    holds: Measure | None = None,
    years: YearKind | None = None,
    year: int | None = None,
    per: float = 1,
    select: bool = True,
) -> LifeTable:
    if not file.is_mortality:
        raise TableError(f"it holds '{file.content}' rates, not mortality")
    by_duration = [grid for grid in file.grids if grid.axis == "duration"]
    if by_duration and (len(by_duration) != 1 or len(file.grids) != 2):
        raise TableError("it is not one select table with one ultimate table")
    grids = [grid for grid in file.grids if grid.axis != "duration"]
    labelled = [grid for grid in grids if grid.holds and column is None]
    grid = choose(labelled or grids, column, sex)
    first_age, first_year, values = grid.dense()
    measure = _measure(file, grid, values, holds)
    q = _TO_Q[measure](values / per)
    name = file.name if len(file.grids) - len(by_duration) == 1 else f"{file.name}: {grid.title}"

    if grid.axis is None:
        if year is not None and year != first_year:
            raise TableError(f"it has no rates for {year} in particular, so leave out `year`")
        table = LifeTable.from_rates(name, first_age, q)
    elif year is not None:
        if not 0 <= year - first_year < q.shape[1]:
            raise TableError(f"it has no rates for {year}")
        table = LifeTable.from_rates(f"{name}, {year}", first_age, q[:, year - first_year])
    else:
        kind = years or _kind_of_years(file, values, measure)
        table = _by_year(name, first_age, q, first_year, kind)
    if by_duration and select:
        entry_age, _, rates = by_duration[0].dense()
        return table.with_select(entry_age, rates / per)
    return table


def observed_table(
    deaths: TableFile, exposures: TableFile, sex: str | None, column: str | None
) -> LifeTable:
    """A population's own rates, year by year."""
    counted, exposed = (choose(file.grids, column, sex) for file in (deaths, exposures))
    shared = counted.cells.keys() & exposed.cells.keys()
    (age, year, died), (_, _, lived) = (
        Grid("", {place: grid.cells[place] for place in shared}).dense()
        for grid in (counted, exposed)
    )
    if np.nansum(died) >= np.nansum(lived):
        raise TableError("there are more deaths than years of exposure; are the two files swapped?")
    return _by_year(
        f"Observed: {deaths.name}",
        age,
        conversions.from_observations(died, lived),
        year,
        "calendar",
    )


def improvement_rates(file: TableFile, sex: str, column: str | None) -> tuple[int, Floats]:
    """The first year, and yearly falls by age from 0 and year. Other ages take the nearest."""
    if file.content and "scale" not in file.content.lower():
        raise TableError(f"it holds '{file.content}' rates, not an improvement scale")
    first_age, first_year, rates = choose(file.grids, column, sex).dense()
    if np.isnan(rates).any():
        raise TableError(f"it has no rate for age {first_age + np.argwhere(np.isnan(rates))[0][0]}")
    if np.abs(rates).max() > 0.2:
        raise TableError("its values are too large to be yearly improvements; write 1.5% as 0.015")
    return first_year, rates[np.clip(np.arange(AGES) - first_age, 0, len(rates) - 1)]


def _by_year(name: str, first_age: int, q: Floats, first_year: int, kind: YearKind) -> LifeTable:
    if (empty := np.isnan(q).all(axis=0)).any():
        raise TableError(f"it has no rates for {first_year + np.flatnonzero(empty)[0]}")
    return LifeTable.from_rates(name, first_age, q, first_year, kind)


def _measure(file: TableFile, grid: Grid, values: Floats, told: Measure | None) -> Measure:
    alive = np.where(values > 0, values, np.nan)
    steps = np.diff(alive, axis=0)
    only_falls = bool((steps < 0).any()) and not (steps > 0).any()
    # Survivors must have fallen a long way; improvement scales and lapse rates only dwindle.
    survivors = only_falls and np.nanmax(alive) >= 0.9
    central = "deathrates" in plain(file.name) and "period" in plain(file.name)  # the HMD's Mx
    measure = told or grid.holds or ("lx" if survivors else "mx" if central else "qx")
    if measure == "lx" and not only_falls:
        raise TableError("its values do not fall with age, so they are not survivors")
    if measure != "lx" and survivors:
        raise TableError('its values fall with age like survivors; if they are, set holds = "lx"')
    return measure


def _kind_of_years(file: TableFile, values: Floats, measure: Measure) -> YearKind:
    # Only a table of generations lacks the early ages of its early columns.
    starts = np.argmax(values > 0, axis=0)
    if file.names_generations or (measure == "lx" and starts[0] > starts[-1]):
        return "birth"
    if file.calendar_by_default:
        return "calendar"
    raise TableError(
        'its years could be of birth or of the calendar; set years = "birth" or "calendar"'
    )
