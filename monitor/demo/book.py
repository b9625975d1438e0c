"""The demo's book: a simulated scheme in which one cohort starts to live longer."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from engine.arrays import Floats
from monitor.demo.records import events
from monitor.demo.scheme import Design, Fall, Scheme
from monitor.settings import Settings

MEMBERS = 30_000
FALL = Fall(date(2022, 1, 1), 0.7, range(80, 90))
FALLING = {"sex": "M", "age_band": "80-89"}
LAST_YEAR = 2024
MEDIAN_DELAY_DAYS = 14

SETTINGS = """\
start = 2019-01-01

[basis]
male = { table = "soa:2581", age_basis = "nearest" }   # 2012 IAM Basic
female = { table = "soa:2582", age_basis = "nearest" }

[amounts]
increase_day = "01-01"

[cohorts]
by = ["sex", "age_band"]
age_bands = [70, 80, 90]

[[detectors]]
name = "longevity"
rho = 0.75
omega = 1_000_000

[[detectors]]
name = "mortality"
rho = 1.25
omega = 1_000_000
"""


def forces_of(settings: Settings) -> Floats:
    """The basis's yearly force of mortality by sex and age, without any improvements."""
    tables = (settings.basis.male.table, settings.basis.female.table)
    return np.asarray(-np.log1p(-np.array([table.q[:, 0] for table in tables])))


def simulate(settings: Settings) -> pl.DataFrame:
    """Its facts in order of recording, up to the death of its last life."""
    design = Design(MEMBERS, start=settings.start, fall=FALL, median_delay_days=MEDIAN_DELAY_DAYS)
    return events(Scheme(design, forces_of(settings)))


def half_years(book: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """What the admin system sends every six months."""
    recorded = pl.col("recorded_at").cast(pl.Datetime("us"))
    dated = book.filter(recorded.dt.year() <= LAST_YEAR)
    for _, sent in dated.group_by(recorded.dt.truncate("6mo").alias("half"), maintain_order=True):
        yield sent
