"""Normal priors of the form (4.1): near a centre, and near the next age group or cohort.

By default they are weak. They are there so that a cell with no deaths, or no population, takes
after its neighbours and stays finite.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from engine.arrays import Floats

ALPHA_CENTRE = -4.0
# Each factor's standard deviation is half-normal with this scale.
FACTOR_SCALE = 0.5
# By block: the standard deviation about the centre, and that of a step of five years of age.
_DEVIATIONS = {
    "alpha": (10.0, 2.0),
    "beta": (0.2, 0.05),  # a year, as is v
    "bend": (1.0, 0.5),
    "sharpness": (1.5, 1.0),
    "kappa": (0.2, 0.05),
    "u": (10.0, 2.0),
    "v": (0.2, 0.05),
}


def default_smoothing(group_width: float) -> dict[str, float]:
    """The paper's c for each block: the log prior has -c times the sum of squared steps."""
    return {name: 5 / group_width / (2 * step**2) for name, (_, step) in _DEVIATIONS.items()}


def precision(
    shape: tuple[int, int, int], knots: int, span: float, smoothing: Mapping[str, float]
) -> sparse.csr_array:
    """Over the blocks of `likelihood`, in their order. `shape` is sexes, age groups and causes."""
    sexes, groups, causes = shape

    def level(name: str, size: int) -> Floats:
        return np.eye(size) / (_DEVIATIONS[name][0] * _unit(name, span)) ** 2

    def chained(name: str, size: int = groups) -> sparse.csr_array:
        steps = np.diff(np.eye(size), axis=0) / _unit(name, span)
        within_sex = level(name, size) + 2 * smoothing[name] * steps.T @ steps
        return sparse.kron(np.eye(sexes), within_sex, format="csr")

    # Only differences between causes matter, so no cause is favoured by being the reference.
    contrasts = np.eye(causes) - 1 / causes
    blocks = [
        *map(chained, ("alpha", "beta", "bend", "sharpness")),
        chained("kappa", knots),
        *(sparse.kron(chained(name), contrasts) for name in "uv"),
        *(level(name, causes) for name in ("bend", "sharpness")),
        np.zeros((causes - 1, causes - 1)),
    ]
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(block) for block in blocks]))


def _unit(name: str, span: float) -> float:
    """Slopes are held as the change over all of the years."""
    return span if name in ("beta", "v") else 1.0
