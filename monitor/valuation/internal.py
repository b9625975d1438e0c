"""The internal model: the book's run-off, simulated from the live posterior."""

import numpy as np
import polars as pl

from engine.arrays import Floats
from engine.capital import simulation
from engine.capital.cells import Cells, group
from engine.capital.internal import (
    Estimate,
    InternalCapital,
    fewest_scenarios,
    internal_capital,
    mean,
    mixed_quantile,
    quantile,
)
from engine.capital.simulation import Model, seeds_for
from engine.capital.standard import best_estimates
from engine.tables.life_table import AGES
from monitor.book.birthdays import ages_on
from monitor.settings import Settings
from monitor.settings.capital import Internal
from monitor.valuation.inputs import Inputs, Json
from monitor.valuation.portfolios import Builder

_KINDS = {
    "fixed": simulation.FIXED,
    "independent": simulation.INDEPENDENT,
    "correlated": simulation.CORRELATED,
    "random_walk": simulation.RANDOM_WALK,
}
_RULES = ["R1", "R2", "R3"]


def internal(inputs: Inputs, settings: Settings, asked: Internal) -> Json:
    z = inputs.experience.posterior(settings.prior)
    about = asked.model_dump(include={"model", "scenarios", "seed", "level", "horizon"}) | {
        "z": vars(z)
    }
    builder, nothing = Builder(inputs, settings), _shown(Estimate(0.0, 0.0))
    if not inputs.lives:
        parts = dict.fromkeys([*_RULES, "one_year", "trend", "diversifiable"], nothing)
        return about | parts | {"allocation": [], "by_scenario": None}
    piece, points = builder.whole()
    portfolio = piece.at(builder.by_size)
    # Each year of age has noise of its own in the random walk, so its cells are narrower.
    book = group(portfolio, fineness=2 if asked.model == "random_walk" else 1)
    model = Model(_KINDS[asked.model], z.alpha, z.beta, asked.trend, asked.trend_sd, asked.age_sd)
    found = internal_capital(
        book,
        model,
        asked.level,
        seeds_for(asked.seed, asked.scenarios),
        asked.horizon,
        asked.threads,
    )
    cells = _as_evidence(book.cells, inputs.experience.worth_of_a_death)
    one_year = simulation.after_one_year(
        cells, model, seeds_for(asked.seed, asked.scenarios, 1), asked.threads
    )
    on_basis = book.best_estimate
    if builder.by_size:
        # The run-off has mortality by size, but capital is what is needed above the basis.
        added = book.value - np.add.reduceat(best_estimates(piece.at()), book.entry)
        found, on_basis = _plus(found, added), on_basis - float(added.sum())
    return about | {
        **{
            name: _shown(rule)
            for name, rule in zip(_RULES, (found.r1, found.r2, found.r3), strict=True)
        },
        "one_year": _shown(quantile(one_year, asked.level).less(on_basis)),
        "trend": _shown(found.trend),
        "diversifiable": _shown(found.diversifiable),
        "allocation": _by_cohort(inputs, points[book.entry], found),
        "by_scenario": _by_scenario(builder, settings, asked),
    }


def _as_evidence(cells: Cells, worth_of_a_death: float) -> Cells:
    """Next year's deaths will move Z only as far as the past years' did."""
    if worth_of_a_death == 1:
        return cells
    simulated = float(cells.size @ cells.q[:, :, 0].sum(axis=1))
    worth = worth_of_a_death * (simulated + cells.other_deaths)
    return cells._replace(other_deaths=max(0.0, worth - simulated))


def _plus(found: InternalCapital, by_unit: Floats) -> InternalCapital:
    more = -float(by_unit.sum())
    return InternalCapital(
        found.r1.less(more),
        found.r2.less(more),
        found.r3.less(more),
        found.trend.less(more),
        found.diversifiable,
        found.allocation + by_unit,
        found.allocation_batches + by_unit,
    )


def _shown(estimate: Estimate, name: str = "capital") -> Json:
    return {name: estimate.value, "standard_error": estimate.standard_error}


def _by_cohort(inputs: Inputs, units: pl.DataFrame, found: InternalCapital) -> list[Json]:
    """A couple belongs to the cohort of its main life."""
    ages = ages_on(units["birth_date"].to_numpy(writable=True), np.full(len(units), inputs.day))
    bands = np.array(inputs.band_of_age)[np.minimum(ages, AGES - 1)]
    rows = units["group"].to_numpy() * (inputs.band_of_age[-1] + 1) + bands
    keys = [key for each in inputs.groups for key in each.keys]
    batches = np.array([np.bincount(rows, batch, len(keys)) for batch in found.allocation_batches])
    sums: dict[tuple[tuple[str, str], ...], Floats] = {}
    for row in np.unique(rows):
        key = tuple(keys[row].items())
        sums[key] = sums.get(key, 0) + batches[:, row]
    whole = found.r3.standard_error / (abs(found.r3.value) or 1)
    return [
        {"key": dict(key)}
        | _shown(
            Estimate(
                float(own.mean()),
                float(np.hypot(own.std(ddof=1) / len(own) ** 0.5, whole * own.mean())),
            )
        )
        for key, own in sums.items()
    ]


def _by_scenario(builder: Builder, settings: Settings, asked: Internal) -> Json | None:
    """The value of the book if each of the weighted tables is the true one, and if any may be."""
    weights = np.array(builder.inputs.experience.scenario_weights)
    if settings.scenarios is None:
        return None
    every, certain = settings.scenarios.all_of(settings.basis), builder.certain_value()
    size = max(asked.scenarios // len(every), fewest_scenarios(asked.level))
    samples = []
    for stream, scenario in enumerate(every, 2):
        cells = group(builder.as_it_stands(scenario.basis).whole()[0].at()).cells
        runs = simulation.run(
            cells,
            Model(simulation.FIXED, 1.0, 1.0),
            1,
            seeds_for(asked.seed, size, stream),
            asked.threads,
        )
        samples.append(certain + runs[:, simulation.VALUE])
    means, errors = np.array([[*vars(mean(sample)).values()] for sample in samples]).T
    variances = np.array([sample.var() for sample in samples])
    overall = float(weights @ means)
    return {
        "scenarios_each": size,
        "alone": [
            {"name": scenario.name, "weight": float(weight), "mean": _shown(mean(sample), "value")}
            | {
                "standard_deviation": _spread(sample),
                "quantile": _shown(quantile(sample, asked.level), "value"),
            }
            for scenario, weight, sample in zip(every, weights, samples, strict=True)
        ],
        "mixed": {
            "mean": _shown(Estimate(overall, float(np.hypot.reduce(weights * errors))), "value"),
            "standard_deviation": _mixed_spread(
                samples, weights, overall, float(weights @ (variances + (means - overall) ** 2))
            ),
            "quantile": _shown(mixed_quantile(samples, weights, asked.level), "value"),
        },
    }


def _spread(sample: Floats) -> Json:
    return _mixed_spread([sample], np.ones(1), float(sample.mean()), float(sample.var()))


def _mixed_spread(samples: list[Floats], weights: Floats, centre: float, variance: float) -> Json:
    errors = np.array([mean((sample - centre) ** 2).standard_error for sample in samples])
    spread = variance**0.5
    return _shown(
        Estimate(spread, float(np.hypot.reduce(weights * errors)) / (2 * spread or 1)), "value"
    )
