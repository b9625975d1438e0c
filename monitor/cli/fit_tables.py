"""A fit as tables for a terminal."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import Any

from monitor.cli.printing import print_table

_METHODS = {"mcmc": "MCMC", "map": "the joint mode (MAP)", "moments": "matching of moments"}
_CHECKS = {
    "covariances": "Variances and covariances",
    "cross_correlation": "No correlation between causes",
    "serial_correlation": "No serial correlation",
    "gamma_factors": "Factors are gamma",
    "factor_persistence": "Factors are new each year",
}
_LEADING = 3


def print_fit(fit: dict[str, Any]) -> None:
    _print_rates(fit)
    if fit["factors"]:
        print_table(
            "Factors",
            ["Cause", "ICD-10", "Standard deviation" + _ranged(fit), "Lowest", "Highest"],
            map(_factor, fit["factors"]),
        )
    if fit["checks"]:
        print_table(
            "Checks, against histories simulated from the fit",
            ["Assumption", "Tests", "Accepted", "Expected", "p", "Verdict"],
            map(_check, fit["checks"]),
        )
    criteria = fit["criteria"]
    scores = (
        f"{name.upper()} {criteria[name]:,.1f}" for name in ("aic", "bic", "dic") if criteria[name]
    )
    print(f"{', '.join(scores)}; {criteria['degrees_of_freedom']:,.0f} degrees of freedom.")
    if fit["smoothing"]:
        chosen = ", ".join(f"{name} {c:,.3g}" for name, c in fit["smoothing"].items())
        print(f"Smoothing by cross-validation: {chosen}.")
    for label, key in {"Rows set aside": "rejected", "Cells left out": "cells_left_out"}.items():
        if fit[key]:
            print(f"{label}: {fit[key]:,}.")
    first, last = fit["years"]
    print(
        f"{fit['parameters']:,} parameters fitted to {first}-{last} by {_METHODS[fit['method']]}."
    )
    verdict = "Converged" if fit["converged"] else "NOT CONVERGED, so do not rely on these figures"
    if fit["draws"]:
        print(
            f"{verdict}: R-hat {fit['max_rhat'] or math.inf:.4f}, least effective sample size "
            f"{fit['min_ess']:,.0f} of {fit['draws']:,} draws."
        )
    elif not fit["converged"]:
        print(f"{verdict}.")


def _print_rates(fit: dict[str, Any]) -> None:
    rows = [
        [f"{rate['sex']} {rate['age_group']}", _with_interval(rate, "{:.5f}".format)]
        for rate in fit["rates"]
    ]
    headings = ["Group", ("Rate" if fit["central"] else "Probability") + _ranged(fit)]
    if len(fit["factors"]) > 1 or any(0.001 < w["mean"] < 0.999 for w in fit["weights"]):
        headings.append("Leading causes")
        cells = groupby(fit["weights"], lambda weight: (weight["sex"], weight["age_group"]))
        for row, (_, weights) in zip(rows, cells, strict=True):
            leading = sorted(weights, key=lambda weight: -weight["mean"])[:_LEADING]
            row.append(", ".join(f"{each['cause']} {each['mean']:.1%}" for each in leading))
    print_table(f"Fitted mortality in {fit['years'][1]}", headings, rows, numeric=False)


def _ranged(fit: dict[str, Any]) -> str:
    return "\n(90% interval)" if fit["draws"] else ""


def _factor(factor: dict[str, Any]) -> list[str]:
    ranked = sorted(factor["realisations"], key=lambda each: each["value"])
    return [
        factor["cause"],
        factor["icd10"] or "",
        _with_interval(factor["variance"], lambda variance: f"{math.sqrt(variance):.3f}"),
        *("{value:.3f} in {year}".format(**each) for each in (ranked[0], ranked[-1])),
    ]


def _check(check: dict[str, Any]) -> list[str]:
    figures = ("{tests:,}", "{accepted:.1%}", "{expected:.1%}", "{p_value:.3f}")
    verdict = "holds" if check["passed"] else "REJECTED"
    return [_CHECKS[check["name"]], *(form.format(**check) for form in figures), verdict]


def _with_interval(estimate: dict[str, Any], form: Callable[[float], str]) -> str:
    mean, interval = form(estimate["mean"]), estimate["interval"]
    return f"{mean} ({'-'.join(map(form, interval))})" if interval else mean
