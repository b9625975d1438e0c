"""A seeded census of annuitants of any size, and the settings that go with it.

python benchmarks/books.py LIVES FOLDER    writes FOLDER/census.csv and FOLDER/settings.toml
"""

import sys
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from monitor.dates import DAYS_A_YEAR, to_day
from monitor.settings import parse_settings

START, AS_OF = date(2020, 1, 1), date(2024, 12, 31)
SCHEMES = [f"scheme-{number:02}" for number in range(1, 21)]


def settings_text(*, by_scheme: bool = True) -> str:
    """200 cohorts by sex, age band and scheme, or the default 10. The rest is default too."""
    cohorts = '\n[cohorts]\nby = ["sex", "age_band", "scheme"]\n' if by_scheme else ""
    return (
        f"start = {START}\n\n"
        '[basis]\nmale = "soa:2581"\nfemale = "soa:2582"\n\n'
        f"[census]\nextract_date = {AS_OF}\n{cohorts}"
    )


def write_settings(path: Path, *, by_scheme: bool = True) -> Path:
    path.write_text(settings_text(by_scheme=by_scheme))
    return path


def forces() -> np.ndarray:
    """The basis's yearly force of mortality, by sex (men first) and age."""
    basis = parse_settings(tomllib.loads(settings_text()), Path("benchmark")).basis
    return -np.log1p(-np.array([each.table.q[:, 0] for each in (basis.male, basis.female)]))


def census(lives: int, seed: int = 1) -> pl.DataFrame:
    """One policy for each life, as known on AS_OF. Deaths follow the basis."""
    random = np.random.default_rng(seed)
    first, last = to_day(START), to_day(AS_OF)
    female = random.random(lives) < 0.48
    # One life in five joins during the five years; the others retired before them.
    joins = random.random(lives) < 0.2
    watched_from = np.where(joins, random.integers(first, last, lives), first)
    age = np.where(joins, random.uniform(55, 70, lives), 55 + 47 * random.beta(1.8, 2.8, lives))
    retired_for = np.where(joins, 0, (age - 55) * random.uniform(0.5, 1, lives))
    died = watched_from + _days_to_death(age, female, random)
    left = watched_from + random.exponential(200 * DAYS_A_YEAR, lives)
    sizes = 1 / np.sqrt(np.arange(1, len(SCHEMES) + 1))
    scheme = random.choice(len(SCHEMES), lives, p=sizes / sizes.sum())
    return pl.DataFrame(
        {
            "policy_id": "P" + pl.Series(random.permutation(lives)).cast(pl.String).str.zfill(9),
            "birth_date": _dates(watched_from - age * DAYS_A_YEAR),
            "sex": pl.Series(["M", "F"]).gather(female.astype(np.int32)),
            "start_date": _dates(watched_from - retired_for * DAYS_A_YEAR),
            "end_date": _dates(np.where(left < np.minimum(died, last), left, np.nan)),
            "date_of_death": _dates(np.where(died < np.minimum(left, last + 1), died, np.nan)),
            "annual_amount": random.lognormal(8.5, 0.9, lives).round(2),
            "scheme": pl.Series(SCHEMES).gather(scheme),
        }
    )


def _days_to_death(age: np.ndarray, female: np.ndarray, random: np.random.Generator) -> np.ndarray:
    years = np.empty(len(age))
    for force, chosen in zip(forces(), (~female, female), strict=True):
        hazard, ages = np.append(0, force.cumsum()), np.arange(len(force) + 1)
        fatal = np.interp(age[chosen], ages, hazard) + random.exponential(size=chosen.sum())
        years[chosen] = np.interp(fatal, hazard, ages) - age[chosen]
    return years * DAYS_A_YEAR


def _dates(days: np.ndarray) -> pl.Series:
    return pl.Series(np.floor(days), nan_to_null=True).cast(pl.Int32).cast(pl.Date)


if __name__ == "__main__":
    folder = Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    census(int(sys.argv[1])).write_csv(folder / "census.csv")
    write_settings(folder / "settings.toml")
