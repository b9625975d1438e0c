"""Birthdays as day numbers. 29 February falls on 1 March in other years."""

import numpy as np

from engine.arrays import Floats, Ints, kernel

_FIRST_YEAR = 1600
_JANUARIES = np.arange(str(_FIRST_YEAR), "10002", dtype="datetime64[Y]").astype("datetime64[M]")
_JANUARY_1 = _JANUARIES.astype("datetime64[D]").astype(np.int64)
_MARCH_1 = (_JANUARIES + 2).astype("datetime64[D]").astype(np.int64)
# A birthday is a fixed number of days after one of these, leap year or not.
_ANCHORS = np.column_stack([_JANUARY_1, _MARCH_1])


@kernel
def _year(day: int) -> int:
    """As an index into the tables above."""
    year = int((day - _JANUARY_1[0]) * (1 / 365.2425))
    if day < _JANUARY_1[year]:
        return year - 1
    return year + 1 if day >= _JANUARY_1[year + 1] else year


@kernel
def year_of(day: int) -> int:
    return _FIRST_YEAR + _year(day)


@kernel
def new_year(year: int) -> int:
    return int(_JANUARY_1[year - _FIRST_YEAR])


@kernel
def birthday(birth: int, age: int) -> int:
    year = _year(birth)
    half = int(birth >= _ANCHORS[year, 1])
    return int(_ANCHORS[year + age, half] + birth - _ANCHORS[year, half])


@kernel
def age_on(birth: int, day: int) -> int:
    """Age last birthday; 0 before birth, which only conflicting policies can bring about."""
    age = _year(day) - _year(birth)
    return max(0, age if birthday(birth, age) <= day else age - 1)


@kernel
def exact_age_on(birth: int, day: int) -> float:
    age = age_on(birth, day)
    last = birthday(birth, age)
    return age + max(0, day - last) / (birthday(birth, age + 1) - last)


@kernel
def ages_on(births: Ints, days: Ints) -> Ints:
    ages = np.empty_like(days)
    for life in range(len(days)):
        ages[life] = age_on(births[life], days[life])
    return ages


@kernel
def exact_ages_on(births: Ints, day: int) -> Floats:
    ages = np.empty(len(births))
    for life in range(len(births)):
        ages[life] = exact_age_on(births[life], day)
    return ages
