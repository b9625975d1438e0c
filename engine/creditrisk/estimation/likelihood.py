"""The log of the likelihood (3.1), or of its Bernoulli variant, with its gradient.

Sex and age group are one axis here, the cell. Time runs from -1/2 to 1/2, and each trend is
scaled to do likewise, so that a level and a slope mean the same whatever the trend's shape.
That shape is the angle of (1 + bend * time, sharpness * time): the paper's arctangent, in
coordinates that data can tell apart. See `posterior.Posterior.parameters` for the way back.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints, kernel

# The blocks of the vector of all parameters, in order.
ALPHA, BETA, BEND, SHARPNESS, KAPPA, U, V, CAUSE_BEND, CAUSE_SHARPNESS, SPREAD = range(10)
LEAST_VARIANCE = 1e-14
# sharpness = softplus(its parameter) + NO_CLIFF * bend^2. With less, a trend could do nearly all
# of its falling in a year or two, within the data or after it.
NO_CLIFF = 0.25
_LOG_2 = math.log(2)


class Table(NamedTuple):
    deaths: Floats  # [year, cell, cause]
    exposure: Floats  # [year, cell]
    time: Floats  # [year]
    knots: Ints  # [year, cell, 2]: the two cohort effects that a cell lies between
    knot_shares: Floats  # likewise; 0 if there are none
    noise: Floats  # [K]: a factor's variance is noise * sinh(spread)^2
    starts: Ints  # of each block, and the end
    shaped: bool  # whether trends differ in shape, and need its gradient
    bernoulli: bool
    # 0 integrates the factors out. 1 sets them to their mode (3.2), for fixed variances.
    shift: float


@kernel
def log_likelihood(table: Table, x: Floats, gradient: Floats) -> float:
    """Less the terms that hold no parameter. Adds to `gradient`."""
    years, cells, causes = table.deaths.shape
    at = table.starts
    trends = _trends(table.time, x[at[BEND] : at[KAPPA]], table.shaped)
    cause_trends = _trends(table.time, x[at[CAUSE_BEND] : at[SPREAD]], table.shaped)
    weights, scores = np.empty((cells, causes)), np.empty(causes)
    expected, log_q_slope = np.empty(cells), np.empty(cells)
    deaths_of, expected_of, factor = np.empty(causes), np.empty(causes), np.ones(causes)
    total = 0.0
    for t in range(years):
        for k in range(causes):
            deaths_of[k] = expected_of[k] = 0.0
        for c in range(cells):
            linear = x[at[ALPHA] + c] + x[at[BETA] + c] * trends[t, c, 0]
            for side in range(2):
                linear += x[table.knots[t, c, side]] * table.knot_shares[t, c, side]
            tail = math.exp(-abs(linear)) / 2
            q = tail if linear < 0 else 1 - tail
            log_q = linear - _LOG_2 if linear < 0 else math.log1p(-tail)
            log_q_slope[c] = 1.0 if linear < 0 else tail / q
            if table.bernoulli:
                survivors = table.exposure[t, c] - table.deaths[t, c, 0]
                total += survivors * (math.log1p(-tail) if linear < 0 else -linear - _LOG_2)
                # Not expected deaths, but what takes their place in the gradient.
                expected[c] = survivors * (tail / (1 - tail) if linear < 0 else q / (tail + 1e-300))
            else:
                expected[c] = table.exposure[t, c] * q
            top, scale = -math.inf, 0.0
            for k in range(causes):
                place = c * causes + k
                scores[k] = x[at[U] + place] + x[at[V] + place] * cause_trends[t, k, 0]
                top = max(top, scores[k])
            for k in range(causes):
                weights[c, k] = math.exp(scores[k] - top)
                scale += weights[c, k]
            log_rate, share = log_q - top - math.log(scale), 1 / scale
            for k in range(causes):
                weights[c, k] *= share
                total += table.deaths[t, c, k] * (log_rate + scores[k])
                deaths_of[k] += table.deaths[t, c, k]
                expected_of[k] += expected[c] * weights[c, k]

        total -= 0.0 if table.bernoulli else expected_of[0]
        for k in range(1, causes):
            spread, noise = x[at[SPREAD] + k - 1], table.noise[k - 1]
            variance = noise * math.sinh(spread) ** 2 + LEAST_VARIANCE
            if not variance < 1e12:
                return -math.inf
            value, factor[k], slope = _mixture(deaths_of[k], expected_of[k], variance, table.shift)
            total += value
            gradient[at[SPREAD] + k - 1] += slope * noise * math.sinh(2 * spread)

        for c in range(cells):
            surplus = 0.0
            for k in range(causes):
                scores[k] = table.deaths[t, c, k] - expected[c] * weights[c, k] * factor[k]
                surplus += scores[k]
            pull = surplus * log_q_slope[c]
            gradient[at[ALPHA] + c] += pull
            gradient[at[BETA] + c] += pull * trends[t, c, 0]
            for side in range(2):
                gradient[table.knots[t, c, side]] += pull * table.knot_shares[t, c, side]
            if table.shaped:
                gradient[at[BEND] + c] += pull * x[at[BETA] + c] * trends[t, c, 1]
                gradient[at[SHARPNESS] + c] += pull * x[at[BETA] + c] * trends[t, c, 2]
            for k in range(causes):
                place, pull = c * causes + k, scores[k] - weights[c, k] * surplus
                gradient[at[U] + place] += pull
                gradient[at[V] + place] += pull * cause_trends[t, k, 0]
                if table.shaped:
                    pull *= x[at[V] + place]
                    gradient[at[CAUSE_BEND] + k] += pull * cause_trends[t, k, 1]
                    gradient[at[CAUSE_SHARPNESS] + k] += pull * cause_trends[t, k, 2]
    return total


@kernel
def _trends(time: Floats, shapes: Floats, shaped: bool) -> Floats:
    """[year, trend, 3]: the trend, and its derivatives by the bend and by sharpness's parameter."""
    years, count = len(time), len(shapes) // 2
    trends = np.empty((years, count, 3))
    for n in range(count):
        if n and not shaped:
            for t in range(years):
                trends[t, n, 0] = trends[t, 0, 0]
            continue
        bend, raw = shapes[n], shapes[count + n]
        soft = max(raw, 0) + math.log1p(math.exp(-abs(raw)))
        sharpness = soft + NO_CLIFF * bend * bend + 1e-100
        for t in range(years):
            across, up = 1 + bend * time[t], sharpness * time[t]
            turn = time[t] / (across * across + up * up)
            trends[t, n, 0] = math.atan2(up, across)
            trends[t, n, 1] = (2 * NO_CLIFF * bend * across - up) * turn
            trends[t, n, 2] = across * turn * -math.expm1(-soft)
        rise = trends[-1, n, 0] - trends[0, n, 0] + 1e-300
        for part in range(3):
            mean, change = 0.0, trends[-1, n, part] - trends[0, n, part]
            for t in range(years):
                mean += trends[t, n, part] / years
            for t in range(years):
                moved = change * trends[t, n, 0] if part else 0.0
                trends[t, n, part] = (trends[t, n, part] - mean - moved) / rise
    return trends


