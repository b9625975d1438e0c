"""What is normal for a cohort: its level, trend and seasons, and how far it strays from them."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from engine.arrays import Floats, Ints

_YEAR = 365.25
_HARMONICS = 2
# Long enough to hold a few deaths, short enough to show a heat wave.
_BIN_DAYS = 7
_DEATHS_A_BIN = 5
_MOST_CORRELATION = 0.8


def harmonics(days: Ints, span: int = 1) -> Floats:
    """Yearly waves, each averaged over the `span` days that end on each day."""
    waves = []
    for cycles in range(1, _HARMONICS + 1):
        angle = 2 * np.pi * cycles * (days - (span - 1) / 2) / _YEAR
        damping = np.sinc(cycles * span / _YEAR)
        waves += [damping * np.cos(angle), damping * np.sin(angle)]
    return np.array(waves)


@dataclass(frozen=True)
class Seasons:
    coefficients: Floats = field(default_factory=lambda: np.zeros(2 * _HARMONICS))

    @classmethod
    def peaking(cls, amplitude: float, day_of_year: int) -> "Seasons":
        angle = 2 * np.pi * day_of_year / _YEAR
        return cls(math.log1p(amplitude) * np.array([np.cos(angle), np.sin(angle), 0, 0]))

    def factors(self, days: Ints, span: int = 1) -> Floats:
        """They average 1 over a year."""
        if not self.coefficients.any():
            return np.ones(len(days))
        return np.asarray(np.exp(self.coefficients @ harmonics(days, span)) / self.unscaled_mean)

    @property
    def unscaled_mean(self) -> float:
        return float(np.exp(self.coefficients @ harmonics(np.arange(1461))).mean())


@dataclass(frozen=True)
class Fit:
    level: float  # at `centre`
    trend: float  # in the log, a year
    centre: float
    seasons: Seasons
    # Variance over Poisson's in a bin, and the correlation between neighbouring bins.
    overdispersion: float
    correlation: float
    # How far the seasons stand out of the noise: chi-squared, on four degrees of freedom.
    seasonality: float
    bins: int

    @property
    def dispersion(self) -> float:
        """Variance over Poisson's in long sums, which is what a detector adds up.

        Too low a figure costs far more in false alarms than too high a one does in delay, so an
        excess that is there at all is given one standard error more.
        """
        error = math.sqrt(6 / max(self.bins, 1))
        long_run = self.overdispersion * (1 + self.correlation) / (1 - self.correlation)
        return 1.0 if long_run < 1 else long_run + min(long_run - 1, long_run * error)


def fit_baseline(
    days: Ints, deaths: Floats, expected: Floats, span: int, *, trend: bool, seasons: bool
) -> Fit:
    """Poisson regression on the days that expect deaths, each of which stands for `span` days."""
    live = expected > 0
    days, deaths, expected = days[live], deaths[live], expected[live]
    centre = float(np.average(days, weights=expected))
    columns = [np.ones(len(days)), *([(days - centre) / _YEAR] if trend else [])]
    design = np.array([*columns, *(harmonics(days, span) if seasons else [])]).T
    coefficients = np.zeros(design.shape[1])
    coefficients[0] = math.log(deaths.sum() / expected.sum())
    for _ in range(50):
        mean = expected * np.exp(design @ coefficients)
        information = design.T @ (design * mean[:, None])
        change = np.linalg.lstsq(information, design.T @ (deaths - mean))[0]
        coefficients += np.clip(change, -1, 1)
        if np.abs(change).max() < 1e-12:
            break
    residuals = binned_residuals(deaths, expected * np.exp(design @ coefficients), span)
    overdispersion = float(residuals @ residuals / max(1, len(residuals) - len(coefficients)))
    lagged = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1))
    waves, shape, seasonality = coefficients[len(columns) :], Seasons(), 0.0
    if seasons:
        shape = Seasons(waves)
        covariance = np.linalg.pinv(information)[len(columns) :, len(columns) :]
        seasonality = float(waves @ np.linalg.pinv(covariance) @ waves / max(1, overdispersion))
    return Fit(
        math.exp(coefficients[0]) * shape.unscaled_mean,
        float(coefficients[1]) if trend else 0.0,
        centre,
        shape,
        overdispersion,
        min(max(lagged, 0), _MOST_CORRELATION),
        seasonality,
        len(residuals),
    )


def binned_residuals(deaths: Floats, mean: Floats, span: int) -> Floats:
    """Pearson residuals, whose variance is 1 if deaths are Poisson."""
    steps = max(round(_BIN_DAYS / span), math.ceil(_DEATHS_A_BIN / mean.mean()), 1)
    whole = len(mean) // steps * steps
    observed, fitted = (values[:whole].reshape(-1, steps).sum(axis=1) for values in (deaths, mean))
    return np.asarray((observed - fitted) / np.sqrt(fitted))


def shrunk(fit: Fit, towards: Seasons | None = None) -> Seasons:
    """A fit's seasons, drawn towards others by as much as they could be noise (James-Stein)."""
    prior = (towards or Seasons()).coefficients
    own = fit.seasons.coefficients
    noise = float(own @ own) / fit.seasonality if fit.seasonality else math.inf
    gap = float((own - prior) @ (own - prior))
    kept = max(0.0, 1 - len(own) * noise / gap) if gap else 0.0
    return Seasons(prior + kept * (own - prior))


def chance_of_seasonality(fit: Fit) -> float:
    """Of seasons as strong as these, if there were none."""
    return float(special.chdtrc(2 * _HARMONICS, fit.seasonality))


def short_run_dispersion(deaths: Floats, mean: Floats, span: int) -> tuple[float, float]:
    """Variance over Poisson's, and the chance of so much if there were no excess.

    It is measured between neighbouring bins, so a true change of level hardly moves it.
    """
    steps = np.diff(binned_residuals(deaths, mean, span))
    if len(steps) < 10:
        return 1.0, 1.0
    ratio, freedom = float(steps @ steps / (2 * len(steps))), len(steps) / 1.7
    return ratio, float(special.chdtrc(freedom, ratio * freedom))
