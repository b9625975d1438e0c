"""The value today of 1 due in each whole number of years."""

import numpy as np

from engine.arrays import Floats

YEARS = 152


def flat(interest: float) -> Floats:
    return np.asarray((1.0 + interest) ** -np.arange(YEARS), dtype=np.float64)


def from_spot_rates(maturities: Floats, rates: Floats) -> Floats:
    """Annually compounded. The forward rate is constant between points, and after the last.

    >>> from_spot_rates(np.array([2.0]), np.array([1.0]))[:4].round(9).tolist()
    [1.0, 0.5, 0.25, 0.125]
    """
    times = np.append(0, maturities)
    logs = np.append(0, -maturities * np.log1p(rates))
    years = np.arange(YEARS)
    last_forward = (logs[-1] - logs[-2]) / (times[-1] - times[-2])
    beyond = np.maximum(0, years - times[-1])
    return np.asarray(np.exp(np.interp(years, times, logs) + last_forward * beyond))
