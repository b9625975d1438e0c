"""One-year death probabilities by age."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats


class TableError(ValueError):
    """A table cannot be used; the message says why."""


@dataclass(frozen=True)
class LifeTable:
    """Rates for consecutive ages from `first_age`, all below 1.

    >>> table = LifeTable.from_rates("toy", 2, [0.1, 0.5, 1.0])
    >>> table.last_age, table.rates_by_age(6).tolist()
    (3, [0.1, 0.1, 0.1, 0.5, 0.5, 0.5])
    """

    name: str
    first_age: int
    q: Floats

    @classmethod
    def from_rates(cls, name: str, first_age: int, rates: list[float]) -> "LifeTable":
        """Check the rates, and end the table before the first q = 1, whose hazard is infinite."""
        for age, rate in enumerate(rates, first_age):
            if not 0 <= rate <= 1:
                raise TableError(f"the value at age {age} is {rate:g}, which is not a probability")
        usable = rates[: rates.index(1)] if 1 in rates else rates
        if (
            not usable
            or max(usable[max(0, 10 - first_age) : max(0, 51 - first_age)], default=0) > 0.3
        ):
            raise TableError("its values are too high to be death rates; are they survivors?")
        if usable[-1] == 0 or usable[-1] < np.median(usable):
            raise TableError(
                f"its last rate, {usable[-1]:g}, is too low to apply at all later ages; "
                "death rates should rise with age"
            )
        return cls(name, first_age, np.array(usable, dtype=np.float64))

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.q) - 1

    def rates_by_age(self, ages: int) -> Floats:
        """Rates for ages 0 to `ages - 1`. Outside the table the nearest rate applies."""
        return self.q[np.clip(np.arange(ages) - self.first_age, 0, len(self.q) - 1)]
