"""The joint distribution of two quantities that fall in with the same deaths."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.creditrisk.loss.distribution import Method, solve
from engine.creditrisk.loss.lattice import MOST_POINTS, Lattice, finest_lattice, in_units, pooled
from engine.creditrisk.loss.policies import Policies
from engine.creditrisk.loss.risk import is_coarse


@dataclass(frozen=True)
class Joint:
    mass: Floats  # first totals by second totals
    first: Floats
    second: Floats
    coarse: bool  # whether rounding has noticeably widened either
    disagreement: float | None


def joint_distribution(policies: Policies, second: Floats, method: Method = "auto") -> Joint:
    """Writes a pair (x, y) as the one number x * width + y, where the totals of y span `width`.

    Sums of such numbers can be read back as pairs, so both methods and their checks apply.
    """
    other = replace(policies, amount=second)
    side = math.isqrt(MOST_POINTS)
    # A quantity that needs few points leaves more for the other.
    rows = finest_lattice(policies, MOST_POINTS // len(finest_lattice(other, side).window))
    columns = finest_lattice(other, MOST_POINTS // len(rows.window))
    width = len(columns.window)
    x, x_up = in_units(np.where(policies.deaths > 0, policies.amount, 0), rows.unit)
    y, y_up = in_units(np.where(policies.deaths > 0, second, 0), columns.unit)
    # Each is rounded independently, which keeps the covariance.
    corners = [
        pooled((x + i) * width + y + j, policies.deaths * x_share * y_share, policies.shares)
        for i, x_share in enumerate((1 - x_up, x_up))
        for j, y_share in enumerate((1 - y_up, y_up))
    ]
    steps, deaths = (np.concatenate(parts) for parts in zip(*corners, strict=True))
    pairs = Lattice(*pooled(steps, np.ones(len(steps)), deaths), policies.sector_variances)
    start = rows.window.start * width + columns.window.start
    found = solve(pairs, range(start, start + len(rows.window) * width), method)
    return Joint(
        found.mass.reshape(-1, width),
        np.array(rows.window, dtype=np.float64) * rows.unit,
        np.array(columns.window, dtype=np.float64) * columns.unit,
        is_coarse(rows.rounding, policies) or is_coarse(columns.rounding, other),
        found.disagreement,
    )
