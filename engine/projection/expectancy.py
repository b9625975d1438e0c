"""Years still to be lived, up to the end of age OLDEST."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import exprel

from engine.arrays import Floats
from engine.projection.single_ages import group_of
from engine.projection.surfaces import OLDEST, Projection

Kind = Literal["period", "cohort", "cohort_curtate"]


class Expectancy(NamedTuple):
    years: float
    draws: Floats | None


def life_expectancy(
    projection: Projection, forces: Floats, age: int, year: int, kind: Kind
) -> Expectancy:
    """At exact `age` on 1 January of `year`. `forces` are the projection's, at single ages.

    A period figure keeps that year's rates, and a cohort's moves on a year with each age. The
    curtate one counts whole years only, as (4.2) of Hirz, Schmock and Shevchenko does.
    """
    ages = np.arange(age, OLDEST + 1)
    columns = year - projection.first_year + (ages - age) * (kind != "period")
    met = forces[ages - projection.bands[0, 0], columns]

    def lived(force: Floats) -> Floats:
        survived = np.exp(-np.cumsum(force, axis=-1))
        if kind == "cohort_curtate":
            return np.asarray(survived.sum(axis=-1))
        reached = np.concatenate([np.ones_like(survived[..., :1]), survived[..., :-1]], axis=-1)
        return np.asarray((reached * exprel(-force)).sum(axis=-1))

    if projection.draws is None:
        return Expectancy(float(lived(met)), None)
    groups = group_of(projection.bands, ages)
    ratios = projection.draws[:, groups, columns] / projection.rates[groups, columns]
    return Expectancy(float(lived(met)), lived(met * ratios))
