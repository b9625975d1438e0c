"""Each kind of basis, through the ledger and the valuation, against a day-by-day calculation."""

import math
from datetime import date, timedelta
from functools import cache

import pytest
from pymort import MortXML

from tests.support import naive
from tests.support.builders import policy, settings_with, status_of

BORN, ENTERED = date(1948, 9, 20), date(2019, 4, 10)
# A birthday, so that the years of the valuation are years of age.
AS_OF = date(2022, 9, 20)


@cache
def values(table_id, part=0):
    found = MortXML.from_id(table_id).Tables[part].Values["vals"].to_dict()
    return {
        (key[0] if part and isinstance(key, tuple) else key): value for key, value in found.items()
    }


def select(age, day):
    duration = naive.age_on(ENTERED, day)
    return (
        values(428)[naive.age_on(BORN, ENTERED), duration + 1]
        if duration < 15
        else values(428, 1)[age]
    )


def scale_mp(age, day):
    falls = (1 - values(3608)[age, min(year, 2035)] for year in range(2013, day.year + 1))
    return values(826)[age] * math.prod(falls)


KINDS = {
    "generational": (
        "soa:1578",
        lambda age, day: 1 - values(1578)[age + 1, 1948] / values(1578)[age, 1948],
    ),
    "select": ("soa:428", select),
    "rated": ({"table": "soa:826", "age_rating": -3}, lambda age, day: values(826)[age - 3]),
    "age nearest": (
        {"table": "soa:826", "age_basis": "nearest"},
        lambda age, day: 1 - math.sqrt((1 - values(826)[age]) * (1 - values(826)[age + 1])),
    ),
    "flat improvement": (
        {"table": "soa:826", "improvement": {"rate": 0.02, "base_year": 2021}},
        lambda age, day: values(826)[age] * 0.98 ** (day.year - 2021),
    ),
    "scale by age": (
        {"table": "soa:826", "improvement": {"scale": "soa:924", "base_year": 1994}},
        lambda age, day: values(826)[age] * (1 - values(924)[age]) ** (day.year - 1994),
    ),
    "scale by age and year": (
        {"table": "soa:826", "improvement": {"scale": "soa:3608", "base_year": 2012}},
        scale_mp,
    ),
    "law": (
        {"law": "logistic", "g": 2.005e-6, "h": 1.13},
        lambda age, day: 1 / (1 + 1 / (2.005e-6 * 1.13**age)),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_expected_deaths_forecast_and_value(kind):
    table, q = KINDS[kind]

    def force(first, last):
        days = [first + timedelta(n) for n in range((last - first).days)]
        return sum(-0.9 * math.log(1 - q(naive.age_on(BORN, day), day)) for day in days)

    book = [policy("p", birth_date=str(BORN), start_date=str(ENTERED), end_date="2042-09-20")]
    chosen = settings_with(basis={"male": table, "female": "soa:825", "multiplier": 0.9})
    result = status_of(book, str(AS_OF), chosen)
    whole, tomorrow = result["cohorts"][0], AS_OF + timedelta(1)
    assert whole["expected"] == pytest.approx(force(date(2020, 1, 1), tomorrow) / 365.25)
    next_year = force(tomorrow, tomorrow + timedelta(365)) / 365.25
    assert whole["forecast"]["expected"] == pytest.approx(1 - math.exp(-next_year))
    alive, value = 1.0, 0.0
    for year in range(2022, 2042):
        first, last = AS_OF.replace(year=year), AS_OF.replace(year=year + 1)
        alive *= math.exp(-force(first, last) / (last - first).days)
        value += alive / 1.03 ** (year - 2021)
    assert result["capital"]["best_estimate"] == pytest.approx(value)


def test_a_cohort_can_have_its_own_table_and_multiplier():
    chosen = settings_with(
        """
        [cohorts]
        by = ["scheme", "age_band"]
        [[basis.cohorts]]
        where = { scheme = "ill" }
        male = "soa:825"
        [[basis.cohorts]]
        where = { age_band = "80-89", sex = "M" }
        multiplier = 2
        [[basis.cohorts]]
        where = { age_band = "80-90" }
        """
    )
    book = [
        policy(name, birth_date="1940-01-02", attributes={"Scheme": name})
        for name in ("ill", "well")
    ]
    result = status_of(book, "2020-01-02", chosen)
    rates = [(1, "F", 79), (2, "F", 80), (1, "M", 79), (2, "M", 80)]
    assert [cohort["expected"] for cohort in result["cohorts"][1:]] == pytest.approx(
        [-times * math.log(1 - naive.table_q(sex, age)) / 365.25 for times, sex, age in rates]
    )
    assert "basis.cohorts[2] matches no cohort." in [
        notice["message"] for notice in result["notices"]
    ]


def test_an_age_beyond_every_table_is_still_valued():
    book = [policy("p", birth_date="1850-03-03")]
    chosen = settings_with(basis={"male": "soa:1501", "female": "soa:825"})
    p = (1 - values(1501)[119, 2007]) / 1.03
    assert status_of(book, "2021-01-01", chosen)["capital"]["best_estimate"] == pytest.approx(
        p / (1 - p)
    )
