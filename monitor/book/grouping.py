"""Which cohort a life is in.

A *group* is all of a cohort's key that birthdays do not change, and the sex, which picks the
table. Group g at age band b is row `g * bands + b` of the ledger.
"""

import json
from itertools import pairwise

import numpy as np
import polars as pl

from engine.arrays import Ints
from monitor.errors import InputError
from monitor.settings import Cohorts

AGES = 151  # older lives count as 150
SEXES = ["M", "F"]
UNKNOWN = "unknown"
MOST_ROWS = 10_000
BUILT_IN = {"sex", "age_band", "birth_cohort", "amount_band"}
# Amounts are summed as whole billionths, so that adding and taking away leave no residue.
UNITS = 1e9

# One value for each name in `by`: a band's index, or a label.
Cohort = tuple[int | str, ...]


class Grouping:
    def __init__(self, cohorts: Cohorts) -> None:
        self._settings = cohorts
        self._by = cohorts.by
        self._fixed = [name for name in cohorts.by if name != "age_band"]
        self._attributes = [name for name in cohorts.by if name not in BUILT_IN]
        edges = cohorts.age_bands if "age_band" in cohorts.by else []
        self.bands = len(edges) + 1
        self.band_of_age: Ints = np.searchsorted(edges, np.arange(AGES), side="right")
        self._groups: dict[tuple[int | str, ...], int] = {}
        self._profiles: dict[tuple[str, ...], int] = {}

    @property
    def rows(self) -> int:
        return len(self._groups) * self.bands

    def sex_of_groups(self) -> Ints:
        return np.array([group[0] for group in list(self._groups)], dtype=np.int64)

    def ranks(self) -> dict[int, int]:
        """Each group's place in an order that, unlike its number, is the same in every run."""
        return {
            number: rank for rank, (_, number) in enumerate(sorted(self._groups.copy().items()))
        }

    def profiles(self, attributes: pl.Series) -> pl.Series:
        """A number for each distinct combination of the attributes that cohorts go by."""
        if not self._attributes or attributes.is_empty():
            return pl.zeros(len(attributes), pl.Int32, eager=True)
        attributes = attributes.fill_null("{}")
        numbers = {}
        for text in attributes.unique():
            values = json.loads(text)
            profile = tuple(values.get(name, UNKNOWN) for name in self._attributes)
            numbers[text] = self._profiles.setdefault(profile, len(self._profiles))
        return attributes.replace_strict(numbers, return_dtype=pl.Int32)

    def groups(self, lives: pl.DataFrame, *, grow: bool) -> pl.Series:
        """The group of each row of (sex, birth_date, profile, units). `grow` admits new ones."""
        traits = lives.select("sex", "profile", self._birth_cohort(), self._amount_band())
        distinct = traits.unique()
        profiles = list(self._profiles) or [()]
        keys = []
        for row in distinct.iter_rows(named=True):
            values = row | {"sex": SEXES[row["sex"]]}
            values |= zip(self._attributes, profiles[row["profile"]], strict=True)
            keys.append((row["sex"], *(values[name] for name in self._fixed)))
        if grow:
            self._admit(set(keys) - self._groups.keys())
        numbered = distinct.with_columns(
            group=pl.Series([self._groups[key] for key in keys], dtype=pl.Int64)
        )
        return traits.join(numbered, on=traits.columns, maintain_order="left")["group"]

    def cohort_rows(self) -> dict[Cohort, list[int]]:
        """The ledger rows that make up each cohort, in the order for showing them."""
        rows: dict[Cohort, list[int]] = {}
        for group, number in list(self._groups.items()):
            values = dict(zip(self._fixed, group[1:], strict=True))
            for band in range(self.bands):
                cohort = tuple(values.get(name, band) for name in self._by)
                rows.setdefault(cohort, []).append(number * self.bands + band)
        return dict(sorted(rows.items()))

    def key(self, cohort: Cohort) -> dict[str, str]:
        return {
            name: value if isinstance(value, str) else self._label(name, value)
            for name, value in zip(self._by, cohort, strict=False)
        }

    def _admit(self, new: set[tuple[int | str, ...]]) -> None:
        if self.rows + len(new) * self.bands > MOST_ROWS:
            raise InputError(
                f"cohorts.by = {self._by} splits the book into more than {MOST_ROWS:,} parts; "
                "use attributes with fewer values"
            )
        for key in sorted(new):
            self._groups[key] = len(self._groups)

    def _birth_cohort(self) -> pl.Expr:
        width = self._settings.birth_cohort_years
        first_year = pl.col("birth_date").cast(pl.Date).dt.year() // width * width
        return (first_year if "birth_cohort" in self._by else pl.lit(0)).alias("birth_cohort")

    def _amount_band(self) -> pl.Expr:
        edges = self._settings.amount_bands if "amount_band" in self._by else []
        reached = [pl.col("units") >= to_units(pl.lit(edge)) for edge in edges]
        return pl.sum_horizontal(pl.lit(0), *reached).alias("amount_band")

    def _label(self, name: str, value: int) -> str:
        if name == "birth_cohort":
            width = self._settings.birth_cohort_years
            return f"{value}-{value + width - 1}" if width > 1 else str(value)
        if name == "age_band":
            ages = [0, *self._settings.age_bands]
            spans = [f"{a}-{b - 1}" if b - a > 1 else str(a) for a, b in pairwise(ages)]
            return [*spans, f"{ages[-1]}+"][value]
        amounts = [f"{edge:.15g}" for edge in (0, *self._settings.amount_bands)]
        return [*(f"{a}-{b}" for a, b in pairwise(amounts)), f"{amounts[-1]}+"][value]


def to_units(amount: pl.Expr) -> pl.Expr:
    return (amount.cast(pl.Float64) * UNITS).round().cast(pl.Int128)


def to_amount(units: pl.Series) -> pl.Series:
    # In numpy: polars multiplies by the reciprocal, which turns 6000 into 6000.000000000001.
    return pl.Series(units.cast(pl.Float64).to_numpy() / UNITS)
