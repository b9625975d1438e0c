"""From the options as typed to methods and their assumptions."""

import math
import re
from pathlib import Path

from engine.creditrisk.forecast import MOST_GROWTH
from engine.projection.assumed import Improvement
from engine.tables.life_table import LifeTable, TableError
from monitor.bases.table_files import open_table
from monitor.bases.tables import life_table
from monitor.cli.forecasting.request import Request
from monitor.cli.study_options import factors_in
from monitor.errors import InputError
from monitor.studies.causes import ALL_CAUSES
from monitor.studies.forecasts.by_cause import CauseOptions
from monitor.studies.forecasts.methods import METHODS, Options
from monitor.studies.model_file import load_model

_OWN_OPTIONS = {
    "target": ["target", "target_year"],
    "improvement-walk": ["improvement"],
    "causes": ["factors", "model", "variance_growth"],
}


def implied_methods(request: Request) -> dict[str, str]:
    """The methods whose own options were given, and one such option for each."""
    return {
        method: "--" + name.replace("_", "-")
        for method, names in _OWN_OPTIONS.items()
        for name in names
        if getattr(request, name) not in (None, [])
    }


def options_for(request: Request, methods: list[str]) -> Options:
    """An option that none of the methods would use is refused, not ignored."""
    if unknown := [method for method in methods if method not in METHODS]:
        raise InputError(f"there is no method {unknown[0]!r}; there are {', '.join(METHODS)}")
    for method, option in implied_methods(request).items():
        if method not in methods:
            raise InputError(f"{option} is only for the method {method}")
    if "target" in methods and not (request.target and request.target_year):
        raise InputError("the method target needs --target and --target-year")
    if request.model and (request.factors or request.years or request.reference):
        raise InputError("--model is fitted already; leave out --factors, --years and --reference")
    if request.variance_growth is not None and not 0 <= request.variance_growth <= MOST_GROWTH:
        raise InputError(f"--variance-growth should be from 0 to {MOST_GROWTH:g}")
    if math.isnan(request.level):
        raise InputError("--level should be a number")
    return Options(
        request.seed,
        _targets(request.target),
        request.target_year or 0,
        _improvement(request.improvement) if request.improvement is not None else Improvement(),
        CauseOptions(
            factors_in(ALL_CAUSES if request.factors is None else request.factors),
            load_model(request.model) if request.model else None,
            request.variance_growth,
        ),
    )


def _targets(texts: list[str]) -> dict[str, LifeTable | float]:
    targets: dict[str, LifeTable | float] = {}
    for text in texts:
        sexes, name = (text[0].upper(), text[2:]) if re.match("[MFmf]=", text) else ("MF", text)
        if len(sexes) > 1 and name.lower().startswith("soa:"):
            raise InputError(f"say which sex {name} is for: --target M={name} or F={name}")
        for sex in sexes:
            if sex in targets:
                raise InputError(f"--target is given twice for {sex}")
            targets[sex] = _target(name, sex)
    return targets


def _target(name: str, sex: str) -> LifeTable | float:
    if re.fullmatch(r"-?[0-9]*\.?[0-9]+", name):
        if not 0 < float(name) <= 2:
            raise InputError(f"--target {name}: a share of the latest rates should be like 0.6")
        return float(name)
    try:
        return life_table(open_table(name, Path()), sex)
    except TableError as error:
        raise InputError(f"--target {name}: {error}") from error


def _improvement(text: str) -> Improvement:
    try:
        trend, trend_sd, age_sd = map(float, text.split(","))
        if all(0 <= number <= 0.2 for number in (abs(trend), trend_sd, age_sd)):
            return Improvement(trend, trend_sd, age_sd)
    except ValueError:
        pass
    raise InputError(
        f"--improvement should be like 0.025,0.0025,0.02, each up to 0.2, not {text!r}"
    )
