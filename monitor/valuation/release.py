"""The distribution of what the next year's deaths release, under a fitted model by cause."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from engine.capital.portfolio import ON_FIRST, ON_SECOND
from engine.capital.standard import best_estimates
from engine.creditrisk.loss.distribution import Inexact
from engine.creditrisk.loss.lattice import round_unit
from engine.creditrisk.loss.policies import Policies
from engine.tables.life_table import AGES
from monitor.book.birthdays import ages_on
from monitor.dates import to_date
from monitor.settings import Settings
from monitor.settings.causes import CauseModel
from monitor.studies.loss import summarise
from monitor.valuation.inputs import NO_GROUP, Inputs, Json
from monitor.valuation.portfolios import Builder

QUANTITIES = ("annual_amount", "reserve")
_LEVELS = {"0.005": 0.005, "0.5": 0.5, "0.995": 0.995}
_YEAR = 365
_ROWS_AT_ONCE = 20_000


def release(inputs: Inputs, settings: Settings, model: CauseModel) -> Json | None:
    """Deaths follow the experience-adjusted basis. Reserves are those held on the basis."""
    if (lives := _lives(inputs, settings)) is None:
        return None
    middle = inputs.day + _YEAR // 2
    is_female = np.array([group.sex == "F" for group in inputs.groups])[lives["group"].to_numpy()]
    ages = ages_on(lives["birth_date"].to_numpy(writable=True), np.full(len(lives), middle))
    weights = model.weights(to_date(middle).year)[0][model.cells(is_female, ages), 1:]
    q, on_basis, count, spread = lives["q", "on_basis", "count", "spread"].to_numpy().T

    # Like lives are stored as their number, sum and sum of squares. All but one of them at one
    # amount, and that one at another, keep all three, and no amount falls below 0.
    several = np.flatnonzero(spread > 0)
    rows = np.append(np.arange(len(q)), several)
    others = np.maximum(count - 1, 1)
    scale = np.append(1 - spread / np.sqrt(others), (1 + spread * np.sqrt(others))[several])
    counts = np.append(count - (spread > 0), np.ones(len(several)))
    policies = Policies(q[rows], scale, weights[rows], model.variances, counts)

    result: Json = {"model_converged": model.fitted.converged}
    for name in QUANTITIES:
        amounts = lives[name].to_numpy()
        found = _summary(replace(policies, amount=amounts[rows] * np.maximum(scale, 0)))
        result[name] = found | {"mean_on_basis": math.fsum(on_basis * count * amounts)}
    return result


def _summary(policies: Policies) -> Json:
    """On a grid just fine enough. A failed check withholds these figures, and no others."""
    steps = max(2000, 30 * math.sqrt(policies.deaths.sum()))
    largest = np.abs(policies.amount[policies.deaths > 0]).max(initial=0)
    unit = round_unit(max(math.sqrt(policies.variance) / steps, largest / 20_000) or 1)
    try:
        return summarise(policies, _LEVELS, unit)[0]
    except (ValueError, Inexact) as error:
        return {"withheld": str(error)}


def _lives(inputs: Inputs, settings: Settings) -> pl.DataFrame | None:
    """A row for each life or set of like lives, with the mean of what a death would release."""
    pieces = inputs.points.filter(pl.col("group") != NO_GROUP).iter_slices(_ROWS_AT_ONCE)
    builders = (Builder(replace(inputs, points=piece), settings) for piece in pieces)
    if not (risks := [side for builder in builders for side in _sides(builder)]):
        return None
    same = pl.col("group", "birth_date", "on_basis", "q", "count", "spread").first()
    lives = pl.concat(risks).group_by("unit", "side", maintain_order=True)
    return lives.agg(same, pl.sum(*QUANTITIES))


def _sides(builder: Builder) -> Iterator[pl.DataFrame]:
    """Each annuity that hangs on a unit's first life, and then each that hangs on its second."""
    piece, points = builder.whole()
    book = piece.at()
    band_of_age = np.array(builder.inputs.band_of_age)
    # What is paid even if the life dies within the year is not released.
    at_risk = (best_estimates(book) - book.amount * book.weights[book.terms, 0]) / book.count
    amount, count = pl.col("amount"), pl.col("count")
    variance = pl.col("squares") * count / amount**2 - 1
    points = points.with_columns(
        annual_amount=pl.Series(book.amount)
        * (pl.col("end") >= builder.inputs.day + _YEAR)
        / count,
        spread=pl.when(count > 1, amount != 0, variance > 1e-12).then(variance.sqrt()).otherwise(0),
    )
    for side, kinds, other in (("", book.first, ON_SECOND), ("second_", book.second, ON_FIRST)):
        own = book.on != other
        group, born = points[f"{side}group", f"{side}birth_date"].filter(own)
        # The year spans two years of age.
        whole, part = np.divmod(book.age[kinds[own]], 1)
        ages = np.minimum(whole.astype(np.int64) + np.array([[0], [1]]), AGES - 1)
        q, years = book.q[book.table[kinds[own]], ages], np.array([1 - part, part])
        rows = group.to_numpy() * (band_of_age[-1] + 1) + band_of_age[ages]
        adjusted = builder.on_experience.applied(q, rows)
        living, likely = (((1 - each) ** years).prod(axis=0) for each in (q, adjusted))
        yield points.filter(own).select(
            *("unit", "count", "spread", "annual_amount"),
            side=pl.lit(side),
            group=group,
            birth_date=born,
            on_basis=1 - living,
            q=1 - likely,
            reserve=np.divide(at_risk[own], living, out=0 * living, where=living > 0),
        )
