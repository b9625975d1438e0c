"""The allowance for deaths that have happened and are not reported yet."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from engine.arrays import Floats
from engine.inference.delay import Delay, estimate_delay, is_backfill
from monitor.results.snapshot import Part, Snapshot
from monitor.studies.icd import NO_CAUSE

# A feed with a smaller share of recent deaths may borrow the others' delay.
_MATERIAL_SHARE = 0.1
_FEWEST_TO_COMPARE = 5
_MATERIAL_DAYS = 3


@dataclass(frozen=True)
class LateReports:
    method: Literal["none", "estimated", "cautious"]
    delays: dict[str, Delay]
    # Each feed's completeness by day, and its deaths reported in the last year by ledger row.
    _curves: Floats
    _recent: Floats
    # Under the cautious rule, the index of the first day that may be incomplete.
    doubtful_from: int
    # Whether that rule applies because deaths are recorded again when their cause comes.
    recoded: bool = False

    def completeness(self, part: Part) -> Floats:
        """Feeds count as much as they do in the cohort's own deaths."""
        if self.method != "estimated":
            return np.ones(len(part.lives.deaths))
        weights = (
            self._recent[:, part.rows].sum(axis=1) + self._recent.sum(axis=1) / self._recent.sum()
        )
        return np.asarray(1 - weights @ (1 - self._curves) / weights.sum())


def late_reports(snapshot: Snapshot) -> LateReports:
    days, nothing = snapshot.days, np.zeros((0, 0))
    has_lives = any(part.lives.exposure.any() for part in snapshot.parts)
    if snapshot.settings.reporting.delay == "none" or snapshot.as_of is None or not has_lives:
        return LateReports("none", {}, nothing, nothing, len(days))
    reports = snapshot.reports.each(pl.col("reported") <= snapshot.today + 1)
    delays, recent, known = {}, {}, max(snapshot.as_of, snapshot.reach.frontier or 0)
    recently = []
    for (source,), own in sorted(reports.partition_by("source", as_dict=True).items()):
        if source in snapshot.settings.reporting.retired_feeds:
            continue
        if own["notified"].sum() * 2 > len(own):
            # The few in an extract that lack their date would pass for very late reports.
            own = own.filter(~pl.col("before_policy"))
        died, reported = (own[name].cast(pl.Int64).to_numpy() for name in ("died", "reported"))
        live = ~is_backfill(died, reported, own["before_policy"].to_numpy())
        # An as-of date is counted as if the feed had spoken for it.
        spoken = max(snapshot.reach.by_feed.get(source, known), snapshot.as_of)
        rows = own["row"].to_numpy()[live & (reported > known - 365)]
        recent[source] = np.bincount(rows, minlength=len(snapshot.rows.table)).astype(np.float64)
        if snapshot.settings.causes:
            recently.append(own.filter(live & (reported > known - 365)))
        delay = estimate_delay(died[live], reported[live], int(reported.min()), spoken)
        if delay and len(rows):
            delays[source] = delay
    total = sum(counts.sum() for counts in recent.values())
    unknown = sum(counts.sum() for source, counts in recent.items() if source not in delays)
    recoded = bool(recently) and _recoded(pl.concat(recently))
    if recoded or not delays or unknown > _MATERIAL_SHARE * total:
        first_doubtful = known - snapshot.settings.reporting.cautious_days + 1
        return LateReports(
            "cautious", {}, nothing, nothing, int(np.searchsorted(days, first_doubtful)), recoded
        )
    curves = np.array([delay.completeness(days) for delay in delays.values()])
    return LateReports(
        "estimated", delays, curves, np.array([recent[s] for s in delays]), len(days)
    )


def _recoded(reports: pl.DataFrame) -> bool:
    """Whether deaths with a cause were clearly recorded later than those without.

    Their first reports are then lost, and an estimate would take deaths that are in for late.
    """
    lags = (reports["reported"] - reports["died"]).to_numpy().astype(np.int64)
    has_cause = reports["cause"].to_numpy() != NO_CAUSE
    # Sorted, so that sums do not depend on order of arrival.
    coded, uncoded = np.sort(lags[has_cause]), np.sort(lags[~has_cause])
    if min(len(coded), len(uncoded)) < _FEWEST_TO_COMPARE:
        return False
    error = coded.std() * (1 / len(coded) + 1 / len(uncoded)) ** 0.5
    return bool(coded.mean() - uncoded.mean() > max(3 * error, _MATERIAL_DAYS))
