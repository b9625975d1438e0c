"""Fitting a study, with the refusals and warnings that go with it."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.creditrisk.estimation import fitting
from engine.creditrisk.estimation.observations import Family, Observations
from engine.creditrisk.estimation.validation import FEWEST_YEARS, Check, validate
from engine.inference.chains import CHAINS, LEAST_ESS, MOST_DIVERGENT, RHAT_BELOW, Sample
from monitor.errors import InputError
from monitor.studies.causes import Study
from monitor.studies.model_file import MOST_DRAWS, FittedModel, warn_of_loose_factors

log = logging.getLogger(__name__)

# A level and a slope, and one year more to show any variance.
_FEWEST_TO_FIT = 3
_ADRIFT = 0.05
_WEIGHT_ADRIFT = 0.02
_PLAIN = Family()
_CAVEATS = {
    "map": "the joint mode understates the factors' variances; use MCMC for capital",
    "moments": "moments take any misfit for a factor's variance; use MCMC for capital",
}


@dataclass(frozen=True)
class Outcome:
    study: Study
    fit: fitting.Fit
    model: FittedModel
    checks: list[Check]


def observations(study: Study) -> Observations:
    ages = np.array([group.middle for group in study.age_groups])
    return Observations(np.array(study.years, dtype=float), ages, study.deaths, study.population)


def fit_study(
    study: Study,
    family: Family = _PLAIN,
    method: fitting.Method = "mcmc",
    seed: int = 1,
    most_draws: int = fitting.MOST_DRAWS,
) -> Outcome:
    _inspect(study, family)
    study = _trimmed(study)
    data = observations(study)
    try:
        fit = fitting.fit(data, family, method, seed, most_draws, _report)
    except fitting.TooLarge as error:
        raise InputError(f"{error}; use fewer factors or ages") from error
    if method != "mcmc" and study.factors:
        log.info("note: %s", _CAVEATS[method])
    for k in fit.unsolved:
        log.warning(
            "%s varies too little for a joint mode, so its variance has the factor integrated out",
            study.factors[k].name,
        )
    model = FittedModel(
        fit.parameters.thinned(MOST_DRAWS),
        *(study.sexes, study.age_groups, study.years, study.factors, study.population),
        converged=fit.converged,
        method=method,
        max_rhat=_finite(fit.sample.max_rhat) if fit.sample else None,
        min_ess=fit.sample.min_ess if fit.sample else None,
    )
    warn_of_loose_factors(model)
    checks = validate(data, fit.parameters, np.random.default_rng(seed))
    if not checks:
        log.warning("the checks need an age group seen in all of %d years or more", FEWEST_YEARS)
    if any(check.name == "factor_persistence" and not check.passed for check in checks):
        _warn_if_adrift(study, model)
        _warn_of_drifting_weights(study, model)
    return Outcome(study, fit, model, checks)


def shortfall(fit: fitting.Fit) -> str:
    """Why a fit has not converged, and what to try."""
    if not (sample := fit.sample):
        return "the search for the mode did not settle; try --method mcmc, or a simpler model"
    if sample.mixed:
        return (
            f"{sample.divergences:,} of {sample.size:,} paths diverged, over the limit of "
            f"{MOST_DIVERGENT:.0%}; use more years, or a simpler model"
        )
    return (
        f"at the cap of {sample.size // CHAINS:,} draws a chain, R-hat is {sample.max_rhat:.3f} "
        f"(it should be under {RHAT_BELOW}) and the least effective sample size is "
        f"{sample.min_ess:,.0f} (at least {LEAST_ESS}); raise --max-draws, or use a simpler model"
    )


def _inspect(study: Study, family: Family) -> None:
    if (years := int(study.deaths.any(axis=(1, 2, 3)).sum())) < _FEWEST_TO_FIT:
        raise InputError(f"a fit needs deaths in at least {_FEWEST_TO_FIT} years, not {years}")
    deaths, population = study.deaths.sum(axis=(0, 3)), study.population.sum(axis=0)

    def named(cells: Any) -> str:
        labels = [f"{study.sexes[s]} {study.age_groups[a].label}" for s, a in np.argwhere(cells)]
        return ", ".join(labels[:4]) + (f" and {len(labels) - 4} more" if len(labels) > 4 else "")

    # The link cannot pass 1, nor can a central rate pass 2 if deaths fall evenly in the year.
    highest = population * (2 if family.bernoulli else 1)
    if (beyond := deaths > highest + 4 * np.sqrt(highest) + 2).any():
        raise InputError(
            f"deaths exceed the population for {named(beyond)}, which the model cannot hold; "
            "check the population's unit, or set --max-age"
        )
    if (unseen := population == 0).any():
        log.warning("nobody is observed for %s: rates there are only a guess", named(unseen))
    for factor, total in zip(study.factors, study.deaths.sum(axis=(0, 1, 2))[1:], strict=True):
        if not total:
            log.warning("%s has no deaths, so its variance is only the prior's", factor.name)


def _warn_if_adrift(study: Study, model: FittedModel) -> None:
    """Factors that persist can carry part of the trend, and a forecast starts without them."""
    last, actual = study.years[-1], study.deaths[-1].sum()
    fitted = (model.parameters.q(last).mean(axis=0) * study.population[-1]).sum()
    if abs(actual - fitted) > max(_ADRIFT * fitted, 3 * math.sqrt(fitted)):
        log.warning(
            "warning: deaths in %d are %s of the fitted trend's, and the factors persist from year "
            "to year, so forecasts may start at the wrong level; fit fewer years, or allow for "
            "changes of coding",
            *(last, f"{actual / fitted:.0%}"),
        )


def _warn_of_drifting_weights(study: Study, model: FittedModel) -> None:
    """The likelihood will bend a factor's trend to fit the causes that have no factor."""
    last, actual = study.years[-1], study.deaths[-1].sum(axis=(0, 1))
    fitted = model.parameters.expected_deaths(last, study.population[-1:]).sum(axis=(0, 1, 2, 3))
    deaths = max(actual.sum(), 1)
    for cause, seen, share in zip(
        model.causes, actual / deaths, fitted / fitted.sum(), strict=True
    ):
        if abs(seen - share) > max(_WEIGHT_ADRIFT, 4 * math.sqrt(share / deaths)):
            log.warning(
                "warning: %s had %s of the deaths in %d, and its fitted weight is %s. Factors "
                "have taken up part of the trend: give every large cause one, or fit fewer "
                "years, before the monitor or a forecast uses these weights",
                *(cause, f"{seen:.1%}", last, f"{share:.1%}"),
            )


def _trimmed(study: Study) -> Study:
    """Years at either end of which nothing is known are not fitted years."""
    known = np.flatnonzero(study.population.any(axis=(1, 2)))
    kept = slice(known[0], known[-1] + 1)
    return replace(
        study, years=study.years[kept], deaths=study.deaths[kept], population=study.population[kept]
    )


def _report(sample: Sample) -> None:
    log.info(
        "%s draws: R-hat %.3f, least effective sample size %.0f",
        *(f"{sample.size:,}", sample.max_rhat, sample.min_ess),
    )


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
