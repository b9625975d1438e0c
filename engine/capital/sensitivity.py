"""What a change of mortality does to one pension (El Karoui, Loisel and Salhi, 2017)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from engine.arrays import Floats


@dataclass(frozen=True)
class Effect:
    value_change: float  # as a share of the value on the basis
    interest_margin: float  # the extra yearly return that would pay for it


def annuity_in_arrears(q: Floats, interest: float) -> float:
    """`q` is for each year from now.

    >>> annuity_in_arrears(np.array([0.5, 0.5]), 0.0)
    0.75
    """
    return float(np.cumprod((1 - q) / (1 + interest)).sum())


def effect_of(q: Floats, changed_q: Floats, interest: float) -> Effect:
    value, changed_q = annuity_in_arrears(q, interest), np.minimum(changed_q, 0.9999)
    margin = brentq(
        lambda extra: annuity_in_arrears(changed_q, interest + extra) - value, -0.8, 1e5
    )
    return Effect(annuity_in_arrears(changed_q, interest) / value - 1, float(margin))


def doubled_improvements(q: Floats, q_before: Floats) -> Floats:
    """`q` follows the life; `q_before` is last year's rate at each of the same ages."""
    return q * np.divide(q, q_before, out=np.ones(len(q)), where=q_before > 0)
