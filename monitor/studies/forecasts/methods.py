"""Each method by name, run for each sex, and perhaps as an offset to a larger experience."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from engine.arrays import Floats
from engine.projection.assumed import Improvement, improvement_walk, towards_target
from engine.projection.lee_carter import lee_carter
from engine.projection.offset import offset_to
from engine.projection.p_splines import p_spline
from engine.projection.single_ages import over_bands
from engine.projection.surfaces import OLDEST, Experience, Projection, ProjectionError
from engine.projection.trends import gompertz_by_year, trend_by_age
from engine.tables.life_table import LifeTable
from monitor.errors import InputError
from monitor.studies.forecasts.by_cause import CauseForecast, CauseOptions, cause_forecast
from monitor.studies.forecasts.history import SEX_NAMES, History

log = logging.getLogger(__name__)

DRAWS = 1000
FITTED: dict[str, Callable[[Experience, int, int, np.random.Generator], Projection]] = {
    "lee-carter": lee_carter,
    "p-spline-period": p_spline,
    "p-spline-cohort": partial(p_spline, cohort=True),
    "trend": trend_by_age,
    "gompertz": gompertz_by_year,
}
METHODS = [*FITTED, "target", "improvement-walk", "causes"]


@dataclass(frozen=True)
class Options:
    seed: int = 1
    # For each sex: a table, or a share of the last fitted year's rates.
    targets: Mapping[str, LifeTable | float] = field(default_factory=dict)
    target_year: int = 0
    improvement: Improvement = field(default_factory=Improvement)
    causes: CauseOptions = field(default_factory=CauseOptions)

    def random(self, sex: str, purpose: int = 0) -> np.random.Generator:
        """A sex's results do not depend on whether the other is there."""
        return np.random.default_rng([self.seed, ord(sex), purpose])


@dataclass(frozen=True)
class Forecast:
    method: str
    years: tuple[int, int]  # those fitted
    by_sex: dict[str, Projection]
    causes: CauseForecast | None = None

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self.by_sex.values())


def forecast(
    method: str,
    history: History | None,
    until: int,
    options: Options,
    reference: History | None = None,
) -> Forecast:
    """`history` may be None only for a cause model that is fitted already."""
    fitted_to = reference or history
    if method == "causes":
        with _explained(method):
            causes = cause_forecast(fitted_to, options.causes, options.seed, DRAWS)
        found = Forecast(method, causes.years, causes.projections(until), causes)
    else:
        assert fitted_to is not None
        by_sex = {
            sex: _project(method, sex, data, until, options)
            for sex, data in fitted_to.by_sex.items()
            if history is None or sex in history.by_sex
        }
        found = Forecast(method, fitted_to.years, by_sex)
    if reference and history:
        found = _as_offset(found, history, options)
    if not found.converged:
        log.warning("warning: the %s fit has NOT CONVERGED; do not rely on it", method)
    return found


def _as_offset(reference: Forecast, book: History, options: Options) -> Forecast:
    by_sex = {}
    for sex, data in book.by_sex.items():
        if sex not in reference.by_sex:
            raise InputError(f"the book has {SEX_NAMES[sex]}, and the reference has none")
        with _explained(f"the offset for {SEX_NAMES[sex]}"):
            by_sex[sex] = offset_to(reference.by_sex[sex], data, options.random(sex, 1))
    return replace(reference, years=book.years, by_sex=by_sex, causes=None)


def _project(method: str, sex: str, data: Experience, until: int, options: Options) -> Projection:
    rng = options.random(sex)
    with _explained(f"{method} for {SEX_NAMES[sex]}"):
        if method in FITTED:
            return FITTED[method](data, until, DRAWS, rng)
        current = p_spline(data, data.last_year, DRAWS, rng)
        if method == "improvement-walk":
            return improvement_walk(current, options.improvement, until, rng)
        if sex not in options.targets:
            raise ProjectionError(f"it needs --target {sex}=TABLE")
        target = _target_rates(options.targets[sex], options.target_year, current)
        return towards_target(current, target, options.target_year, until)


def _target_rates(target: LifeTable | float, year: int, current: Projection) -> Floats:
    if not isinstance(target, LifeTable):
        return target * current.rates[:, -1]
    if (youngest := current.bands[0, 0]) < target.first_age:
        raise ProjectionError(f"the target starts at age {target.first_age}, not {youngest}")
    ages = np.arange(OLDEST + 1)
    columns = year - ages * (target.years == "birth") - target.first_year
    q = target.q[ages, np.clip(columns, 0, target.q.shape[1] - 1)]
    return over_bands(-np.log1p(-q)[:, None], 0, current.bands)[:, 0]


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except ProjectionError as error:
        raise InputError(f"{what}: {error}") from error
