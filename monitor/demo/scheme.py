"""A seeded pension scheme whose true mortality is known.

It has tranches, yearly rises, spouses, deferred members, a gradient by amount and late reports.
Every life is drawn to its end, so the scheme can be looked at on any day. Nothing here uses the
monitor's own counting or valuation, so that it can be a check on both.
"""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints
from monitor.dates import DAYS_A_YEAR, to_day

TRANCHES = ["MAIN", "EARLY", "MINIMUM"]
SPOUSE_SHARE = 0.5
_USUAL_PENSION = 6000.0
_RETIREMENT_AGE = 65
_LONGEST_DELAY = 365
_YEARS_VALUED = 100


class Fall(NamedTuple):
    """A lasting change in the mortality of men of some ages."""

    since: date
    level: float
    ages: range


@dataclass(frozen=True)
class Design:
    members: int
    seed: int = 1
    start: date = date(2015, 1, 1)
    # On each 1 January.
    rise: float = 0.03
    # Mortality goes as the pension to the power of minus this.
    gradient: float = 0.2
    # Whether the gradient fades with age, from twice that at 60 to nothing at 100.
    fades: bool = False
    level: float = 1.0
    fall: Fall | None = None
    # The standard deviation of a pension's logarithm.
    spread: float = 1.0
    # Shares of the members.
    deferred: float = 0.15
    married: float = 0.6
    most_tranches: int = 3
    median_delay_days: float = 20


