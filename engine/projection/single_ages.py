"""From age groups to every age up to OLDEST, and back. The force is level in a year of age."""

from dataclasses import replace

import numpy as np
from scipy.special import exprel

from engine.arrays import Floats, Ints
from engine.projection.surfaces import OLDEST, Projection, ProjectionError, middles

# The yearly rise in the log odds of death past the data. Adult populations lie near 0.1.
SLOPE_LIMITS = (0.05, 0.15)
_SLOPE_AGES = 10


def single_ages(bands: Ints, rates: Floats) -> Floats:
    """[group, year] to [age from the first, year].

    The log odds of q are linear between the groups' middles, and past the last follow the line
    through the last ten years of age. They are set so that `over_bands` gives `rates` back.
    """
    ages, knots = np.arange(bands[0, 0], OLDEST + 1), middles(bands)
    between = np.column_stack([np.interp(ages, knots, unit) for unit in np.eye(len(knots))])
    top = max(2, int(np.count_nonzero(knots > knots[-1] - _SLOPE_AGES)))
    # An open group's own ages lie past its middle, so the line has to go through it.
    wide = bands[-1, 1] > bands[-1, 0]
    older, younger = ages > knots[-1], ages < knots[0]

    def spread(at_knots: Floats) -> Floats:
        odds = between @ at_knots
        slope, height = np.polyfit(knots[-top:] - knots[-1], at_knots[-top:], 1)
        rise = np.outer(ages[older] - knots[-1], np.clip(slope, *SLOPE_LIMITS))
        odds[older] = (at_knots[-1] if wide else height) + rise
        first_slope = (at_knots[1] - at_knots[0]) / (knots[1] - knots[0])
        odds[younger] += np.outer(ages[younger] - knots[0], first_slope)
        return np.asarray(np.logaddexp(0, odds))

    at_knots = wanted = _log_odds(rates)
    # Usually under 100 rounds. A very low open group can answer slowly, or overshoot a whole step.
    for _ in range(3000):
        forces = spread(at_knots)
        miss = wanted - _log_odds(over_bands(forces, int(ages[0]), bands))
        if np.abs(miss).max() < 1e-10:
            return forces
        at_knots = at_knots + miss / 2
    raise ProjectionError("its rates are too uneven from group to group to spread over single ages")


def _log_odds(forces: Floats) -> Floats:
    return np.asarray(np.log(np.expm1(forces)))


def over_bands(forces: Floats, first_age: int, bands: Ints) -> Floats:
    """Each band's central rate in the table's stationary population, as the monitor counts it.

    >>> over_bands(np.full((61, 1), 0.1), 60, np.array([[60, 64], [85, 150]])).round(9).tolist()
    [[0.1], [0.1]]
    """
    rates = []
    for first, last in bands:
        within = forces[np.minimum(np.arange(first, last + 1), OLDEST) - first_age]
        lived = np.exp(within - np.cumsum(within, axis=0)) * exprel(-within)
        rates.append((within * lived).sum(axis=0) / lived.sum(axis=0))
    return np.array(rates)


def group_of(bands: Ints, ages: Floats | Ints) -> Ints:
    """The last group that starts at or before each age."""
    return np.maximum(np.searchsorted(bands[:, 0], ages, side="right") - 1, 0)


def on_bands(projection: Projection, bands: Ints) -> Projection:
    """The same for other age groups. A draw keeps its ratio to the rate at the group's middle."""
    if np.array_equal(bands, projection.bands):
        return projection
    forces = single_ages(projection.bands, projection.rates)
    rates = over_bands(forces, int(projection.bands[0, 0]), bands)
    nearest, draws = group_of(projection.bands, middles(bands)), projection.draws
    if draws is not None:
        draws = draws[:, nearest] * (rates / projection.rates[nearest])
    return replace(projection, bands=bands, rates=rates, draws=draws)
