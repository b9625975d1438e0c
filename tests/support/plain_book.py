"""Level single-life annuities that die as the table says, but for a fall in one cohort."""

from datetime import date

import numpy as np
import polars as pl

from engine.tables.life_table import AGES
from monitor import facts
from monitor.book.grouping import SEXES
from monitor.dates import DAYS_A_YEAR, MICROSECONDS_A_DAY, to_day

LIVES = 60_000
FALL_FROM = date(2022, 1, 1)
FALL_TO = 0.7
FALLING = {"sex": "M", "age_band": "80-89"}
LAST_YEAR = 2024
MEDIAN_DELAY_DAYS = 14


def simulate(settings, lives=LIVES, seed=1):
    """Facts in order of recording. Deaths follow the basis, apart from the fall."""
    random = np.random.default_rng(seed)
    start = to_day(settings.start)
    sex = random.integers(0, 2, lives)
    birth = start - (random.triangular(62, 72, 96, lives) * DAYS_A_YEAR).astype(np.int64)
    tables = (settings.basis.male.table, settings.basis.female.table)
    hazard = -np.log1p(-np.array([table.q[:, 0] for table in tables])) / DAYS_A_YEAR

    death = np.zeros(lives, dtype=np.int64)
    remaining = random.exponential(size=lives)
    for day in range(start, to_day(date(LAST_YEAR + 1, 1, 1)), 7):
        age = np.minimum(((day + 3 - birth) / DAYS_A_YEAR).astype(np.int64), AGES - 1)
        fallen = (day >= to_day(FALL_FROM)) & (sex == 0) & (age // 10 == 8)
        daily = hazard[sex, age] * np.where(fallen, FALL_TO, 1.0)
        dying = (remaining >= 0) & (remaining < 7 * daily)
        death[dying] = day + (remaining[dying] / daily[dying]).astype(np.int64)
        remaining -= 7 * daily

    people = pl.DataFrame(
        {
            "id": [f"P{number:07d}" for number in range(lives)],
            "birth": birth,
            "gender": np.array(SEXES)[sex],
            "amount": np.round(random.lognormal(8.7, 0.7, lives)),
            "death": death,
        }
    )
    policies = facts.from_columns(
        people,
        type=pl.lit("policy"),
        recorded_at=pl.lit(start * MICROSECONDS_A_DAY),
        event_id="policy-" + pl.col("id"),
        life_id=pl.col("id"),
        policy_id=pl.col("id"),
        birth_date=pl.col("birth"),
        sex=pl.col("gender"),
        start_date=pl.lit(start),
        annual_amount=pl.col("amount"),
    )
    deaths = facts.from_columns(
        people.filter(pl.col("death") > 0).sort("death"),
        type=pl.lit("death"),
        recorded_at=pl.col("death") * MICROSECONDS_A_DAY,
        event_id="death-" + pl.col("id"),
        life_id=pl.col("id"),
        date_of_death=pl.col("death"),
    )
    return pl.concat([policies, deaths])


def reported_late(book, seed=1):
    """The same facts, with each death recorded some days or weeks after it happened."""
    days = np.random.default_rng(seed).lognormal(np.log(MEDIAN_DELAY_DAYS), 0.8, len(book))
    delay = pl.Series(days.astype(np.int64) * MICROSECONDS_A_DAY) * (book["type"] == "death")
    late = book.with_columns(pl.col("recorded_at") + delay)
    return late.sort("recorded_at", maintain_order=True)
