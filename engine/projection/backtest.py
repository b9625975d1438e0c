"""Scoring a projection on years that it did not see."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.projection.poisson import deviance
from engine.projection.single_ages import on_bands
from engine.projection.surfaces import Experience, Projection, band


@dataclass(frozen=True)
class Score:
    cells: int
    deaths: float
    expected: float
    error: float  # the sum of |deaths - expected| over the sum of deaths
    deviance: float
    # The shares of cells inside, below and above their bands. None without bands.
    coverage: float | None
    below: float | None
    above: float | None
    width: float | None  # of the bands, over expected deaths


def predicted_deaths(
    projection: Projection, later: Experience, level: float, rng: np.random.Generator
) -> Floats:
    """[quantity, group, year]: deaths, expected deaths, and the band's ends, or NaN for none.

    The band is for the deaths that will be counted, so it adds their chance to that of the rates.
    Cells with no exposure expect none.
    """
    matched, years = on_bands(projection, later.bands), later.years - projection.first_year
    ends = np.full((2, *later.deaths.shape), np.nan)
    if matched.draws is not None:
        means, extra = matched.draws[..., years] * later.exposure, matched.dispersion - 1
        counted = rng.poisson(rng.gamma(means / extra, extra) if extra > 0 else means)
        ends = band(np.asarray(counted, dtype=np.float64), level)
    return np.stack([later.deaths, matched.rates[:, years] * later.exposure, *ends])


def score(predicted: Floats) -> Score:
    """Over all cells of `predicted_deaths`, or of any part or joining of its results."""
    deaths, expected, lower, upper = predicted[:, predicted[1] > 0]
    banded = not np.isnan(lower).any()
    below, above = float(np.mean(deaths < lower)), float(np.mean(deaths > upper))
    return Score(
        len(deaths),
        float(deaths.sum()),
        float(expected.sum()),
        float(np.abs(deaths - expected).sum() / max(deaths.sum(), 1)),
        deviance(deaths, expected),
        1 - below - above if banded else None,
        below if banded else None,
        above if banded else None,
        float((upper - lower).sum() / expected.sum()) if banded else None,
    )
