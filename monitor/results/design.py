"""Tools for choosing a detector, and for dating a change after the event."""

import numpy as np

from engine.arrays import Floats
from engine.capital.sensitivity import doubled_improvements, effect_of
from engine.detection import stepwise
from engine.detection.run_length import solve_threshold
from engine.inference.change_point import find_change
from engine.tables.life_table import AGES
from monitor.book.grouping import SEXES
from monitor.book.rates import Rates, force_at
from monitor.dates import DAYS_A_YEAR, iso
from monitor.errors import InputError
from monitor.results.reading import Json, Reading
from monitor.settings import Settings


def delays(
    settings: Settings,
    lives: list[int],
    ages: list[tuple[int, int]],
    rhos: list[float],
    years: float,
    omega: float | None,
) -> list[Json]:
    """For books that keep their size and ages: half men, in the table's own proportions."""
    rows = []
    for youngest, oldest in ages:
        forces = [
            _forces(settings, sex, youngest, settings.start.year, ageing=False)[
                : oldest - youngest + 1
            ]
            for sex in SEXES
        ]
        rate = float(np.mean([np.average(f, weights=np.exp(f / 2 - np.cumsum(f))) for f in forces]))
        for size in lives:
            step = size * rate / DAYS_A_YEAR
            for rho in rhos:
                threshold = (
                    solve_threshold(rho, omega)
                    if omega
                    else stepwise.threshold_for(rho, step, years * size * rate)
                )
                expected = stepwise.run_length(rho, threshold, step, level=rho)
                rows.append(
                    {"ages": f"{youngest}-{oldest}", "lives": size, "rho": rho}
                    | {"deaths_a_year": size * rate, "threshold": threshold}
                    | {
                        "delay_deaths": expected * rho,
                        "delay_months": 12 * expected / (size * rate),
                    }
                )
    return rows


def pension_effects(
    settings: Settings, ages: list[int], rhos: list[float], year: int
) -> list[Json]:
    """On a pension of 1 a year in arrears. Each rho multiplies q, as a shock does."""
    if settings.capital.curve:
        raise InputError(
            "an interest margin needs a flat rate: use capital.interest, not capital.curve"
        )
    rows = []
    for sex in SEXES:
        for age in ages:
            q = -np.expm1(-_forces(settings, sex, age, year, ageing=True))
            last_year = -np.expm1(-_forces(settings, sex, age, year - 1, ageing=False))
            changes = {f"{rho:g}": rho * q for rho in rhos}
            if not np.allclose(q, last_year):
                changes["doubled improvements"] = doubled_improvements(q, last_year)
            for change, rates in changes.items():
                effect = effect_of(q, rates, settings.capital.interest)
                rows.append(
                    {"sex": sex, "age": age, "change": change}
                    | {
                        "value_change": effect.value_change,
                        "interest_margin": effect.interest_margin,
                    }
                )
    return rows


def change_points(reading: Reading) -> list[Json]:
    rows = []
    for cohort in reading.cohorts:
        series, days = cohort.series, reading.book.days[reading.book.start :]
        weight = 1 / series.dispersion
        found = find_change(
            series.seen.deaths * weight,
            series.seen.expected * weight,
            reading.settings.reporting.credible_level,
        )
        change = found and {
            "date": iso(int(days[found.step])),
            "interval": [iso(int(days[step])) for step in (found.earliest, found.latest)],
            "level_before": found.before,
            "level_after": found.after,
            "p_value": found.chance,
        }
        rows.append({"key": cohort.key, "change": change})
    return rows


def _forces(settings: Settings, sex: str, age: int, year: int, *, ageing: bool) -> Floats:
    """From `age` up: along one life, or across the ages of one year."""
    basis, tables = settings.basis, Rates(settings.basis).tables
    places = ((x, year + (x - age) * ageing) for x in range(age, AGES))
    return np.array(
        [basis.multiplier * force_at(tables, SEXES.index(sex), x, t, t - x) for x, t in places]
    )
