"""The one-period distribution of a book, as a result that can be printed or published."""

import logging
import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from engine.arrays import Floats
from engine.creditrisk.loss.distribution import Distribution, Inexact, Method, loss_distribution
from engine.creditrisk.loss.joint import joint_distribution
from engine.creditrisk.loss.poisson_error import bernoulli_standard_deviation, total_variation_bound
from engine.creditrisk.loss.policies import Policies
from engine.creditrisk.loss.risk import read_off, refined
from monitor.errors import InputError
from monitor.sheets.writing import writing
from monitor.studies.loss_file import LossFile

log = logging.getLogger(__name__)

_LEAST_WRITTEN = 1e-16


def summarise(
    policies: Policies,
    levels: Mapping[str, float],
    unit: float | None = None,
    method: Method = "auto",
) -> tuple[dict[str, Any], Distribution]:
    """`levels` maps the result's keys to probabilities. Raises ValueError or Inexact."""
    spread = math.sqrt(policies.variance)
    with ThreadPoolExecutor(1) as thread:
        poisson_error = thread.submit(_poisson_error, policies)
        found = loss_distribution(policies, unit, method)
    wanted = list(levels.values())
    risks = read_off(policies, found, wanted) if unit else refined(policies, found, wanted, method)
    summary = {
        "mean": policies.mean,
        "standard_deviation": spread,
        "quantiles": {key: risks[level].quantile for key, level in levels.items()},
        "expected_shortfall": {key: risks[level].shortfall for key, level in levels.items()},
        "expected_deaths": float(policies.deaths.sum()),
        "poisson_error": poisson_error.result(),
        "grid": {
            "unit": found.unit,
            "points": len(found.mass),
            "rounding_standard_deviation": found.rounding,
            "coarse": any(risk.coarse for risk in risks.values()),
            "method": "panjer" if method == "panjer" else "fft",
            "disagreement": found.disagreement,
        },
    }
    return summary, found


def _poisson_error(policies: Policies) -> dict[str, float]:
    return {
        "total_variation_bound": total_variation_bound(policies),
        "bernoulli_standard_deviation": bernoulli_standard_deviation(policies),
    }


def study(
    file: LossFile,
    levels: Mapping[str, float],
    unit: float | None,
    method: Method,
    output: Path | None,
) -> dict[str, Any]:
    policies, second = file.policies, file.second
    result, found = summarise(policies, levels, unit, method)
    if second is not None:
        other = replace(policies, amount=second)
        spread = math.sqrt(policies.variance * other.variance)
        result["amount_2"] = summarise(other, levels, unit, method)[0]
        result["correlation"] = policies.covariance(second) / spread if spread else None
    if any(each["grid"]["coarse"] for each in (result, result.get("amount_2", result))):
        log.warning("Rounding to the unit has widened the distribution; give a smaller --unit")
    if output and second is None:
        write_distribution(output, {"amount": found.values}, found.mass)
    elif output and second is not None:
        joint = joint_distribution(policies, second, method)
        if joint.coarse:
            log.warning("Rounding has widened the joint distribution in %s", output)
        x, y = np.meshgrid(joint.first, joint.second, indexing="ij")
        write_distribution(output, {"amount": x.ravel(), "amount_2": y.ravel()}, joint.mass.ravel())
    return result | {"rows": file.rows}


def write_distribution(path: Path, totals: dict[str, Floats], mass: Floats) -> None:
    table = pl.DataFrame(totals).select(pl.all().round_sig_figs(15), probability=mass)
    with writing(path), path.open("wb") as file:
        table.filter(pl.col("probability") >= _LEAST_WRITTEN).write_csv(file)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turns the engine's refusals into errors about this file."""
    try:
        yield
    except (ValueError, Inexact) as error:
        raise InputError(f"{path}: {error}") from error
