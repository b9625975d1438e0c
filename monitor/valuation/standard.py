"""The standard formula on the basis, on experience, and with an updated shock."""

from dataclasses import asdict, replace

import numpy as np

from engine.capital.payments import YEARS
from engine.capital.regimes import Regime, updated_shock
from engine.capital.standard import StandardCapital, run_off, standard_capital
from monitor.settings import Settings
from monitor.valuation.inputs import Inputs, Json
from monitor.valuation.portfolios import Builder


def valued(
    inputs: Inputs, settings: Settings, *, adjusted: bool, regime: Regime | None = None
) -> StandardCapital:
    builder, regime = (
        Builder(inputs, settings.basis, settings.capital),
        regime or settings.capital.rules,
    )
    best_estimate, shock_costs = builder.certain_value(), np.zeros(YEARS)
    for piece in builder.pieces(adjusted=adjusted):
        value, costs = run_off(piece, regime.longevity_shock)
        best_estimate, shock_costs = best_estimate + value, shock_costs + costs
    return standard_capital(best_estimate, shock_costs, settings.capital.discount, regime)


def standard(inputs: Inputs, settings: Settings) -> Json:
    regime = settings.capital.rules
    shock = updated_shock(regime.longevity_shock, settings.prior.beta, *inputs.experience.evidence)
    updated = valued(
        inputs, settings, adjusted=False, regime=replace(regime, longevity_shock=shock)
    )
    return {
        "parameters": asdict(regime),
        **_shown(valued(inputs, settings, adjusted=False)),
        "experience_adjusted": _shown(valued(inputs, settings, adjusted=True)),
        "updated_shock": {"shock": shock, **_shown(updated)["standard"]},
    }


def _shown(result: StandardCapital) -> Json:
    return {
        "best_estimate": result.best_estimate,
        "standard": {"scr": result.scr, "risk_margin": result.risk_margin},
    }
