"""A chart's two axes: where a value falls, from 0 to 1, and which values get a label."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Floats
from monitor.dates import to_date, to_day

_SUFFIXES = [(1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")]


@dataclass(frozen=True)
class Time:
    """Day d lasts from d to d + 1, and what is known at its end is drawn at d + 1."""

    first: int
    stop: int

    def place(self, days: ArrayLike) -> Floats:
        return np.asarray(np.clip((np.asarray(days) - self.first) / (self.stop - self.first), 0, 1))

    def ticks(self) -> list[tuple[int, str]]:
        if (length := self.stop - self.first) < 70:
            days = range(self.first, self.stop, -(-length // 4))
            return [(day, f"{to_date(day).day} {to_date(day):%b}") for day in days]
        first, last = to_date(self.first - 1), to_date(self.stop - 1)
        months = range(12 * first.year + first.month, 12 * last.year + last.month)
        for step in (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200):
            chosen = [date(m // 12, m % 12 + 1, 1) for m in months if m % step == 0]
            if len(chosen) <= (4 if step < 12 else 7):
                break
        return [(to_day(each), f"{each:%b %Y}" if step < 12 else str(each.year)) for each in chosen]


@dataclass(frozen=True)
class Scale:
    ticks: list[float]
    # By square roots, which keeps a low threshold in sight under a high peak.
    rooted: bool = False

    @classmethod
    def over(cls, low: float, high: float, least_step: float = 0.0) -> "Scale":
        step = _round_up(max((high - low) / 5, least_step) or abs(high) / 10 or 1)
        first = math.floor(low / step + 1e-9)
        last = max(math.ceil(high / step - 1e-9), first + 1)
        return cls([n * step for n in range(first, last + 1)])

    @classmethod
    def by_roots(cls, high: float) -> "Scale":
        top = cls.over(0, high).ticks[-1]
        below = [_round_up(top / part) for part in (40, 5)]
        return cls([0, *below, top], rooted=True)

    def place(self, values: ArrayLike) -> Floats:
        share = (np.asarray(values) - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return np.asarray(np.sqrt(np.maximum(share, 0)) if self.rooted else share)

    def label(self, value: float) -> str:
        largest = max(map(abs, self.ticks))
        unit, suffix = next((each for each in _SUFFIXES if largest >= max(each[0], 1e4)), (1, ""))
        return f"{value / unit:,.6g}{suffix}".replace("-", "\N{MINUS SIGN}") if value else "0"


def _round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= value * (1 - 1e-9))
