"""The strength of the smoothing priors (4.1), chosen by cross-validation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engine.arrays import Floats
from engine.creditrisk.estimation.observations import Observations
from engine.creditrisk.estimation.posterior import Posterior
from engine.inference.mode import Mode, Whitening, climb

FOLDS = 5
# Powers of ten above the default prior, which is the weakest that is tried.
_STRONGEST = 7.0
_STEPS = (2.0, 1.0, 0.5)
# A smaller gain in the held-out log likelihood is not worth a move.
_WORTHWHILE = 0.05


def cross_validate(posterior: Posterior, pilot: Mode) -> dict[str, float]:
    """Whole years are held out, since a bad winter strikes every age at once."""
    family = posterior.family
    names = ["alpha", "beta"]
    names += ["bend", "sharpness"] * family.estimate_trend + ["kappa"] * family.cohort
    scorer = _Scorer(posterior, pilot)

    def smoothing(powers: tuple[float, ...]) -> dict[str, float]:
        pairs = zip(names, powers, strict=True)
        return {name: posterior.smoothing[name] * 10**power for name, power in pairs}

    best = (0.0,) * len(names)
    scores = {best: scorer.held_out(smoothing(best))}
    for step in _STEPS:
        moved = True
        while moved:
            moved = False
            for axis, change in ((n, sign * step) for n in range(len(names)) for sign in (1, -1)):
                trial = (*best[:axis], best[axis] + change, *best[axis + 1 :])
                if trial not in scores and 0 <= trial[axis] <= _STRONGEST:
                    scores[trial] = scorer.held_out(smoothing(trial))
                    if scores[trial] > scores[best] + _WORTHWHILE:
                        best, moved = trial, True
    return smoothing(best)


class _Scorer:
    def __init__(self, posterior: Posterior, pilot: Mode) -> None:
        self._whole = posterior
        observed = posterior.data.deaths.any(axis=(1, 2, 3))
        folds = min(FOLDS, int(observed.sum()))
        fold_of = np.where(observed, observed.cumsum() % folds, -1)
        self._training = [_only(posterior.data, 1.0 * (fold_of != n)) for n in range(folds)]
        self._tests = [
            Posterior(_only(posterior.data, 1.0 * (fold_of == n)), posterior.family)
            for n in range(folds)
        ]
        self._points = [pilot.point] * folds
        self._information = (pilot.curvature - posterior.precision) * (1 - 1 / folds)

    def held_out(self, smoothing: Mapping[str, float]) -> float:
        fits = [Posterior(data, self._whole.family, smoothing) for data in self._training]
        # One preconditioner is near enough for every fold.
        whitening = Whitening.of(self._points[0], self._information + fits[0].precision)
        self._points = [
            climb(fit, replace(whitening, centre=point))[0]
            for fit, point in zip(fits, self._points, strict=True)
        ]
        return sum(map(Posterior.log_likelihood, self._tests, self._points))


def _only(data: Observations, years: Floats) -> Observations:
    kept = years[:, None, None]
    return replace(data, deaths=data.deaths * kept[..., None], population=data.population * kept)
