"""How a cohort's detectors and posterior stood on each day. A reading keeps only the last."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engine.arrays import Floats
from engine.detection.paths import cusum_path, mixture_path
from monitor.dates import DAYS_A_YEAR
from monitor.results.evidence import Restart, Watch, evidence
from monitor.results.reading import CohortReading, Reading
from monitor.settings.detectors import Detector


@dataclass(frozen=True)
class DetectorPath:
    values: Floats
    thresholds: Floats
    # The index of each day on which it started afresh.
    fresh_starts: list[int]


def detector_path(
    cohort: CohortReading, detector: Detector, watch: Watch, restarts: tuple[Restart, ...]
) -> DetectorPath:
    """The runs that restarts have closed, and then the present one."""
    fed = evidence(cohort.watched_by(detector), detector, watch, restarts)
    values = np.zeros(len(fed.deaths))
    for first, stop in pairwise([0, *fed.fresh_starts, len(values)]):
        run = fed.weighed[0][first:stop], fed.weighed[1][first:stop]
        if detector.rho is None:
            values[first:stop] = mixture_path(detector.direction or "both", *run)
        else:
            values[first:stop] = cusum_path(detector.rho, *run, fed.head_start(detector, first))
    return DetectorPath(values, fed.thresholds, fed.fresh_starts)


def posterior_path(reading: Reading, cohort: CohortReading) -> tuple[Floats, Floats]:
    """Alpha and beta."""
    prior = reading.settings.prior
    pooled = (
        [c for c in reading.cohorts if c.shares == cohort.shares] if cohort.shares else [cohort]
    )
    evidence = sum(
        np.array([c.series.seen.deaths, c.series.seen.expected]) / c.series.dispersion
        for c in pooled
    )
    deaths, expected = _running_total(np.asarray(evidence), prior.half_life_years)
    return prior.alpha + deaths, prior.beta + expected


def _running_total(rows: Floats, half_life_years: float | None) -> Floats:
    if half_life_years is None:
        return np.cumsum(rows, axis=1)
    # In logarithms, as the weights of a long history overflow.
    growth = np.arange(rows.shape[1]) * math.log(2) / (half_life_years * DAYS_A_YEAR)
    logs = np.log(rows, out=np.full(rows.shape, -np.inf), where=rows > 0)
    return np.asarray(np.exp(np.logaddexp.accumulate(logs + growth, axis=1) - growth))
