"""A whole capital result, and why it differs from the last."""

import math
from dataclasses import replace
from itertools import pairwise

import polars as pl

from engine.capital.portfolio import ON_BOTH
from monitor.dates import iso
from monitor.settings import Settings
from monitor.settings.capital import Internal
from monitor.valuation.inputs import Inputs, Json
from monitor.valuation.internal import internal
from monitor.valuation.release import release
from monitor.valuation.standard import standard, valuations


def capital(inputs: Inputs, settings: Settings, simulated: Internal | None) -> Json:
    chosen = settings.capital
    return {
        "as_of": iso(inputs.day),
        "interest": None if chosen.curve else chosen.interest,
        "curve": chosen.curve.name if chosen.curve else None,
        "payments": chosen.payments,
        "regime": chosen.regime,
        "lives": inputs.lives,
        "annual_amount": math.fsum(inputs.points.filter(pl.col("on") != ON_BOTH)["amount"]),
        **standard(inputs, settings),
        **({"internal": internal(inputs, settings, simulated)} if simulated else {}),
        **(
            {"release": release(inputs, settings, settings.causes.model)} if settings.causes else {}
        ),
    }


def change_since(old: Json, before: Inputs, new: Json, after: Inputs, settings: Settings) -> Json:
    """One thing is changed at a time. The basis goes first, as the old settings are not kept."""
    aged = replace(before, day=after.day)
    between = (before, aged, replace(after, experience=before.experience))
    steps = [_figures(old), *(_revalued(each, settings) for each in between), _figures(new)]
    causes = ["basis", "time", "membership", "experience"]
    return {
        name: {
            cause: b[name] - a[name] for cause, (a, b) in zip(causes, pairwise(steps), strict=True)
        }
        for name in steps[0]
    }


def _figures(result: Json) -> dict[str, float]:
    adjusted = result["experience_adjusted"]["best_estimate"]
    return {
        "best_estimate": result["best_estimate"],
        **result["standard"],
        "experience_adjusted": adjusted,
    }


def _revalued(inputs: Inputs, settings: Settings) -> dict[str, float]:
    asked = [(adjusted, settings.capital.rules) for adjusted in (False, True)]
    on_basis, adjusted = valuations(inputs, settings, asked)
    return vars(on_basis) | {"experience_adjusted": adjusted.best_estimate}
