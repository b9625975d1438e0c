"""Mean deaths until a continuous-time CUSUM alarms, and the threshold for a given mean.

El Karoui, Loisel and Salhi (2017) give both through the scale function W of the process.
With m = threshold / |ln rho|, the mean is the integral of W over [0, m] for rho < 1, and
W(m)^2 / W'(m) less that integral for rho > 1.
"""

import math
from typing import Any

import mpmath
import scipy  # it loads optimize, which is slow, on first use

# W's series alternates, with terms up to exp(1.3 m / b): float64 loses every digit by m = 30.
_PRECISE = mpmath.mp.clone()
_PRECISE.dps = 120
# Beyond this, W's two leading exponentials leave out less than exp(-2 m).
_LONGEST_SERIES = 40

RHO_RANGE = (0.01, 100.0)
LARGEST_OMEGA = 1e15


def mean_deaths_to_alarm(rho: float, threshold: float, *, changed: bool) -> float:
    """From V = 0, with mortality at the basis or, if `changed`, at `rho` times the basis.

    >>> round(mean_deaths_to_alarm(0.5, 2.926113, changed=True), 2)
    7.12
    """
    log_rho = _PRECISE.log(rho)
    drift = (_PRECISE.mpf(rho) - 1) / (log_rho * (rho if changed else 1))
    barrier = threshold / abs(log_rho)
    if barrier <= _LONGEST_SERIES:
        scale, slope, integral = _by_series(barrier, drift)
    else:
        scale, slope, integral = _by_roots(barrier, drift, log_rho if changed else -log_rho)
    return float(integral if rho < 1 else scale**2 / slope - integral)


def solve_threshold(rho: float, omega: float) -> float:
    """The threshold at which false alarms come every `omega` deaths on average.

    >>> round(solve_threshold(0.85, 1000), 5)
    2.73771
    """
    if rho == 1 or not RHO_RANGE[0] <= rho <= RHO_RANGE[1]:
        raise ValueError(f"rho must be between {RHO_RANGE[0]:g} and {RHO_RANGE[1]:g}, and not 1")
    # Under one death's worth of evidence, an upward detector alarms at every death.
    lowest = math.log(rho) * (1 + 1e-9) if rho > 1 else -math.log(rho) * 1e-3
    least_omega = mean_deaths_to_alarm(rho, lowest, changed=False)
    if not least_omega < omega <= LARGEST_OMEGA:
        raise ValueError(
            f"omega must be above {least_omega:.3g} and at most {LARGEST_OMEGA:g} for rho = {rho:g}"
        )

    def excess(threshold: float) -> float:
        return math.log(mean_deaths_to_alarm(rho, threshold, changed=False) / omega)

    highest = lowest + 1
    while excess(highest) < 0:
        highest *= 2
    return float(scipy.optimize.brentq(excess, lowest, highest, xtol=1e-14))


def _by_series(barrier: Any, drift: Any) -> tuple[Any, Any, Any]:
    """W, W' and the integral of W, using drift * W'(x) = W(x) - W(x - 1)."""
    steps = [_scale(barrier - k, drift) for k in range(int(barrier) + 1)]
    slope = (steps[0] - (steps[1] if len(steps) > 1 else 0)) / drift
    return steps[0], slope, sum(drift * scale - 1 for scale in steps)


def _scale(x: Any, drift: Any) -> Any:
    spans = ((x - k) / drift for k in range(int(x) + 1))
    terms = ((-s) ** k / math.factorial(k) * _PRECISE.exp(s) for k, s in enumerate(spans))
    return sum(terms) / drift


def _by_roots(barrier: Any, drift: Any, root: Any) -> tuple[Any, Any, Any]:
    """The same from the real poles, 0 and `root`, of W's transform 1 / (drift s - 1 + e^-s)."""
    level = 1 / (drift - 1)
    growth = _PRECISE.exp(root * barrier) / (drift - _PRECISE.exp(-root))
    return level + growth, root * growth, level * barrier - level**2 / 2 + growth / root
