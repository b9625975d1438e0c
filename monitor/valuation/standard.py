"""The standard formula on the basis, on experience, and with an updated shock."""

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np
import polars as pl

from engine.capital.payments import YEARS
from engine.capital.regimes import Regime, updated_shock
from engine.capital.standard import StandardCapital, best_estimates, run_off, standard_capital
from monitor.settings import Settings
from monitor.valuation.benefits import Benefits
from monitor.valuation.inputs import Inputs, Json
from monitor.valuation.pieces import Levels, Piece
from monitor.valuation.portfolios import Builder


def valued(inputs: Inputs, settings: Settings, *, adjusted: bool) -> StandardCapital:
    return valuations(inputs, settings, [(adjusted, settings.capital.rules)])[0]


def valuations(
    inputs: Inputs,
    settings: Settings,
    asked: list[tuple[bool, Regime]],
    also: Callable[[Piece, pl.DataFrame], None] | None = None,
) -> list[StandardCapital]:
    """Each is adjusted for experience or not, under a regime.

    The book is built once for all, and for `also`, which is shown each piece and its points.
    """
    builder = Builder(inputs, settings)
    values, costs = np.full(len(asked), builder.certain_value()), np.zeros((len(asked), YEARS))
    for piece, points in builder.pieces():
        if also:
            also(piece, points)
        for adjusted in {adjusted for adjusted, _ in asked}:
            chosen = [n for n, each in enumerate(asked) if each[0] == adjusted]
            book = piece.at(builder.on_experience if adjusted else None)
            value, cost = run_off(book, [asked[n][1].longevity_shock for n in chosen])
            values[chosen] += value
            costs[chosen] += cost
    return [
        standard_capital(float(value), cost, settings.capital.discount, regime)
        for value, cost, (_, regime) in zip(values, costs, asked, strict=True)
    ]


def rises(
    inputs: Inputs, settings: Settings, changes: list[tuple[dict[str, str], float]]
) -> list[float]:
    """Of the best estimate, if one cohort at a time has the given share of the basis."""
    builder, found = Builder(inputs, settings), [0.0] * len(changes)
    rows = [np.array([not key or key == own for own in builder.keys]) for key, _ in changes]
    for piece, _ in builder.pieces() if changes else []:
        reached = [piece.reaching(each) for each in rows]
        wanted = np.unique(np.concatenate(reached))
        if not len(wanted):
            continue
        before = best_estimates(piece.only(wanted).at())
        for n, (entries, (_, level)) in enumerate(zip(reached, changes, strict=True)):
            if len(entries):
                after = best_estimates(
                    piece.only(entries).at(Levels(np.where(rows[n], level, 1.0)))
                )
                found[n] += float((after - before[np.searchsorted(wanted, entries)]).sum())
    return found


def standard(inputs: Inputs, settings: Settings) -> Json:
    regime = settings.capital.rules
    shock = updated_shock(regime.longevity_shock, settings.prior.beta, *inputs.experience.evidence)
    asked = [(False, regime), (True, regime), (False, replace(regime, longevity_shock=shock))]
    benefits = Benefits(inputs, regime)
    on_basis, adjusted, updated = valuations(inputs, settings, asked, benefits.add)
    return {
        "parameters": asdict(regime),
        **_shown(on_basis),
        **benefits.shown(on_basis.best_estimate),
        "experience_adjusted": _shown(adjusted),
        "updated_shock": {"shock": shock, **_shown(updated)["standard"]},
    }


def _shown(result: StandardCapital) -> Json:
    return {
        "best_estimate": result.best_estimate,
        "standard": {"scr": result.scr, "risk_margin": result.risk_margin},
    }