@kernel
def _mixture(
    deaths: float, expected: float, variance: float, shift: float
) -> tuple[float, float, float]:
    """A factor's term in one year, its estimate, and the term's derivative by the variance.

    Written with Stirling's remainder, since the log gammas cancel as the variance nears 0.
    """
    shape = 1 / variance
    posterior_shape = max(shape + deaths - shift, 0.0)
    before, slope_before = _stirling_remainder(shape)
    after, slope_after = _stirling_remainder(shape + deaths)
    value = (shape + deaths - 0.5) * math.log1p(deaths * variance) - deaths + after - before
    value -= posterior_shape * math.log1p(expected * variance)
    gap = (deaths - expected) / (shape + expected)
    by_shape = math.log1p(max(gap, -1 + 1e-16)) - gap + deaths / (2 * shape * (shape + deaths))
    by_shape += slope_after - slope_before
    return value, posterior_shape / (shape + expected), -by_shape * shape * shape


@kernel
def _stirling_remainder(x: float) -> tuple[float, float]:
    """log Gamma(x) less (x - 1/2) log x - x + log(2 pi) / 2, and its derivative."""
    value = slope = 0.0
    while x < 12:
        step = math.log1p(1 / x)
        value += (x + 0.5) * step - 1
        slope += step - (x + 0.5) / (x * (x + 1))
        x += 1
    y = 1 / (x * x)
    value += (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y / 1680))) / x
    return value, slope - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))
