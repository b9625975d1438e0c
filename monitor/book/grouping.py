"""Which cohort a life, or a cell of grouped experience, is in.

A *group* is all of a cohort's key that birthdays do not change, and the sex, which picks the
table. Group g at age band b is row `g * bands + b` of the ledger.
"""

import copy
import json
import sys
import unicodedata
from bisect import bisect_right
from itertools import pairwise

import numpy as np
import polars as pl

from engine.arrays import Ints
from engine.tables.life_table import AGES
from monitor.errors import InputError
from monitor.limits import MOST_COHORTS
from monitor.settings.cohorts import Cohorts
from monitor.sheets.words import plain

SEXES = ["M", "F"]
UNKNOWN = "unknown"
BUILT_IN = {"sex", "age_band", "birth_cohort", "amount_band"}
# Amounts are summed as whole billionths, so that adding and taking away leave no residue.
UNITS = 1e9
# A rising pension is rounded each year, which must not take one on a band's edge out of its band.
_ROUNDING = 0.05

# A label, after a number that puts it in order.
Value = tuple[float, str]
# One value for each name in `by`.
Cohort = tuple[Value, ...]
# The sex, then one value for each name in `by` but age_band.
_Group = tuple[Value, ...]
_NOT_KNOWN = (np.inf, UNKNOWN)
_YEARS = 10_000


