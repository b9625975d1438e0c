"""Attributes that a death sets, as a status. Cohorts by them part the dead from the rest."""

from collections import defaultdict

import numpy as np
import polars as pl

from engine.arrays import Floats
from monitor.book.grouping import BUILT_IN
from monitor.readers.census.codes import statuses
from monitor.results.reading import Reading

_MOST_SURVIVORS = 0.02
_FEWEST_DEATHS = 10
_LEAST_SHARE = 0.05


def attributes_set_by_death(reading: Reading) -> list[str]:
    """Those with values whose lives all die, and twice as fast as the others' do."""
    names = [name for name in reading.settings.cohorts.by if name not in BUILT_IN]
    if not names or reading.as_of is None:
        return []
    rows = reading.book.reports.each(pl.col("died") > reading.as_of)["row"].to_numpy()
    later = np.bincount(rows, minlength=len(reading.rows.table))
    found = []
    for name in names:
        by_value: dict[str, Floats] = defaultdict(lambda: np.zeros(3))
        for cohort in (each for each in reading.cohorts[1:] if not each.series.lumpy):
            survivors = cohort.lives - later[cohort.rows].sum()
            by_value[cohort.key[name]] += [cohort.deaths, cohort.expected, survivors]
        if len(by_value) > 1 and _is_set_by_death(by_value, reading):
            found.append(name)
    return found


def _is_set_by_death(by_value: dict[str, Floats], reading: Reading) -> bool:
    doomed = [
        v for v, (died, _, left) in by_value.items() if died and left <= _MOST_SURVIVORS * died
    ]
    deaths, expected, _ = sum((by_value[value] for value in doomed), np.zeros(3))
    all_deaths, all_expected, _ = sum(by_value.values(), np.zeros(3))
    is_faster = deaths * (all_expected - expected) > 2 * (all_deaths - deaths) * expected
    # In a small book the figures cannot show it, but the word can.
    words = statuses(pl.Series(doomed, dtype=pl.String), reading.settings.census).values()
    is_clear = deaths >= max(_FEWEST_DEATHS, _LEAST_SHARE * all_deaths) or "died" in words
    return bool(is_faster and is_clear)
