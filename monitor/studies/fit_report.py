"""A fit as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.creditrisk.estimation.joint_mode import factor_modes
from monitor.studies.fit import Outcome

_CRITERIA = ("log_likelihood", "degrees_of_freedom", "aic", "bic", "dic")


def summary(outcome: Outcome) -> dict[str, Any]:
    model, fit, sample = outcome.model, outcome.fit, outcome.fit.sample
    last = model.years[-1]
    rates, weights = model.parameters.q(last)[:, 0], model.parameters.weights(last)[:, 0]
    cells = {
        (s, a): {"sex": sex, "age_group": group.label}
        for s, sex in enumerate(model.sexes)
        for a, group in enumerate(model.age_groups)
    }
    return {
        "method": model.method,
        "converged": model.converged,
        "max_rhat": model.max_rhat,
        "min_ess": model.min_ess,
        "draws": sample.size if sample else None,
        "years": [model.years[0], last],
        "parameters": fit.free_parameters,
        "cells_left_out": int((model.population == 0).sum()),
        "smoothing": fit.smoothing or None,
        "criteria": {name: getattr(fit.criteria, name) for name in _CRITERIA},
        "checks": [asdict(check) | {"passed": check.passed} for check in outcome.checks],
        "factors": _factors(outcome),
        "central": model.parameters.central,
        "rates": [
            cell | {"year": last} | _estimate(rates[:, s, a]) for (s, a), cell in cells.items()
        ],
        "weights": [
            cell | {"cause": cause, "year": last} | _estimate(weights[:, s, a, k])
            for (s, a), cell in cells.items()
            for k, cause in enumerate(model.causes)
        ],
    }


def _factors(outcome: Outcome) -> list[dict[str, Any]]:
    study, parameters = outcome.study, outcome.model.parameters
    expected = parameters.mean().expected_deaths(study.years, study.population)[0]
    deaths, expected = (each[..., 1:].sum(axis=(1, 2)) for each in (study.deaths, expected))
    values = factor_modes(deaths, expected, parameters.variance.mean(axis=0))
    return [
        {
            "cause": factor.name,
            "icd10": factor.icd10,
            "variance": _estimate(parameters.variance[:, k]),
            "realisations": [
                {"year": year, "value": float(values[t, k])}
                for t, year in enumerate(study.years)
                if study.population[t].any()
            ],
        }
        for k, factor in enumerate(study.factors)
    ]


def _estimate(draws: Floats) -> dict[str, Any]:
    """With the 5% and 95% quantiles, if there are draws."""
    interval = np.quantile(draws, [0.05, 0.95]).tolist() if len(draws) > 1 else None
    return {"mean": float(draws.mean()), "interval": interval}
