"""How well each of a set of life tables explains the whole book's deaths."""

from dataclasses import asdict

import numpy as np
import polars as pl
from scipy import special

from engine.arrays import Floats, Ints, kernel
from engine.inference.scenarios import posterior_weights, predictive_lifetime
from engine.tables.life_table import AGES
from monitor.book.birthdays import age_on, birthday, new_year, year_of
from monitor.book.cells import mean_forces
from monitor.book.grouping import SEXES
from monitor.book.holdings import PIECE_ROWS
from monitor.book.rates import Rates
from monitor.dates import DAYS_A_YEAR, to_day
from monitor.results.reading import Json, Reading
from monitor.results.series import included, remembered


def scenarios(reading: Reading) -> Json | None:
    """A pass over the whole book."""
    settings = reading.settings
    if settings.scenarios is None or reading.as_of is None:
        return None
    every = settings.scenarios.all_of(settings.basis)
    spans, deaths, exposure = _experience(reading)
    age, year = settings.scenarios.age, year_of(reading.as_of)
    # Someone who is that age this year, at each age of their life.
    life = np.array([[0, x, x, *[new_year(year + x - age)] * 2] for x in range(AGES)])
    logs, lifetimes = [], []
    for scenario in every:
        tables, multiplier = Rates(scenario.basis).tables, scenario.basis.multiplier
        force = mean_forces(spans, np.full(len(spans), multiplier), tables)
        logs.append(special.xlogy(deaths, np.maximum(force, 1e-300)).sum() - exposure @ force)
        by_sex = [life + np.array([sex, 0, 0, 0, 0]) for sex in range(len(SEXES))]
        lifetimes.append([mean_forces(each, np.full(AGES, multiplier), tables) for each in by_sex])
    prior = np.array([scenario.weight for scenario in every])
    weights = posterior_weights(prior, np.array(logs))
    return {
        "weights": [
            {
                "name": scenario.name,
                "prior": scenario.weight / float(prior.sum()),
                "posterior": weight,
            }
            for scenario, weight in zip(every, weights.tolist(), strict=True)
        ],
        "age": age,
        "lifetime": {
            name: asdict(predictive_lifetime(weights, np.array(lifetimes)[:, sex], age))
            for sex, name in enumerate(SEXES)
        },
    }


def _experience(reading: Reading) -> tuple[Ints, Floats, Floats]:
    """Spans of (sex, ages, days) with their deaths and exposure, after the book's allowances."""
    whole, start = reading.cohorts[0].series, to_day(reading.settings.start)
    days = reading.book.days[reading.book.start :]
    trust = included(reading.settings, days) / whole.dispersion
    trust *= remembered(reading.settings, len(days))
    exposed = trust * whole.completeness * whole.normal.seasons.factors(days) / DAYS_A_YEAR
    # Sorted, so that floating-point sums do not depend on order of arrival.
    spells, before = reading.book.spells.each().sort(pl.all()), np.append(0, np.cumsum(exposed))
    totals = np.zeros((2, 2, AGES, year_of(start + len(trust)) - year_of(start) + 1))
    for piece in spells.iter_slices(PIECE_ROWS):
        table = piece.cast(pl.Int64).to_numpy(order="c", writable=True)
        _add_by_age_and_year(totals, table, start, trust, before)
    sex, age, year = np.nonzero(totals.any(axis=0))
    first = np.array([new_year(year_of(start) + int(n)) for n in year], dtype=np.int64)
    cells = reading.book.cells.filter(pl.col("first") >= start)
    grouped = cells.select("sex", "age_from", "age_to", "first", "last").cast(pl.Int64).to_numpy()
    weight = trust[cells["last"].to_numpy() - start]
    return (
        np.ascontiguousarray(np.vstack([np.column_stack([sex, age, age, first, first]), grouped])),
        np.append(totals[0, sex, age, year], cells["deaths"].to_numpy() * weight),
        np.append(totals[1, sex, age, year], cells["exposure"].to_numpy() * weight),
    )


@kernel
def _add_by_age_and_year(
    totals: Floats, spells: Ints, start: int, trust: Floats, exposed_before: Floats
) -> None:
    end, first_year = start + len(trust), year_of(start)
    for birth, sex, first, last, died in spells:
        day, stop = max(first, start), min(last + 1, end)
        while day < stop:
            age, year = age_on(birth, day), year_of(day)
            until = min(birthday(birth, age + 1), new_year(year + 1), stop)
            age, year = min(age, AGES - 1), year - first_year
            totals[1, sex, age, year] += exposed_before[until - start] - exposed_before[day - start]
            if died and until == last + 1:
                totals[0, sex, age, year] += trust[last - start]
            day = until
