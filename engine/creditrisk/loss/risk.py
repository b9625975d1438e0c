"""Value at risk and expected shortfall, each on a grid that is fine enough for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.creditrisk.loss.distribution import Distribution, Method, loss_distribution
from engine.creditrisk.loss.policies import Policies

_FINE = 1e-4  # the unit and the rounding noise, over the quantile
_COARSE = 0.05  # the rounding noise over the standard deviation, which it then raises by 0.1%


@dataclass(frozen=True)
class Risk:
    quantile: float
    shortfall: float
    coarse: bool  # whether rounding may have moved these noticeably


def is_coarse(rounding: float, policies: Policies) -> bool:
    return rounding > _COARSE * math.sqrt(policies.variance)


def read_off(policies: Policies, found: Distribution, levels: Sequence[float]) -> dict[float, Risk]:
    coarse = is_coarse(found.rounding, policies)
    return {level: Risk(found.quantile(level), found.shortfall(level), coarse) for level in levels}


def refined(
    policies: Policies, found: Distribution, levels: Sequence[float], method: Method = "auto"
) -> dict[float, Risk]:
    """As `read_off`, but a rare, vast amount does not force its coarse unit on lower quantiles.

    Capping the amounts leaves the distribution below the cap as it was, and needs a shorter grid.
    """
    risks = read_off(policies, found, levels)
    if not found.rounding or policies.amount.min() < 0:
        return risks
    blur = found.unit * math.ceil(1 + found.rounding / found.unit)
    largest = policies.amount[policies.deaths > 0].max()
    caps = {
        level: cap
        for level, risk in risks.items()
        if blur > _FINE * risk.quantile and (cap := 2 * risk.quantile + 10 * blur) < largest / 2
    }
    if not caps:
        return risks
    cap = max(caps.values())
    capped = replace(policies, amount=np.minimum(policies.amount, cap))
    finer = refined(capped, loss_distribution(capped, method=method), list(caps), method)
    cut_off = float(policies.deaths @ (policies.amount - capped.amount))
    for level, risk in finer.items():
        if risk.quantile < 0.9 * cap:
            restored = cut_off / (1 - level) if level >= 0.5 else 0
            risks[level] = replace(risk, shortfall=risk.shortfall + restored)
        else:
            risks[level] = replace(risks[level], coarse=True)
    return risks
