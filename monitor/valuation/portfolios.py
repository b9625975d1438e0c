"""From stored inputs and the settings to the engine's portfolio."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Floats, Ints, kernel
from engine.capital.payments import FOR_LIFE, payment_weights
from engine.capital.portfolio import NOBODY, Portfolio
from engine.tables.life_table import AGES
from monitor.book.birthdays import age_on, birthday, exact_ages_on
from monitor.book.rates import Rates, Rows, Tables, force_from, row_at
from monitor.book.rises import next_rise
from monitor.cohort_keys import cohort_name
from monitor.settings import Settings
from monitor.settings.basis import Basis
from monitor.valuation.condensing import condensed
from monitor.valuation.inputs import LIVES, NO_GROUP, TERMS, Adjustment, Inputs
from monitor.valuation.pieces import Levels, Piece

_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Builder:
    inputs: Inputs
    settings: Settings
    other_basis: Basis | None = None

    def certain_value(self) -> float:
        """Of payments that go on after a death, under a guarantee."""
        points = self.inputs.points.filter(group=NO_GROUP)
        weights, terms = self._terms(
            points.with_columns(end=pl.min_horizontal("end", "guaranteed_to"))
        )
        return float(points["amount"].to_numpy() @ weights.sum(axis=1)[terms])

    def pieces(self) -> Iterator[tuple[Piece, pl.DataFrame]]:
        """For figures that add up, in pieces that bound the memory used, each with its points."""
        points = self._of_lives()
        if len(points) and self._by_age_alone:
            points = condensed(points, self.inputs.day)
        return ((self._piece(some), some) for some in points.iter_slices(_ROWS_AT_ONCE))

    def whole(self) -> tuple[Piece, pl.DataFrame]:
        points = self._of_lives()
        return self._piece(points), points

    @cached_property
    def keys(self) -> list[dict[str, str]]:
        """The cohort of each row."""
        return [key for group in self.inputs.groups for key in group.keys]

    @cached_property
    def adjustments(self) -> Floats:
        """The level, Z and unreported years, each by row."""
        seen = self.inputs.experience
        found = [seen.by_cohort.get(cohort_name(key), seen.otherwise) for key in self.keys]
        return np.array(found).reshape(-1, len(Adjustment._fields)).T

    @cached_property
    def by_size(self) -> Levels | None:
        """Mortality by size of pension, for a Z of 1. None where size makes no difference."""
        seen = self.inputs.experience
        if len(seen.by_size) == 1:
            return None
        sizes = [group.size for group in self.inputs.groups for _ in group.keys]
        factors = np.interp(sizes, *np.array(seen.by_size).T)
        return Levels(np.full(len(sizes), 1 / seen.of_size), factors * seen.of_size)

    @cached_property
    def on_experience(self) -> Levels:
        z, by_size = self.adjustments[1], self.by_size
        return Levels(z) if by_size is None else by_size._replace(on_q=z * by_size.on_q)

    @cached_property
    def _rates(self) -> tuple[Rates, Rows]:
        inputs, rates = self.inputs, Rates(self.other_basis or self.settings.basis)
        chosen = np.array([rates.for_cohort(g.sex, key) for g in inputs.groups for key in g.keys])
        multiplier = chosen[:, 1] * self.adjustments[0]
        return rates, Rows(chosen[:, 0].astype(np.int64), multiplier, np.array(inputs.band_of_age))

    @property
    def _by_age_alone(self) -> bool:
        return self._rates[0].by_age_alone and not self._rates[0].select_years

    def _of_lives(self) -> pl.DataFrame:
        return self.inputs.points.filter(pl.col("group") != NO_GROUP)

    def _piece(self, points: pl.DataFrame) -> Piece:
        inputs, (rates, rows) = self.inputs, self._rates
        lives = points.select(LIVES).to_numpy(order="c").reshape(-1, 3)
        kinds, kind_of = _distinct(lives[lives[:, 0] != NO_GROUP])
        pairs = np.full(len(lives), NOBODY)
        pairs[lives[:, 0] != NO_GROUP] = kind_of
        paths = kinds.copy()
        if self._by_age_alone:
            paths[:, 1:] = inputs.day  # one life born today passes through every rate of its group
        paths, table = _distinct(paths)

        weights, terms = self._terms(points)
        book = Portfolio(
            q=_rates_by_age(paths, inputs.day, rates.tables, rows),
            table=table,
            age=exact_ages_on(kinds[:, 1].copy(), inputs.day),
            weights=weights,
            first=pairs[::2].copy(),
            second=pairs[1::2].copy(),
            on=points["on"].to_numpy(writable=True),
            terms=terms,
            **{name: points[name].to_numpy() for name in ("unit", "amount", "count", "squares")},
        )
        row_of = paths[:, [0]] * (rows.band_of_age[-1] + 1) + rows.band_of_age
        return Piece(book, row_of, self.adjustments[2])

    def _terms(self, points: pl.DataFrame) -> tuple[Floats, Ints]:
        day = self.inputs.day
        written, written_of = _distinct(points.select(TERMS).to_numpy(order="c"))
        terms = pl.DataFrame(written, TERMS, orient="row").select(
            start=pl.when(pl.col("pay_from") > day)
            .then(_months(pl.col("pay_from") - 1, day) + 1)
            .otherwise(0),
            guaranteed=_months(pl.col("guaranteed_to"), day),
            last=_months(pl.col("end"), day),
            escalation="escalation",
        )
        kinds, kind_of = _distinct(terms.cast(pl.Float64).to_numpy(order="c"))
        return payment_weights(kinds, *self._timing), kind_of[written_of]

    @cached_property
    def _timing(self) -> tuple[int, bool, Floats, int]:
        """The other arguments of `payment_weights`."""
        capital, day = self.settings.capital, self.inputs.day
        per_year = 12 if capital.payments.startswith("monthly") else 1
        in_advance, first_rise = capital.payments.endswith("advance"), 12
        if (rise := next_rise(self.settings.amounts, day)) is not None:
            # A payment on the day of the rise has it if it is in advance, and not if in arrears.
            last_before = pl.select(_months(pl.lit(rise - in_advance), day)).item()
            first_rise = last_before + 1 - (0 if in_advance else 12 // per_year)
        return per_year, in_advance, capital.discount, first_rise

    def as_it_stands(self, basis: Basis) -> "Builder":
        """On another basis, with no fitted levels."""
        seen = self.inputs.experience
        by_cohort = {name: each._replace(level=1.0) for name, each in seen.by_cohort.items()}
        seen = replace(seen, by_cohort=by_cohort, otherwise=seen.otherwise._replace(level=1.0))
        return replace(self, other_basis=basis, inputs=replace(self.inputs, experience=seen))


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