class Grouping:
    def __init__(self, cohorts: Cohorts) -> None:
        self._settings = cohorts
        self._by = cohorts.by
        self._fixed = [name for name in cohorts.by if name != "age_band"]
        self._attributes = [name for name in cohorts.by if name not in BUILT_IN]
        self._first_ages = [0, *(cohorts.age_bands if "age_band" in cohorts.by else [])]
        self._age_bands = [_ages(a, b - 1) for a, b in pairwise([*self._first_ages, AGES])]
        self.bands = len(self._age_bands)
        self.band_of_age: Ints = np.searchsorted(self._first_ages[1:], np.arange(AGES), "right")
        self._most = MOST_COHORTS
        self._groups: dict[_Group, int] = {}
        self._profiles: dict[tuple[str, ...], int] = {}
        self._cell_cohorts: dict[Cohort, int] = {}

    @property
    def rows(self) -> int:
        return len(self._groups) * self.bands

    def ranks(self) -> dict[int, int]:
        """Each group's place in an order that, unlike its number, is the same in every run."""
        return {n: rank for rank, (_, n) in enumerate(sorted(self._groups.copy().items()))}

    def scratch(self) -> "Grouping":
        """A copy that may grow without limit, for lives that are valued and not exposed."""
        other = copy.copy(self)
        other._groups, other._most = self._groups.copy(), sys.maxsize
        return other

    @property
    def goes_by_attributes(self) -> bool:
        return bool(self._attributes)

    def goes_by(self, attribute: str) -> bool:
        return plain(attribute) in map(plain, self._attributes)

    def profile(self, attributes: dict[str, str]) -> int:
        """A number for each distinct combination of the attributes that cohorts go by."""
        return self._profiles.setdefault(self._labels(attributes), len(self._profiles))

    def groups(self, lives: pl.DataFrame) -> pl.Series:
        """The group of each row of (sex, birth_date, profile, units, rising), new or not."""
        traits = lives["profile"].to_numpy().astype(np.int64) * 2 + lives["sex"].to_numpy()
        traits *= _YEARS
        if "birth_cohort" in self._by:
            traits += lives["birth_date"].cast(pl.Date).dt.year().to_numpy()
        edges = self._settings.amount_bands if "amount_band" in self._by else []
        traits *= len(edges) + 1
        if edges:
            rising = pl.col("rising").fill_null(False)
            lowered = (edge - rising * min(_ROUNDING, edge / 10_000) for edge in edges)
            reached = (pl.col("units") >= to_units(edge) for edge in lowered)
            traits += lives.select(pl.sum_horizontal(reached)).to_series().to_numpy()
        distinct = np.sort(pl.Series(traits).unique().to_numpy())
        profiles = list(self._profiles)
        shape = (max(len(profiles), 1), len(SEXES), _YEARS, len(edges) + 1)
        groups = [
            self._group(
                SEXES[sex], profiles[profile], self._birth_cohort(year), self._amount_band(band)
            )
            for profile, sex, year, band in np.transpose(np.unravel_index(distinct, shape)).tolist()
        ]
        if new := sorted(set(groups) - self._groups.keys()):
            self._check_room(len(new) * self.bands)
            self._groups.update({group: n for n, group in enumerate(new, len(self._groups))})
        numbers = np.array([self._groups[group] for group in groups], dtype=np.int64)
        return pl.Series("group", numbers[np.searchsorted(distinct, traits)])

    def cell_cohort(
        self, sex: str, ages: tuple[int, int], year: int, attributes: str | None
    ) -> int:
        """A band of ages that straddles the settings' bands makes a cohort of its own."""
        band = bisect_right(self._first_ages, ages[0])
        within = band == bisect_right(self._first_ages, ages[1])
        born = self._birth_cohort(year - ages[0]) if ages[0] == ages[1] else _NOT_KNOWN
        group = self._group(sex, self._labels(json.loads(attributes or "{}")), born, _NOT_KNOWN)
        cohort = self._cohort(group, self._age_bands[band - 1] if within else _ages(*ages))
        if cohort not in self._cell_cohorts:
            self._check_room(1)
        return self._cell_cohorts.setdefault(cohort, len(self._cell_cohorts))

    def cell_cohorts(self) -> list[Cohort]:
        return list(self._cell_cohorts)

    def row_cohorts(self) -> list[tuple[str, Cohort]]:
        """The sex and the cohort of each ledger row."""
        return [
            (group[0][1], self._cohort(group, band))
            for group in list(self._groups)
            for band in self._age_bands
        ]

    def key(self, cohort: Cohort) -> dict[str, str]:
        return {name: label for name, (_, label) in zip(self._by, cohort, strict=False)}

    def _check_room(self, more: int) -> None:
        if self.rows + len(self._cell_cohorts) + more > self._most:
            raise InputError(
                f"cohorts.by = {self._by} splits the book into more than {MOST_COHORTS:,} parts; "
                "use attributes with fewer values"
            )

    def _labels(self, values: dict[str, str]) -> tuple[str, ...]:
        loosely = {plain(name): value for name, value in values.items()}
        found = (values.get(n) or loosely.get(plain(n), UNKNOWN) for n in self._attributes)
        return tuple(unicodedata.normalize("NFC", value) for value in found)

    def _group(self, sex: str, profile: tuple[str, ...], born: Value, amount: Value) -> _Group:
        values = {name: (0.0, label) for name, label in zip(self._attributes, profile, strict=True)}
        values |= {"sex": (0, sex), "birth_cohort": born, "amount_band": amount}
        return values["sex"], *(values[name] for name in self._fixed)

    def _cohort(self, group: _Group, ages: Value) -> Cohort:
        values = dict(zip(self._fixed, group[1:], strict=True))
        return tuple(values.get(name, ages) for name in self._by)

    def _birth_cohort(self, year: int) -> Value:
        width = self._settings.birth_cohort_years
        first = year // width * width
        return first, f"{first}-{first + width - 1}" if width > 1 else str(first)

    def _amount_band(self, band: int) -> Value:
        edges = [f"{edge:.15g}" for edge in (0, *self._settings.amount_bands)]
        return band, [*(f"{a}-{b}" for a, b in pairwise(edges)), f"{edges[-1]}+"][band]


def _ages(first: int, last: int) -> Value:
    return first, f"{first}+" if last >= AGES - 1 else f"{first}-{last}" if last > first else str(
        first
    )


def to_units(amount: pl.Expr) -> pl.Expr:
    return (amount.cast(pl.Float64) * UNITS).round().cast(pl.Int128)


def to_amount(units: pl.Series) -> pl.Series:
    # In numpy: polars multiplies by the reciprocal, which turns 6000 into 6000.000000000001.
    return pl.Series(units.cast(pl.Float64).to_numpy() / UNITS)
