"""From stored inputs and the settings to the engine's portfolio."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Floats, Ints, kernel
from engine.capital.payments import FOR_LIFE, payment_weights
from engine.capital.portfolio import NOBODY, ON_FIRST, ON_SECOND, Portfolio
from engine.tables.life_table import AGES
from monitor.book.birthdays import age_on, birthday, exact_age_on
from monitor.book.rates import Rates, Rows, Tables, force_from, row_at
from monitor.settings.basis import Basis
from monitor.settings.capital import Capital
from monitor.valuation.inputs import LIVES, NO_GROUP, Inputs, cohort_name

_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Builder:
    inputs: Inputs
    basis: Basis
    capital: Capital

    def certain_value(self) -> float:
        """Of payments that go on after a death, under a guarantee."""
        points = self.inputs.points.filter(group=NO_GROUP)
        weights, terms = self._terms(
            points.with_columns(end=pl.min_horizontal("end", "guaranteed_to"))
        )
        return float(points["amount"].to_numpy() @ weights.sum(axis=1)[terms])

    def pieces(self, *, adjusted: bool) -> Iterator[Portfolio]:
        """For figures that add up, in pieces that bound the memory used."""
        for points in self.inputs.points.filter(pl.col("group") != NO_GROUP).iter_slices(
            _ROWS_AT_ONCE
        ):
            yield self._portfolio(points, adjusted=adjusted)

    def whole(self) -> tuple[Portfolio, pl.DataFrame]:
        points = self.inputs.points.filter(pl.col("group") != NO_GROUP)
        return self._portfolio(points, adjusted=False), points

    def _portfolio(self, points: pl.DataFrame, *, adjusted: bool) -> Portfolio:
        inputs, rates = self.inputs, Rates(self.basis)
        lives = points.select(LIVES).to_numpy(order="c").reshape(-1, 3)
        kinds, kind_of = _distinct(lives[lives[:, 0] != NO_GROUP])
        pairs = np.full(len(lives), NOBODY)
        pairs[lives[:, 0] != NO_GROUP] = kind_of
        paths = kinds.copy()
        if rates.by_age_alone and not rates.select_years:
            paths[:, 1:] = inputs.day  # one life born today passes through every rate of its group
        paths, table = _distinct(paths)

        cohorts = [(group.sex, key) for group in inputs.groups for key in group.keys]
        chosen = np.array([rates.for_cohort(sex, key) for sex, key in cohorts])
        seen = inputs.experience
        level, z, unreported = np.array(
            [seen.by_cohort.get(cohort_name(key), seen.otherwise) for _, key in cohorts]
        ).T
        rows = Rows(
            chosen[:, 0].astype(np.int64), chosen[:, 1] * level, np.array(inputs.band_of_age)
        )
        row_of = paths[:, [0]] * (rows.band_of_age[-1] + 1) + rows.band_of_age
        q = np.minimum(
            _rates_by_age(paths, inputs.day, rates.tables, rows) * (z[row_of] if adjusted else 1), 1
        )

        age = _exact_ages(kinds[:, 1].copy(), inputs.day)
        now = table, np.minimum(age.astype(np.int64), AGES - 1)
        # Some of those thought to be alive have died, and are not reported yet.
        alive = np.append((1 - q[now]) ** unreported[row_of[now]], 1.0)
        first, second, on = (
            pairs[::2].copy(),
            pairs[1::2].copy(),
            points["on"].to_numpy(writable=True),
        )
        scale = np.where(on == ON_SECOND, 1, alive[first]) * np.where(
            on == ON_FIRST, 1, alive[second]
        )
        weights, terms = self._terms(points)
        unit, count, amount, squares = (
            points[n].to_numpy() for n in ("unit", "count", "amount", "squares")
        )
        return Portfolio(
            q,
            table,
            age,
            weights,
            unit,
            first,
            second,
            on,
            terms,
            amount * scale,
            count,
            squares * scale**2,
        )

    def _terms(self, points: pl.DataFrame) -> tuple[Floats, Ints]:
        day = self.inputs.day
        terms = points.select(
            start=pl.when(pl.col("pay_from") > day)
            .then(_months(pl.col("pay_from") - 1, day) + 1)
            .otherwise(0),
            guaranteed=_months(pl.col("guaranteed_to"), day),
            last=_months(pl.col("end"), day),
            escalation="escalation",
        )
        kinds, kind_of = _distinct(terms.cast(pl.Float64).to_numpy(order="c"))
        frequency, timing = self.capital.payments.split("_")
        per_year = 12 if frequency == "monthly" else 1
        return payment_weights(kinds, per_year, timing == "advance", self.capital.discount), kind_of

    def as_it_stands(self, basis: Basis) -> "Builder":
        """On another basis, with no fitted levels."""
        seen = self.inputs.experience
        by_cohort = {name: each._replace(level=1.0) for name, each in seen.by_cohort.items()}
        seen = replace(seen, by_cohort=by_cohort, otherwise=seen.otherwise._replace(level=1.0))
        return replace(self, basis=basis, inputs=replace(self.inputs, experience=seen))


def _months(until: pl.Expr, day: int) -> pl.Expr:
    """Whole months from `day` to `until`; -1 if that is past."""

    def position(days: pl.Expr) -> pl.Expr:
        date = days.cast(pl.Int32).cast(pl.Date).dt
        # The last day of a month completes it, however short the month.
        return (date.year() * 12 + date.month()) * 32 + pl.when(
            date.day() == date.days_in_month()
        ).then(31).otherwise(date.day())

    end = until.clip(day - 40, day + 31 * FOR_LIFE)
    return ((position(end) - position(pl.lit(day))) // 32).clip(-1, FOR_LIFE)


def _distinct(rows: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """As np.unique by rows, which is many times slower."""
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (np.diff(rows[order], axis=0) != 0).any(axis=1)
    number = np.empty(len(rows), dtype=np.int64)
    number[order] = np.cumsum(is_new) - 1
    return np.ascontiguousarray(rows[order][is_new]), number


@kernel
def _rates_by_age(paths: Ints, today: int, tables: Tables, rows: Rows) -> Floats:
    """For each year of age still to come, q from the mean force over what is left of it."""
    q = np.zeros((len(paths), AGES))
    for path in range(len(paths)):
        group, birth, entry = paths[path]
        day = today
        for age in range(min(age_on(birth, today), AGES - 1), AGES):
            row, first, total = row_at(rows, group, age), day, 0.0
            lived = max(age, age_on(birth, day))
            while day < birthday(birth, lived + 1):
                force, until = force_from(tables, rows.table[row], birth, entry, lived, day)
                total, day = total + force * (until - day), until
            q[path, age] = -math.expm1(-rows.multiplier[row] * total / (day - first))
    return q


@kernel
def _exact_ages(births: Ints, day: int) -> Floats:
    ages = np.empty(len(births))
    for life in range(len(births)):
        ages[life] = exact_age_on(births[life], day)
    return ages
