"""Experience by size of pension: how mortality varies with it, and whether it drifts with time."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints
from engine.inference.gradient import relative_mortality
from monitor.book.sizes import NO_AMOUNT, sizes_of
from monitor.dates import DAYS_A_YEAR
from monitor.results.reading import Reading
from monitor.results.series import included, weights

# Sizes whose mortality is about this close are valued together. What that leaves out is of the
# second order, since their factor is their mean by amounts.
_BAND_WIDTH = 0.15
# In doublings from the middle pension. Further out, a size is no guide to the others: an amount of
# 1 in a book of real amounts is a missing one.
_FURTHEST = (-4, 8)
_FEWEST_FOR_DRIFT = 50


@dataclass(frozen=True)
class SizeFactors:
    """Mortality by size of pension, against the whole book's by amounts."""

    # Those that have had exposure, in order.
    sizes: Ints
    factors: Floats
    # The mean factor of each of the reading's cohorts, by amounts.
    means: Floats
    # That of the whole book by lives.
    mean_by_lives: float = 1.0

    @classmethod
    def level(cls, cohorts: int) -> "SizeFactors":
        return cls(np.zeros(1, dtype=np.int64), np.ones(1), np.ones(cohorts))

    def bands(self, amounts: Floats) -> Ints:
        """For each amount, the first of the sizes that have its factor."""
        _, first, band = np.unique(self.factors, return_index=True, return_inverse=True)
        return np.asarray(self.sizes[first[band]][_nearest(self.sizes, amounts)])


class BySize:
    """The monitored days' experience, by cohort, size and month."""

    def __init__(self, reading: Reading) -> None:
        book, samples = reading.book, reading.book.sizes
        self._reading, self._days = reading, book.days[book.start :]
        self._month = np.searchsorted(samples.first_days, self._days, "right") - 1
        self._months = int(self._month.max(initial=-1)) + 1
        whole = self._sampled(reading.cohorts[0].rows)
        used = whole[:, self._month.min(initial=self._months) :, 0].any(axis=1)
        self._used = used & (samples.sizes != NO_AMOUNT)
        self._sizes = samples.sizes[self._used]
        first, last = self._days[[0, -1]] if len(self._days) else (0, -1)
        deaths = book.reports.each(pl.col("died").is_between(first, last), pl.col("amount") > 0)
        # Sorted, so that floating-point sums do not depend on order of arrival.
        deaths = deaths["died", "amount", "row"].sort("died", "amount")
        self._day = deaths["died"].to_numpy() - first
        self._amount, self._row = deaths["amount"].to_numpy(), deaths["row"].to_numpy()

    def factors(self) -> SizeFactors:
        reading, sizes = self._reading, self._sizes
        if len(sizes) < 2:
            return SizeFactors.level(len(reading.cohorts))
        parts = reading.cohorts[1:] or reading.cohorts
        kept = included(reading.settings, self._days)
        expected, weighed = np.zeros((len(parts), len(sizes), 2)), np.zeros(len(self._day))
        part_of_row = np.full(len(reading.rows.table), -1)
        for n, cohort in enumerate(parts):
            part_of_row[cohort.rows] = n
        part_of_death = part_of_row[self._row]
        for n, cohort in enumerate(parts):
            series, sampled = cohort.series, self._sampled(cohort.rows)
            weight, total = weights(reading.settings, series), sampled[:, :, 0].sum(axis=0)
            of_lives = series.seen.expected - (0 if series.of_cells is None else series.of_cells[1])
            monthly = np.bincount(self._month, weight * of_lives, self._months)
            scale = monthly / np.maximum(total, 1)
            expected[n] = (sampled[self._used] * scale[:, None]).sum(axis=1)
            own = np.flatnonzero(part_of_death == n)
            weighed[own] = (weight * kept * (total > 0)[self._month])[self._day[own]]
        total, placed = expected.sum(axis=0).T
        seen = total > 0
        if seen.sum() < 2:
            return SizeFactors.level(len(reading.cohorts))
        sizes, total, logs = sizes[seen], total[seen], sizes[seen] + placed[seen] / total[seen]
        nearest = _nearest(sizes, self._amount)
        deaths = np.bincount(nearest, weighed, len(sizes)).astype(np.float64)
        middle = logs[np.searchsorted(total.cumsum(), total.sum() / 2)]
        relative = relative_mortality(np.clip(logs - middle, *_FURTHEST), deaths, total)

        money = expected[:, seen, 0] * 2**logs
        factors = _banded(relative, money.sum(axis=0))
        if (factors == factors[0]).all():
            return SizeFactors.level(len(reading.cohorts))
        has_money = money.any(axis=1)
        means = np.ones(len(parts))
        means[has_money] = (money @ factors)[has_money] / money.sum(axis=1)[has_money]
        means = np.append(1.0, means)[: len(reading.cohorts)]
        return SizeFactors(sizes, factors, means, float(np.average(factors, weights=total)))

    def drift(self) -> tuple[float, float] | None:
        """The yearly growth of the dead's pensions against those at risk, and its standard error.

        Pensions that rise, and are taken as they stand, show as growth: the dead's have frozen.
        Each death is set against its own age band, as a gradient by amount fades with age.
        """
        bands, month = self._reading.book.grouping.bands, self._month[self._day]
        rows, gaps, years = self._reading.cohorts[0].rows, np.zeros(0), np.zeros(0)
        for band in range(bands):
            sampled = self._sampled(rows[band::bands])[self._used].astype(np.float64)
            total, placed = sampled.sum(axis=0).T
            usual = (self._sizes @ sampled[:, :, 0] + placed) / np.maximum(total, 1)
            own = (self._row % bands == band) & (total[month] > 0)
            if own.any():
                gap = (np.log2(self._amount[own]) - usual[month[own]]) * np.log(2)
                gaps = np.append(gaps, gap - gap.mean())
                years = np.append(years, (self._day[own] - self._day[own].mean()) / DAYS_A_YEAR)
        if len(gaps) < _FEWEST_FOR_DRIFT:
            return None
        if not (spread := float(years @ years)):
            return None
        slope = float(years @ gaps) / spread
        return slope, float((gaps - slope * years).std()) / spread**0.5

    def _sampled(self, rows: list[int]) -> Ints:
        return self._reading.book.sizes.of_rows(rows)[:, : self._months]


def _nearest(sizes: Ints, amounts: Floats) -> Ints:
    """For each amount, the index of the nearest of the sizes, which are in order."""
    return np.searchsorted((sizes[1:] + sizes[:-1]) / 2, sizes_of(amounts))


def _banded(relative: Floats, money: Floats) -> Floats:
    """Like sizes get one factor, and the mean of all by amounts is 1."""
    relative = relative / np.average(relative, weights=money)
    band = np.unique(np.round(np.log(relative) / _BAND_WIDTH), return_inverse=True)[1]
    return np.asarray((np.bincount(band, money * relative) / np.bincount(band, money))[band])
