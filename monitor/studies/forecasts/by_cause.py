"""The cause model as a method of forecasting: fitted here, or taken from `mortmon fit`."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.creditrisk.estimation.moments import match_moments
from engine.creditrisk.estimation.observations import Family
from engine.creditrisk.estimation.posterior import Posterior
from engine.creditrisk.forecast import PAPERS_GROWTH, Year, estimate_growth, forecast_years
from engine.creditrisk.model import Parameters
from engine.inference.mode import find_mode
from engine.projection.surfaces import Projection, ProjectionError, band
from monitor.studies.age_groups import bands_of
from monitor.studies.causes import ALL_CAUSES, Study
from monitor.studies.fit import fit_study, observations
from monitor.studies.forecasts.history import History
from monitor.studies.model_file import FittedModel

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CauseOptions:
    factors: Sequence[str] = (ALL_CAUSES,)
    model: FittedModel | None = None
    growth: float | None = None


@dataclass(frozen=True)
class CauseForecast:
    model: FittedModel
    growth: float
    seed: int
    draws: int

    @property
    def years(self) -> tuple[int, int]:
        return self.model.years[0], self.model.years[-1]

    def _drawn(self, first: int, last: int) -> Iterator[Year]:
        """The same draws for a year, from whichever fitted year the run starts."""
        parameters = self.model.parameters
        evenly = parameters.take(np.arange(self.draws) * parameters.draws // self.draws)
        years, rng = np.arange(first, last + 1), np.random.default_rng(self.seed)
        return forecast_years(evenly, years, self.years[1], self.growth, rng)

    def projections(self, until: int) -> dict[str, Projection]:
        means, totals = [], []
        for year in self._drawn(self.years[0], until):
            means.append(year.trend.mean(axis=0))
            totals.append(year.total)
        rates, draws = np.stack(means, axis=-1), np.stack(totals, axis=-1)
        return {
            sex: Projection(
                bands_of(self.model.age_groups),
                self.years[0],
                rates[n],
                draws[:, n],
                converged=self.model.converged,
                parameters={"variance_growth": self.growth},
            )
            for n, sex in enumerate(self.model.sexes)
        }

    def weights(self, to: int, level: float) -> Iterator[dict[str, Any]]:
        """A weight's band is for the parameters alone. A cause's rate also has its factor."""
        for when, year in enumerate(self._drawn(self.years[1], to), self.years[1]):
            rates = (year.trend[..., None] * year.weights).mean(axis=0)
            ends, rate_ends = band(year.weights, level), band(year.by_cause, level)
            for at, mean in np.ndenumerate(year.weights.mean(axis=0)):
                yield {
                    "sex": self.model.sexes[at[0]],
                    "age_group": self.model.age_groups[at[1]].label,
                    "cause": self.model.causes[at[2]],
                    "year": when,
                    "mean": float(mean),
                    "interval": ends[:, *at].tolist() if self.model.parameters.draws > 1 else None,
                    "rate": float(rates[at]),
                    "rate_interval": rate_ends[:, *at].tolist(),
                }


def cause_forecast(
    history: History | None, options: CauseOptions, seed: int, draws: int
) -> CauseForecast:
    model, growth = options.model, options.growth
    if model is None:
        assert history is not None
        study = history.cause_data().study(options.factors)
        model = fit_study(study, seed=seed).model
        if growth is None and study.factors:
            growth = _estimated_growth(study)
    if len(model.age_groups) < 2:
        raise ProjectionError("it needs 2 age groups")
    if model.parameters.draws == 1:
        log.warning("note: the model is a point estimate, so the bands hold no parameter risk")
    if growth is None and model.factors:
        growth = PAPERS_GROWTH
        log.warning("note: factor variance grows by %s, as in Hirz et al. (2018)", PAPERS_GROWTH)
    return CauseForecast(model, growth or 0.0, seed, draws)


def _estimated_growth(study: Study) -> float:
    whole = observations(study)

    def refit(count: int) -> Parameters:
        cut = {name: getattr(whole, name)[:count] for name in ("years", "deaths", "population")}
        if not cut["deaths"].any():
            raise ProjectionError("its early years have no deaths; give the growth of variance")
        data = replace(whole, **cut)
        posterior = Posterior(data, Family())
        mode = find_mode(posterior, posterior.point(match_moments(data)))
        if not mode.found:
            log.warning(
                "warning: the growth of variance rests on a fit to %d that has NOT CONVERGED",
                study.years[count - 1],
            )
        return posterior.parameters(mode.point)

    return estimate_growth(np.array(study.years), study.deaths, study.population, refit)