class Scheme:
    """`members` has a row for each member, and `tranches` one for each part of a pension.

    Dates are day numbers, and pensions are in the money of the start. A spouse is drawn for every
    member, and counts only where `married`.
    """

    def __init__(self, design: Design, forces: Floats) -> None:
        """`forces` are the table's yearly forces of mortality, by sex (men first) and age."""
        self.design, self._forces = design, forces
        self.start, count = to_day(design.start), design.members
        random = np.random.default_rng(design.seed)
        female = (random.random(count) < 0.4).astype(np.int64)
        deferred = random.random(count) < design.deferred
        age = np.where(
            deferred, random.uniform(45, 64.9, count), random.triangular(62, 72, 96, count)
        )
        born = self.start - (age * DAYS_A_YEAR).astype(np.int64)
        retires = born + int(_RETIREMENT_AGE * DAYS_A_YEAR)
        early = random.uniform(0, 7 * DAYS_A_YEAR, count).astype(np.int64)
        pension = _USUAL_PENSION * random.lognormal(0.15 - 0.4 * female, design.spread)
        gap = (3 - 6 * female + random.normal(0, 3, count)) * DAYS_A_YEAR
        spouse_born = born + gap.astype(np.int64)
        died = self._deaths(female, born, pension, random)
        spouse_died = self._deaths(1 - female, spouse_born, pension * SPOUSE_SHARE, random)
        self.members = pl.DataFrame(
            {
                "id": "M" + pl.Series(np.arange(count)).cast(pl.String).str.zfill(7),
                "female": female,
                "born": born,
                "normal_retirement": retires,
                "retires": np.where(deferred, retires, np.minimum(retires - early, self.start)),
                "pension": pension,
                "died": died,
                "notified": died + self._delays(random),
                "married": random.random(count) < design.married,
                "spouse_born": spouse_born,
                "spouse_died": spouse_died,
                "spouse_notified": spouse_died + self._delays(random),
            }
        )
        parts = random.integers(1, design.most_tranches + 1, count)
        owner = np.repeat(np.arange(count), parts)
        sizes = random.uniform(0.2, 1, len(owner))
        self.tranches = self.members[owner].with_columns(
            tranche=pl.Series(TRANCHES).gather(
                np.arange(len(owner)) - (parts.cumsum() - parts)[owner]
            ),
            pension=pension[owner] * sizes / np.bincount(owner, sizes)[owner],
        )

    @property
    def survivors(self) -> pl.DataFrame:
        """The spouses who outlive their members, as members. They come on record at `known`."""
        return self.members.filter("married", pl.col("spouse_died") > pl.col("died")).select(
            id=pl.col("id") + "S",
            female=1 - pl.col("female"),
            born="spouse_born",
            retires=pl.col("died") + 1,
            pension=pl.col("pension") * SPOUSE_SHARE,
            died="spouse_died",
            notified=pl.max_horizontal("spouse_notified", "notified"),
            known="notified",
            tranche=pl.lit(TRANCHES[0]),
        )

    def risen(self, pension: pl.Expr, day: pl.Expr) -> pl.Expr:
        """What is paid on a day, to the penny."""
        rises = day.cast(pl.Int32).cast(pl.Date).dt.year() - self.design.start.year
        return (pension * (1 + self.design.rise) ** rises).round(2)

    def true_value(self, year: int, interest: float) -> float:
        """Of all that is owed at a year's end, paid yearly in arrears, on the true mortality."""
        day = to_day(date(year, 12, 31))
        female, born, pension, died, retires, married, spouse_born, spouse_died = (
            self.members[name].to_numpy()
            for name in (
                *("female", "born", "pension", "died", "retires"),
                *("married", "spouse_born", "spouse_died"),
            )
        )
        member, spouse = 1.0 * (died > day), 1.0 * (married & (spouse_died > day))
        # Payments start on the first whole month of retirement, and follow a year apart.
        waiting = np.ceil(np.maximum(retires - day, 0) / DAYS_A_YEAR * 12) / 12
        own_timing, value, rise = waiting % 1, 0.0, 1 + self.design.rise
        for ahead in range(_YEARS_VALUED):
            now, before = day + ahead * DAYS_A_YEAR, member
            member = member * self._living_a_year(female, born, pension, now)
            spouse = spouse * self._living_a_year(
                1 - female, spouse_born, pension * SPOUSE_SHARE, now
            )
            part = np.where(own_timing > 0, own_timing, 1)
            paid = (ahead + part >= waiting + 1 - 1e-9) * (before + part * (member - before))
            worth = paid * (1 + interest) ** (1 - part) + SPOUSE_SHARE * spouse * (1 - member)
            value += float(pension @ worth) * (rise / (1 + interest)) ** (ahead + 1)
        return float(value * rise ** (year - self.design.start.year))

    def _force(self, female: Ints, age: Ints, pension: Floats, day: Floats) -> Floats:
        design, age = self.design, np.minimum(age, self._forces.shape[1] - 1)
        power = design.gradient * (np.clip((100 - age) / 20, 0, 2) if design.fades else 1)
        # The second factor makes the average over lives about 1.
        by_size = (pension / _USUAL_PENSION) ** -power * np.exp(-((power * design.spread) ** 2) / 2)
        force = self._forces[female, age] * by_size * design.level
        if fall := design.fall:
            is_of_age = (age >= fall.ages.start) & (age < fall.ages.stop)
            force *= np.where(
                (female == 0) & is_of_age & (day >= to_day(fall.since)), fall.level, 1
            )
        return np.asarray(force)

    def _living_a_year(self, female: Ints, born: Ints, pension: Floats, day: float) -> Floats:
        age, part = np.divmod((day - born) / DAYS_A_YEAR, 1)
        now, then = (
            self._force(female, age.astype(np.int64) + older, pension, np.full(len(born), day + 1))
            for older in (0, 1)
        )
        return np.asarray(np.exp(-(1 - part) * now - part * then))

    def _deaths(
        self, female: Ints, born: Ints, pension: Floats, random: np.random.Generator
    ) -> Ints:
        """Each life dies when its force has added up to an exponential draw."""
        left, day = random.exponential(size=len(born)), np.full(len(born), float(self.start))
        fall = to_day(self.design.fall.since) if self.design.fall else -np.inf
        alive = np.arange(len(born))
        while len(alive):
            now = day[alive]
            age = ((now - born[alive]) / DAYS_A_YEAR).astype(np.int64)
            until = born[alive] + (age + 1) * DAYS_A_YEAR
            until = np.where(now < fall, np.minimum(until, fall), until)
            daily = self._force(female[alive], age, pension[alive], now) / DAYS_A_YEAR
            fatal = now + left[alive] / daily
            day[alive] = np.minimum(fatal, until)
            left[alive] -= daily * (until - now)
            alive = alive[fatal > until]
        return np.asarray(np.floor(day), dtype=np.int64)

    def _delays(self, random: np.random.Generator) -> Ints:
        days = self.design.median_delay_days * random.lognormal(0, 0.8, self.design.members)
        return np.minimum(days.astype(np.int64), _LONGEST_DELAY)
