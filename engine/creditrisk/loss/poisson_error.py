"""How far Poisson deaths are from the truth that a life dies at most once.

In the exact model, given the factors, a life dies with probability q (w0 + w1 L1 + ...), or 1 if
that is more.
"""

import math

import numpy as np
from scipy.special import gammaincc

from engine.arrays import Floats
from engine.creditrisk.loss.policies import Policies


def total_variation_bound(policies: Policies) -> float:
    """No probability about the total differs between the two models by more than this.

    Given the factors, the number of deaths among policies of one amount is within
    sum(p^2) min(1, 1 / sum(p)) of Poisson (Barbour and Hall), and the bounds of the amounts add
    up. Cauchy's inequality splits the ratio by sector, which makes it linear in the factors.
    A policy with a random amount adds its own p^2 (Le Cam).

    >>> round(total_variation_bound(Policies(np.array([0.05]), np.ones(1), count=10_000)), 9)
    0.05
    """
    certain = np.broadcast_to(np.asarray(policies.probability) >= 1, policies.q.shape)
    deaths = policies.deaths * (policies.amount != 0)
    squares = deaths * policies.q * _second_moment(policies)
    group = np.unique(policies.amount, return_inverse=True)[1]
    fixed, ratios = deaths * certain, np.zeros(group.max(initial=-1) + 1)
    for shares in policies.shares.T:
        expected = fixed * shares
        means = np.bincount(group, expected)
        ratios += np.bincount(group, expected * policies.q * shares) / np.where(means > 0, means, 1)
        # Every sector only adds to it, and with many amounts the first is often enough.
        if (by_amount := np.minimum(ratios, np.bincount(group, squares * certain))).sum() >= 1:
            return 1.0
    highest = policies.q[deaths > 0].max(initial=0)
    bound = by_amount.sum() + squares[~certain].sum() + _chance_of_a_cap(policies, highest)
    return min(1.0, float(bound))


def excess_variance(policies: Policies) -> float:
    """What second deaths add to the total's variance, if no probability is capped at 1."""
    squares = policies.deaths * policies.q * _second_moment(policies)
    return float(squares @ (policies.amount * policies.over_outcomes(policies.amount)))


def bernoulli_standard_deviation(policies: Policies) -> float:
    return math.sqrt(max(policies.variance - excess_variance(policies), 0))


def _second_moment(policies: Policies) -> Floats:
    """Of w0 + w1 L1 + ..., for each row."""
    shares = policies.shares
    return np.asarray(1 + np.einsum("ik,ik,k->i", shares, shares, policies.sector_variances))


def _chance_of_a_cap(policies: Policies, highest_q: float) -> float:
    """No probability can pass 1 unless some factor passes 1 / q."""
    if not 0 < highest_q <= 1:
        return float(highest_q > 1)
    variances = policies.variances[(policies.variances > 0) & policies.weights.any(axis=0)]
    return float(gammaincc(1 / variances, 1 / (variances * highest_q)).sum())
