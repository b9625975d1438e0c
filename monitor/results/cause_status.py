"""What the status says of causes of death, and what to know before trusting it."""

from collections.abc import Iterator

import numpy as np

from engine.creditrisk.live import factor_posterior
from monitor.results.by_cause import Year
from monitor.results.reading import Json, Reading
from monitor.settings.causes import CauseModel

_CLEAR = 2.5  # standard deviations
_MATERIAL = 0.02
_PREDICTED = 0.9999
_FEW_CODED = 0.5
_ENOUGH_DEATHS = 20


def causes(reading: Reading) -> Json | None:
    if reading.settings.causes is None:
        return None
    model, credible = reading.settings.causes.model, reading.settings.reporting.credible_level
    return {
        "model": model.name,
        "converged": model.fitted.converged,
        "years": [_year(model, year, credible) for year in reading.years],
    }


def _year(model: CauseModel, year: Year, credible: float) -> Json:
    posteriors = [
        {"alpha": each.alpha, "beta": each.beta, "mean": each.mean}
        | {"credible_level": credible, "interval": list(each.interval(credible))}
        for each in year.posteriors
    ]
    total = year.expected.sum()
    rows = zip(model.causes, year.deaths, year.expected, [None, *posteriors], strict=True)
    return {
        "year": year.year,
        "coded_share": year.coded_share,
        "actual_to_expected": float(year.deaths.sum() / total) if total else None,
        "uncoded": year.uncoded,
        "unreadable": year.unreadable,
        "causes": [
            {"cause": cause, "deaths": int(deaths), "expected": float(expected), "factor": factor}
            for cause, deaths, expected, factor in rows
        ],
    }


def about_causes(reading: Reading) -> Iterator[tuple[str, str]]:
    if reading.settings.causes is None:
        return
    model = reading.settings.causes.model
    if not model.fitted.converged:
        yield (
            "model_not_converged",
            f"{model.name} is a fit that had not converged. Do not rely on results by cause, or "
            "on the one-year release.",
        )
    if unplaced := model.classifier.without_codes:
        yield (
            "model_without_codes",
            f"{model.name} has no plain ICD-10 range for {', '.join(unplaced)}, so only causes "
            "given by the model's own names can be read. Fit it from a file with an icd10 column.",
        )
    if (share := _outside(reading, model)) > _MATERIAL:
        yield (
            "lives_outside_model",
            f"About {share:.0%} of expected deaths are of a sex or age that {model.name} was not "
            "fitted to. They take the nearest weights.",
        )
    if level := _general_level(reading, model):
        yield (
            "causes_carry_level",
            f"The book's deaths are {level:.0%} of those expected, which the factors' ordinary "
            "swings do not explain. Factors and detectors by cause compare with the basis, so a "
            "general difference shows in every one. If it is general, allow for it with "
            "[training] or basis.multiplier.",
        )
    if strayed := ", ".join(_strayed(reading, model)):
        yield (
            "factor_beyond_model",
            f"Deaths from some causes are further from expected than the model allows: {strayed}. "
            "Their factors are held near 1 by the model's variance, and understate the difference.",
        )
    for year in reversed(reading.years):
        if year.deaths.sum() + year.uncoded + year.unreadable >= _ENOUGH_DEATHS:
            if (coded := year.coded_share or 0) < _FEW_CODED:
                yield (
                    "few_causes",
                    f"{coded:.0%} of the deaths in {year.year} have a cause that can be read. "
                    "Factors and detectors by cause learn from those alone.",
                )
            break


def _general_level(reading: Reading, model: CauseModel) -> float | None:
    """Actual over expected deaths, if it is clearly not 1."""
    whole = reading.cohorts[0]
    if not (coded := sum(float(year.expected.sum()) for year in reading.years)):
        return None
    shared = sum(float(model.variances @ year.expected[1:] ** 2) for year in reading.years)
    chance = float(whole.series.seen.expected @ whole.series.dispersion)
    deviation = (chance / whole.expected**2 + shared / coded**2) ** 0.5
    level = whole.deaths / whole.expected
    return level if abs(level - 1) > max(_CLEAR * deviation, _MATERIAL) else None


def _strayed(reading: Reading, model: CauseModel) -> Iterator[str]:
    """Factors of the last two years whose evidence is far out in what the prior predicts."""
    for year in reading.years[-2:]:
        for k, variance in enumerate(model.variances, 1):
            prior, posterior = factor_posterior(variance, 0, 0), year.posteriors[k - 1]
            deaths, expected = posterior.alpha - prior.alpha, posterior.beta - prior.beta
            if expected > 0:
                lower, upper = prior.forecast(expected).interval(_PREDICTED)
                if not lower <= round(deaths) <= upper:
                    level = year.deaths[k] / year.expected[k]
                    yield f"{model.causes[k]} at {level:.0%} in {year.year}"


def _outside(reading: Reading, model: CauseModel) -> float:
    """The share of expected deaths that lie beyond what the model was fitted to."""
    by_cell = np.zeros(len(model.is_fitted))
    for part in reading.book.parts:
        for cell, daily in part.mix.items():
            by_cell[cell] += daily[reading.book.start :].sum(dtype=np.float64)
    return float(by_cell[~model.is_fitted].sum() / max(by_cell.sum(), 1))
