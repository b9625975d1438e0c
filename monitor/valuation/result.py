"""A whole capital result, and why it differs from the last."""

import math
from dataclasses import replace
from itertools import groupby, pairwise

import polars as pl

from engine.capital.portfolio import ON_BOTH
from monitor.dates import iso
from monitor.settings import Settings
from monitor.settings.capital import Internal
from monitor.valuation.inputs import SPOUSE, SPOUSE_OF_DEFERRED, Experience, Inputs, Json
from monitor.valuation.internal import internal
from monitor.valuation.negatives import why_negative
from monitor.valuation.release import release
from monitor.valuation.standard import standard, valuations


def capital(inputs: Inputs, settings: Settings, simulated: Internal | None) -> Json:
    chosen = settings.capital
    # A spouse's pension on a member's row is a share of one that is counted already.
    is_own = ~pl.col("benefit").is_in([SPOUSE, SPOUSE_OF_DEFERRED]).fill_null(False)
    paid = inputs.points.select(pl.col("amount").filter(pl.col("on") != ON_BOTH, is_own))
    result = {
        "as_of": iso(inputs.day),
        "interest": None if chosen.curve else chosen.interest,
        "curve": chosen.curve.name if chosen.curve else None,
        "payments": chosen.payments,
        "regime": chosen.regime,
        "lives": inputs.lives,
        "annual_amount": math.fsum(paid["amount"]),
        **standard(inputs, settings),
        "experience": _experience(inputs.experience, settings),
        **({"internal": internal(inputs, settings, simulated)} if simulated else {}),
        **(
            {"release": release(inputs, settings, settings.causes.model)} if settings.causes else {}
        ),
    }
    return result | {"notes": why_negative(result)}


def _experience(seen: Experience, settings: Settings) -> Json:
    """What the experience-adjusted basis and the internal model rest on."""
    z = seen.posterior(settings.prior)
    # A size with no exposure takes the nearest's factor.
    edges = [0.0, *(2.0 ** ((a + b) // 2 + 1) for (a, _), (b, _) in pairwise(seen.by_size))]
    runs = groupby(zip(edges, seen.by_size, strict=True), lambda each: each[1][1])
    by_size = [{"from_amount": next(run)[0], "factor": factor} for factor, run in runs]
    return {
        "by": settings.capital.experience,
        "effective_deaths": seen.evidence[0],
        "effective_expected": seen.evidence[1],
        "level": z.mean,
        "by_size": by_size if len(by_size) > 1 else [],
        "by_cohort": {name: each.z for name, each in seen.by_cohort.items()},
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
