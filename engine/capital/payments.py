"""An annuity's terms as weights on survival.

A payment between anniversaries is shared between the two, which takes deaths to fall evenly over
the year. Any annuity is then worth the sum over t of weight[t] times survival to year t, whether
that survival is a probability or a simulated life's 0 or 1.
"""

import numpy as np

from engine.arrays import Floats, kernel

YEARS = 150
FOR_LIFE = 12 * YEARS


@kernel
def payment_weights(
    terms: Floats, per_year: int, in_advance: bool, discount: Floats, first_rise: int = 12
) -> Floats:
    """The present value, for 1 a year, that hangs on being alive at each whole year from now.

    A row of `terms` is: the month at which payment starts, the last month that is guaranteed to a
    life that reaches that start, the last month paid, and the yearly rise. The first payments
    to have risen are those for periods that begin in the month `first_rise` or later.
    """
    weights = np.zeros((len(terms), YEARS + 1))
    step = 12 // per_year
    for row in range(len(terms)):
        start, guaranteed, last = int(terms[row, 0]), int(terms[row, 1]), int(terms[row, 2])
        for begins in range(start, FOR_LIFE - step, step):
            due = begins if in_advance else begins + step
            if due > last:
                break
            year, part = divmod(due, 12)
            value = discount[year] * (discount[year + 1] / discount[year]) ** (part / 12)
            value *= (1 + terms[row, 3]) ** ((begins + 12 - first_rise) // 12) / per_year
            year, part = divmod(start if due <= guaranteed else due, 12)
            weights[row, year] += value * (1 - part / 12)
            weights[row, year + 1] += value * part / 12
    return weights
