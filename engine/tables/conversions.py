"""Death probabilities from other measures of mortality. Arrays are [age, column]."""

import numpy as np

from engine.arrays import Floats

# With less exposure than this, an observed rate is mostly noise.
_LEAST_EXPOSURE = 50


def from_central_rates(m: Floats) -> Floats:
    """With constant force within each year of age, the force is m itself."""
    return _without_ragged_end(-np.expm1(-m))


def from_survivors(survivors: Floats) -> Floats:
    """Zeros mark ages without data as well as the end of life.

    >>> from_survivors(np.array([[0.0], [100], [80], [40], [0]]))[:, 0].round(9).tolist()
    [nan, 0.2, 0.5, nan, nan]
    """
    alive = np.where(survivors > 0, survivors, np.nan)
    following = np.vstack([alive[1:], np.full_like(alive[:1], np.nan)])
    return _without_ragged_end(1 - following / alive)


def from_observations(deaths: Floats, exposure: Floats) -> Floats:
    """Central exposure. Each column ends where the population first thins out."""
    enough = exposure >= _LEAST_EXPOSURE
    thinned = np.cumsum(~enough & (np.cumsum(enough, axis=0) > 0), axis=0) > 0
    return from_central_rates(deaths / np.where(enough & ~thinned, exposure, np.nan))


def _without_ragged_end(q: Floats) -> Floats:
    """The last rate applies for ever, so drop those that rounding or chance has brought low."""
    q = q.copy()
    for column in q.T:
        known = np.flatnonzero(~np.isnan(column))
        while len(known) > 1 and column[known[-1]] < 0.7 * column[known[-10:]].max():
            column[known[-1]], known = np.nan, known[:-1]
    return q
