"""The three ways to fit, and the information criteria."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from engine.creditrisk.estimation.joint_mode import joint_mode
from engine.creditrisk.estimation.moments import match_moments
from engine.creditrisk.estimation.observations import Family, Observations
from engine.creditrisk.estimation.posterior import Posterior
from engine.creditrisk.estimation.smoothing import cross_validate
from engine.creditrisk.model import Parameters
from engine.inference.chains import Sample, sample
from engine.inference.mode import Mode, Whitening, find_mode

Method = Literal["mcmc", "map", "moments"]
MOST_DRAWS = 5000
# The preconditioner is a dense matrix.
MOST_PARAMETERS = 5000
_DRAWS_KEPT = 2000
_PLAIN = Family()


class TooLarge(ValueError):
    """The model has too many parameters."""


@dataclass(frozen=True)
class Criteria:
    """Of the model, not of the method: the likelihood is taken at the posterior's mode."""

    log_likelihood: float
    # The count of parameters, or the effective count where a prior does real work.
    degrees_of_freedom: float
    aic: float
    bic: float
    dic: float | None = None
    dic_degrees_of_freedom: float | None = None


@dataclass(frozen=True)
class Fit:
    parameters: Parameters  # one draw, unless by MCMC
    converged: bool
    free_parameters: int
    criteria: Criteria
    sample: Sample | None = None
    smoothing: dict[str, float] = field(default_factory=dict)  # as cross-validation chose it
    # Factors for which (3.3) had no root.
    unsolved: tuple[int, ...] = ()


def fit(
    data: Observations,
    family: Family = _PLAIN,
    method: Method = "mcmc",
    seed: int = 1,
    most_draws: int = MOST_DRAWS,
    report: Callable[[Sample], None] = lambda _: None,
) -> Fit:
    """`most_draws` caps each chain; `report` hears how they stand after each round."""
    if method == "moments" and family != _PLAIN:
        raise ValueError("matching of moments fits only the plain model")
    posterior, smoothing = Posterior(data, family), {}
    if posterior.size > MOST_PARAMETERS:
        raise TooLarge(
            f"the model has {posterior.size:,} parameters, and the limit is {MOST_PARAMETERS:,}"
        )
    moments = match_moments(data)
    mode = find_mode(posterior, posterior.point(moments))
    if family.bernoulli:
        smoothing = cross_validate(posterior, mode)
        posterior = Posterior(data, family, smoothing)
        mode = find_mode(posterior, mode.point)
    result = Fit(moments, True, posterior.size, _criteria(posterior, mode), smoothing=smoothing)
    if method == "moments":
        return result
    if method == "map":
        joint = joint_mode(posterior, mode)
        unsolved = tuple(k for k, solved in enumerate(joint.solved) if not solved)
        found = joint.found and mode.found
        return replace(result, parameters=joint.parameters, converged=found, unsolved=unsolved)

    # A spread's peak can be flat on top, though its sides are steep.
    whitening = Whitening.of(mode.point, mode.curvature + 2 * np.diag(posterior.spreads))
    drawn = sample(posterior, whitening, seed, most_draws, posterior.fold, report)
    points = drawn.draws.reshape(-1, posterior.size)
    points = points[np.linspace(0, len(points) - 1, min(len(points), _DRAWS_KEPT)).astype(int)]
    at_mean = -2 * posterior.log_likelihood(points.mean(axis=0))
    effective = float(-2 * posterior.log_likelihoods(points).mean() - at_mean)
    return replace(
        result,
        parameters=posterior.parameters(points),
        converged=drawn.converged,
        criteria=replace(
            result.criteria, dic=at_mean + 2 * effective, dic_degrees_of_freedom=effective
        ),
        sample=drawn,
    )


def _criteria(posterior: Posterior, mode: Mode) -> Criteria:
    freedom = float(posterior.size)
    if posterior.family != _PLAIN:
        freedom -= float(np.trace(np.linalg.solve(mode.curvature, posterior.precision.toarray())))
    data = posterior.data
    counts = (data.population > 0).sum() * (data.factors + data.deaths[..., 0].any())
    value = posterior.log_likelihood(mode.point)
    return Criteria(value, freedom, 2 * (freedom - value), freedom * math.log(counts) - 2 * value)
