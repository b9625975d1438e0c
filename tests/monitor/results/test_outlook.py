"""Capital and the forecast for whole books."""

import math
from datetime import date, timedelta

import pytest

from tests.support import naive
from tests.support.builders import death, heartbeat, messy_book, policy, settings_with, status_of


def annuity(q_at, age, payments=90):
    alive, value = 1.0, 0.0
    for year in range(payments):
        alive *= 1 - q_at(age + year)
        value += alive / 1.03 ** (year + 1)
    return value


def test_a_book_at_65_gives_the_reference_figures():
    book = [policy(f"p{n}", birth_date="1955-01-01", annual_amount=n) for n in range(1, 5)]
    chosen = settings_with(basis={"male": "soa:2704", "female": "soa:825"})
    capital = status_of(book, "2020-01-01", chosen)["capital"]
    assert (capital["best_estimate"], *capital["standard"].values()) == pytest.approx(
        (150.8297, 8.8086, 8.3817), abs=5e-5
    )


def test_only_what_is_in_force_on_the_day_is_valued():
    born = {"birth_date": "1941-06-30", "annual_amount": 100}
    book = [
        policy("dies later", **born),
        death("dies later", "2021-07-01"),
        policy("three more payments", **born, end_date="2024-06-30"),
        policy("two more payments", **born, end_date="2024-06-29"),
        policy("dies that day", **born),
        death("dies that day", "2021-06-30"),
        policy("ends that day", **born, end_date="2021-06-30"),
        policy("sold later", **born, start_date="2021-07-01", recorded="2021-07-01"),
    ]
    chosen = settings_with(basis={"male": "soa:826", "female": "soa:825", "multiplier": 1.2})
    capital = status_of(book, "2021-06-30", chosen)["capital"]

    def value(shock):
        def q_at(age):
            return shock * (1 - (1 - naive.table_q("M", age)) ** 1.2)

        return 100 * sum(annuity(q_at, 80, payments) for payments in (90, 3, 2))

    assert (capital["lives"], capital["annual_amount"]) == (3, 300)
    assert capital["best_estimate"] == pytest.approx(value(1))
    assert capital["standard"]["scr"] == pytest.approx(value(0.8) - value(1))


def test_experience_adjusts_each_age_by_the_cohort_that_a_life_will_then_be_in():
    book = [policy("young", birth_date="1946-01-01"), policy("old", birth_date="1935-01-01")]
    chosen = settings_with("[prior]\nalpha = 1\nbeta = 1")
    result = status_of([*book, death("old", "2020-06-01")], "2021-01-01", chosen)
    level = {c["key"].get("age_band"): c["posterior"]["mean"] for c in result["cohorts"]}

    def q_at(age):
        return naive.table_q("M", age) * {7: level["70-79"], 8: level["80-89"]}.get(age // 10, 1)

    assert level["70-79"] < 1 < level["80-89"]
    adjusted = result["capital"]["experience_adjusted"]
    assert adjusted["best_estimate"] == pytest.approx(annuity(q_at, 75))


def test_the_forecast_follows_each_survivor_through_the_next_year():
    book, as_of = messy_book(150), date(2021, 3, 31)
    policies, deaths = naive.standing(book)
    expected = {}
    for life, (held,) in policies.items():
        alive = float(deaths.get(life, "9") > str(as_of))
        for day in (as_of + timedelta(n) for n in range(1, 366)):
            if str(day) <= held.get("end_date", "9"):
                age = naive.age_on(date.fromisoformat(held["birth_date"]), day)
                dying = alive * (1 - (1 - naive.table_q(held["sex"], age)) ** (1 / 365.25))
                alive -= dying
                expected.setdefault("80+" if age >= 80 else "0-79", []).append(dying)
    chosen = settings_with('[cohorts]\nby = ["age_band"]\nage_bands = [80]')
    whole, *bands = status_of(book, str(as_of), chosen)["cohorts"]
    found = {band["key"]["age_band"]: band["forecast"]["expected"] for band in bands}
    assert found == pytest.approx({band: math.fsum(days) for band, days in expected.items()})
    assert whole["forecast"]["mean"] == pytest.approx(
        sum(found.values()) * whole["posterior"]["mean"]
    )


def test_an_empty_book_needs_no_capital():
    result = status_of([heartbeat("2021-01-01")])
    assert result["capital"]["best_estimate"] == result["capital"]["standard"]["scr"] == 0
    assert result["cohorts"][0]["actual_to_expected"] is None


def test_a_missing_amount_and_a_misspelt_cohort_are_pointed_out():
    book = [
        policy("a", annual_amount=900, attributes={"town": "Zu\u0308rich"}),
        policy("b", annual_amount=900, attributes={"town": "Z\u00fcrich"}),
        policy("c", attributes={"town": "ZURICH"}),
    ]
    result = status_of(
        [*book, heartbeat("2021-01-01")], None, settings_with('[cohorts]\nby = ["town"]')
    )
    assert [cohort["lives"] for cohort in result["cohorts"]] == [3, 1, 2]
    assert [notice["code"] for notice in result["notices"]] == [
        "similar_cohorts",
        "missing_amounts",
    ]


def test_settings_that_could_mislead_are_pointed_out():
    chosen = settings_with(
        '[cohorts]\nby = ["shceme"]', reporting={}, basis={"male": "soa:826", "female": "soa:825"}
    )
    chosen.basis.female.table.q[:] = 0.01
    result = status_of(
        [policy("p", attributes={"scheme": "A"}), heartbeat("2021-01-01")], None, chosen
    )
    codes = [notice["code"] for notice in result["notices"]]
    assert codes == ["cautious_delay", "unknown_attribute", "short_table"]
