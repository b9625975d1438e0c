"""A stored model by cause, and simulated books whose deaths follow it."""

from dataclasses import replace

import numpy as np
import polars as pl

from monitor import facts
from monitor.dates import MICROSECONDS_A_DAY
from monitor.readers.batch import Batch
from monitor.runtimes.replay import replay
from monitor.studies.age_groups import AgeGroup
from monitor.studies.model_file import Factor, FittedModel, save_model
from tests.support.builders import settings_with
from tests.support.cause_models import known_model

START, DAYS = 18_262, 1461  # 2020 to 2023
LAST = START + DAYS - 1
CODES = np.array(["J18.9", "C34 lung", "i219"])
MODEL = FittedModel(
    known_model(groups=6),
    ("M", "F"),
    (*(AgeGroup(age, age + 4) for age in range(60, 85, 5)), AgeGroup(85, None)),
    (1990, 2019),
    (Factor("cancer", "C00-D48"), Factor("heart", "I00-I99")),
    np.ones((2, 2, 6)),
)


def causes_section(folder, **changes):
    save_model(replace(MODEL, **changes), folder / "fit.model")
    return f'[causes]\nmodel = "{folder / "fit.model"}"\n'


def detectors(promise="threshold = 7.0", rhos=(0.75, 1.3)):
    return "".join(
        f'[[detectors]]\nname = "{cause} {"down" if rho < 1 else "up"}"\n'
        f'cause = "{cause}"\nrho = {rho}\n{promise}\n'
        for cause in ("cancer", "heart")
        for rho in rhos
    )


def weights_at(sex, age, year):
    """Straight from the parameters, for years from 2020."""
    weights = MODEL.parameters.weights(np.arange(2020, 2026))[0]
    return weights[year - 2020, sex, np.clip((age - 60) // 5, 0, 5)]


def forces():
    """By sex and age, on the tests' basis."""
    basis = settings_with().basis
    return -np.log1p(-np.array([each.table.q[:, 0] for each in (basis.male, basis.female)]))


def simulate(lives, seed, levels=(1, 1, 1), changed=START):
    """A row for each life. From the day `changed`, each cause's force is times its level."""
    rng = np.random.default_rng(seed)
    sex, age = rng.integers(2, size=lives), rng.integers(70, 90, lives)
    # Born on 1 January, so that a life's rates hold for each calendar year.
    born = (2020 - age - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(int)
    died, cause, force = np.full(lives, np.inf), np.zeros(lives, int), forces()
    new_years = START + np.cumsum([0, 366, 365, 365, 365])
    edges = sorted({*new_years, changed})
    for first, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        past = np.searchsorted(new_years, first, "right") - 1
        daily = weights_at(sex, age + past, 2020 + past) * force[sex, age + past, None] / 365.25
        waits = rng.exponential(1 / (daily * (levels if first >= changed else 1)))
        dies = np.isinf(died) & (first + waits.min(axis=1) < stop)
        died[dies], cause[dies] = first + waits.min(axis=1)[dies], waits.argmin(axis=1)[dies]
    table = pl.DataFrame({"sex": sex, "born": born, "died": np.floor(died), "cause": CODES[cause]})
    table = table.with_columns(died=pl.col("died").cast(pl.Int64, strict=False))
    return table.with_columns(reported="died", luck=rng.random(lives)).with_row_index("life")


def coded(lives, share):
    """`share` is a number or an expression."""
    return lives.with_columns(cause=pl.when(pl.col("luck") < share).then("cause"))


def facts_of(lives, regions=1, last=LAST):
    shared = {"life_id": pl.col("life"), "event_id": pl.col("life"), "source": pl.lit("admin")}
    policies = facts.from_columns(
        lives,
        **shared,
        type=pl.lit("policy"),
        recorded_at=pl.lit((START - 1) * MICROSECONDS_A_DAY),
        policy_id=pl.col("life"),
        birth_date=pl.col("born"),
        sex=pl.when(pl.col("sex") == 1).then(pl.lit("F")).otherwise(pl.lit("M")),
        start_date=pl.lit(START),
        annual_amount=pl.lit(1.0),
        attributes=pl.format('{{"region":"{}"}}', pl.col("life") % regions),
    )
    deaths = facts.from_columns(
        lives.filter(pl.col("reported") <= last),
        **shared,
        type=pl.lit("death"),
        recorded_at=pl.col("reported") * MICROSECONDS_A_DAY,
        date_of_death=pl.col("died"),
        cause=pl.col("cause"),
    )
    return pl.concat([policies, deaths])


def read(lives, settings, regions=1, restarts=None, last=LAST):
    batches = [Batch(facts_of(lives, regions, last))]
    return replay(settings, batches, last, restarts=restarts).reading
