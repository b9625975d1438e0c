"""Each cohort's deaths and expected deaths by cause, and each year's factors."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints
from engine.creditrisk.live import coded_shares, factor_posterior
from engine.inference.gamma_poisson import Gamma
from monitor.book.ledger import Experience
from monitor.cohort_keys import cohort_id
from monitor.results.series import Series, included
from monitor.results.snapshot import Part, Snapshot
from monitor.settings.causes import CauseModel
from monitor.studies.icd import UNREADABLE


@dataclass(frozen=True)
class Coded:
    """A cohort's deaths that have a cause: a row for them all, then one for each watched cause."""

    watched: list[str]
    # Deaths, expected deaths as seen and in full, and the size: by row and monitored day.
    values: Floats

    def series(self, of_all_causes: Series, cause: str) -> Series:
        deaths, expected, full, size = self.values[:, 1 + self.watched.index(cause)]
        seen = Experience.zeros(len(deaths))
        seen.deaths[:], seen.expected[:] = deaths, expected
        return replace(of_all_causes, seen=seen, full=full, size=size, span=1, lumpy=False)

    def since(self, cause: str, first: int) -> tuple[float, float | None]:
        """The cause's share of expected deaths, and the level of all the other causes."""
        every, own = self.values[:2, [0, 1 + self.watched.index(cause)], first:].sum(axis=2).T
        share = float(own[1] / every[1]) if every[1] else 0.0
        deaths, expected = every - own
        return share, float(deaths / expected) if 0 < share < 0.999 else None


@dataclass(frozen=True)
class Year:
    """The whole book in one calendar year. Each array is by cause, the idiosyncratic first."""

    year: int
    uncoded: int
    unreadable: int
    deaths: Floats
    expected: Floats  # among the deaths that have a cause
    posteriors: list[Gamma]  # of the factors

    @property
    def coded_share(self) -> float | None:
        coded = float(self.deaths.sum())
        return coded / total if (total := coded + self.uncoded + self.unreadable) else None


def by_cause(snapshot: Snapshot, series: list[Series]) -> tuple[list[Coded | None], list[Year]]:
    """`series` has the whole book first. Each is given its deaths by cause if any is watched."""
    settings, days = snapshot.settings, snapshot.days[snapshot.start :]
    if settings.causes is None:
        return [None] * len(series), []
    model = settings.causes.model
    watched = sorted({each.cause for each in settings.detectors if each.cause})
    places = [model.causes.index(cause) for cause in watched]
    in_year = days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
    years, firsts = np.unique(in_year, return_index=True)
    spans = [slice(a, b) for a, b in zip(firsts, [*firsts[1:], len(days)], strict=False)]
    weights, deaths_of = model.weights(years), _Deaths(snapshot, model)

    own_series = {cohort_id(each.key): each for each in series}
    found = {cohort_id({}): np.zeros((4, 1 + len(watched), len(days)))}
    # Deaths and expected deaths, plain and then as the posteriors weigh them; and those left over.
    totals, left = np.zeros((4, len(years), len(model.causes))), np.zeros((len(years), 2))
    for part in snapshot.parts:
        if (own := own_series.get(cohort_id(part.key))) is None or not len(days):
            continue
        counts, shares = deaths_of(part), _shares(part, snapshot.start, weights, spans)
        deaths, every = counts[-UNREADABLE:], counts.sum(axis=0)
        coded, of_lives = deaths.sum(axis=0), _without_cells(part, snapshot.start)
        counted = coded_shares(coded * of_lives, every * of_lives) * of_lives
        expected = own.seen.expected * counted
        for n, weight in enumerate([of_lives, of_lives / series[0].dispersion]):
            for year, span in enumerate(spans):
                totals[2 * n, year] += deaths[:, span] @ weight[span]
                totals[2 * n + 1, year] += shares[:, span] @ (expected[span] * weight[span])
        left += np.add.reduceat(counts[:-UNREADABLE], firsts, axis=1).T
        if watched:
            rows = np.vstack([np.ones(len(days)), shares[places]])
            # Thresholds are set as if every death had a cause, so that no lag can lower them.
            scaled = (rows * each for each in (expected, own.full * counted, own.size * of_lives))
            values = np.array([np.vstack([coded, deaths[places]]) * of_lives, *scaled])
            found[cohort_id({})] += values
            if part.key:
                found[cohort_id(part.key)] = values
    return (
        [Coded(watched, found[cohort_id(each.key)]) if watched else None for each in series],
        [_year(model, int(year), totals[:, n], left[n]) for n, year in enumerate(years)],
    )


class _Deaths:
    """Gives a cohort's deaths by day: the unreadable, those with no cause, and then by cause."""

    def __init__(self, snapshot: Snapshot, model: CauseModel) -> None:
        days = snapshot.days[snapshot.start :]
        first = int(days[0]) if len(days) else 0
        reports = snapshot.reports.each(pl.col("died").is_between(first, first + len(days) - 1))
        row, cause, died = (reports[n].cast(pl.Int64).to_numpy() for n in ("row", "cause", "died"))
        order = np.argsort(row)
        self._places: Ints = ((cause - UNREADABLE) * len(days) + died - first)[order]
        self._starts = np.searchsorted(row[order], np.arange(len(snapshot.rows.table) + 1))
        self._shape = len(model.causes) - UNREADABLE, len(days)
        self._kept = included(snapshot.settings, days)

    def __call__(self, part: Part) -> Floats:
        own = [self._places[self._starts[row] : self._starts[row + 1]] for row in part.rows]
        places = np.concatenate([self._places[:0], *own])
        counts = np.bincount(places, minlength=self._shape[0] * self._shape[1])
        return np.asarray(counts.reshape(self._shape) * self._kept)


def _shares(part: Part, start: int, weights: Floats, spans: list[slice]) -> Floats:
    """Each cause's share of each day's expected deaths."""
    shares = np.zeros((weights.shape[2], len(part.lives.deaths) - start))
    if part.mix:
        by_cell = np.array([each[start:] for each in part.mix.values()], dtype=np.float64)
        by_cell /= np.maximum(by_cell.sum(axis=0), 1)
        for of_year, span in zip(weights[:, list(part.mix)], spans, strict=True):
            shares[:, span] = of_year.T @ by_cell[:, span]
    return shares


def _without_cells(part: Part, start: int) -> Floats:
    """Grouped experience has no causes, so the days that it is counted on are left out."""
    if part.cells is None:
        return np.ones(len(part.lives.deaths) - start)
    return np.asarray(part.cells.exposure[start:] == 0, dtype=np.float64)


def _year(model: CauseModel, year: int, totals: Floats, left: Floats) -> Year:
    evidence = zip(model.variances.tolist(), *totals[2:, 1:].tolist(), strict=True)
    posteriors = [factor_posterior(*each) for each in evidence]
    return Year(year, int(left[1]), int(left[0]), totals[0], totals[1], posteriors)
