import math
from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

from engine.detection.stepwise import run_length
from monitor.results.design import change_points, pension_effects
from tests.support import naive
from tests.support.builders import (
    death,
    event,
    immortals,
    messy_book,
    overdue_deaths,
    policy,
    reading_of,
    settings_with,
    status_of,
)

ONE = "[cohorts]\nby = []\n"
DAILY = -math.log(1 - naive.table_q("M", 85)) / 365.25
YEAR = [*immortals(), *overdue_deaths()]


def whole(events, as_of, toml="", **replaced):
    return status_of(events, as_of, settings_with(ONE + toml, **replaced))["cohorts"][0]


@pytest.mark.parametrize(("hemisphere", "january"), [("north", 1.19), ("south", 0.83)])
def test_given_seasons_move_deaths_within_the_year(hemisphere, january):
    toml = f'[seasons]\namplitude = 0.2\nhemisphere = "{hemisphere}"'
    assert whole(immortals(1), "2020-01-31", toml)["expected"] / (31 * DAILY) == pytest.approx(
        january, abs=0.01
    )
    assert whole(immortals(1), "2020-12-30", toml)["expected"] == pytest.approx(
        365 * DAILY, rel=1e-3
    )


def test_dispersion_divides_the_evidence():
    plain, dispersed = (
        whole(YEAR, "2020-12-31"),
        whole(YEAR, "2020-12-31", "[dispersion]\nfactor = 4"),
    )
    assert (dispersed["deaths"], dispersed["expected"]) == (36, plain["expected"])
    assert (dispersed["posterior"]["alpha"], dispersed["posterior"]["beta"]) == pytest.approx(
        (109, 100 + plain["expected"] / 4)
    )
    assert dispersed["detectors"]["mortality"]["value"] == pytest.approx(
        plain["detectors"]["mortality"]["value"] / 4
    )


def test_an_excluded_period_counts_for_nothing():
    excluded = whole(YEAR, "2020-12-31", "[[exclude]]\nstart = 2020-07-01\nend = 2021-01-01")
    half = whole(YEAR, "2020-06-30")
    for name in ("deaths", "expected", "exposure_years", "deaths_amount"):
        assert excluded[name] == pytest.approx(half[name])


def test_old_experience_is_forgotten_by_halves():
    found = whole(
        [*immortals(2), death("p0", "2020-01-01")], "2020-12-31", "[prior]\nhalf_life_years = 0.5"
    )
    weights = 0.25 ** (np.arange(366) / 365.25)
    assert found["posterior"]["alpha"] == pytest.approx(100 + weights[-1])
    assert found["posterior"]["beta"] == pytest.approx(100 + DAILY * (weights.sum() + weights[-1]))


def test_cohorts_that_share_a_z_pool_their_deaths():
    toml = '[[prior.shared]]\nname = "old"\nwhere = { age_band = ["80-89", "90+"] }'
    cohorts = status_of(messy_book(300), "2021-12-31", settings_with(toml))["cohorts"]
    old = [c for c in cohorts[1:] if c["key"]["age_band"] in ("80-89", "90+")]
    pooled = (100 + sum(c["deaths"] for c in old), 100 + sum(c["expected"] for c in old))
    for cohort in cohorts:
        own = (100 + cohort["deaths"], 100 + cohort["expected"])
        assert (cohort["posterior"]["alpha"], cohort["posterior"]["beta"]) == pytest.approx(
            pooled if cohort in old else own
        )


def test_the_beta_binomial_forecast_of_one_age():
    found = whole(YEAR, "2020-12-31", '[prior]\nforecast = "beta_binomial"')["forecast"]
    q85, q86 = (naive.table_q("M", age) for age in (85, 86))
    mean = (100 + 36) / (100 / q85 + 300) * q86 / q85
    reference = stats.betabinom(264, 136, 136 * (1 - mean) / mean)
    assert (found["mean"], found["variance"]) == pytest.approx(reference.stats(), rel=3e-3)


def test_scenario_weights_follow_bayes_rule_day_by_day():
    book, as_of = messy_book(60), date(2021, 6, 30)
    chosen = settings_with(
        """
        [scenarios.weibull]
        alpha = [9.15]
        beta = [85.2]
        [[scenarios.tables]]
        name = "light"
        multiplier = 0.7
        weight = 3
        """
    )
    forces = [
        lambda sex, age: -0.7 * math.log(1 - naive.table_q(sex, age)),
        lambda sex, age: ((age + 1) / 85.2) ** 9.15 - (age / 85.2) ** 9.15,
    ]
    logs, (policies, deaths) = np.log([3.0, 1.0]), naive.standing(book)
    for life, (held,) in policies.items():
        for day in (date(2020, 1, 1) + timedelta(n) for n in range(547)):
            if str(day) <= min(held.get("end_date", "9"), deaths.get(life, "9")):
                age = naive.age_on(date.fromisoformat(held["birth_date"]), day)
                force = np.array([each(held["sex"], age) for each in forces])
                logs += (str(day) == deaths.get(life)) * np.log(force) - force / 365.25
    found = status_of(book, str(as_of), chosen)["scenarios"]
    weights = [each["posterior"] for each in found["weights"]]
    assert math.log(weights[0] / weights[1]) == pytest.approx(logs[0] - logs[1])
    assert 17.695 < found["lifetime"]["M"]["mean"] < found["lifetime"]["F"]["mean"]


PROMISED = {"name": "d", "rho": 0.85, "false_alarm_years": 10.0}


def test_a_threshold_keeps_its_promise_and_moves_only_with_the_books_size():
    book = [policy(f"p{n}", birth_date=str(date(1935, 1, 1) + timedelta(n))) for n in range(3000)]
    book += [
        event | {"policy_id": f"new {event['policy_id']}", "start_date": "2020-09-01"}
        for event in book
    ]
    days = ["2020-01-01", "2020-01-02", "2020-08-31", "2020-09-01", "2020-12-31"]
    found = [whole(book, day, detectors=[PROMISED]) for day in days]
    first, *_, last = limits = [each["detectors"]["d"]["threshold"] for each in found]
    assert limits == [first] * 3 + [last] * 2 and last > first + 0.4
    step = found[0]["expected"]
    assert run_length(0.85, first, step) / step / 365.25 == pytest.approx(10, rel=0.04)


def test_a_promise_for_the_whole_book_is_shared_among_its_cohorts_and_detectors():
    book = [policy(f"p{n}", sex="MF"[n % 2]) for n in range(4000)]
    detectors = [
        PROMISED | {"name": str(rho), "rho": rho, "false_alarm_scope": "book"}
        for rho in (0.85, 1.2)
    ]
    cohorts = status_of(book, "2020-01-01", settings_with(detectors=detectors))["cohorts"]
    a_year = sum(
        365.25 * c["expected"] / run_length(d["rho"], d["threshold"], c["expected"])
        for c in cohorts
        for d in c["detectors"].values()
    )
    assert 1 / a_year == pytest.approx(10, rel=0.04)


def test_by_amounts_sees_what_lives_miss():
    poor = [event | {"annual_amount": 100} for event in immortals()]
    rich = [policy(f"r{n}", birth_date="1935-01-01", annual_amount=10_000) for n in range(300)]
    deaths = [death(f"p{n}", str(date(2020, 1, 2) + timedelta(5 * n))) for n in range(70)]
    detectors = [
        {"name": by, "by": by, "rho": 0.85, "threshold": 4.0} for by in ("lives", "amounts")
    ]
    found = whole(poor + rich + deaths, "2020-12-31", detectors=detectors)
    assert found["detectors"]["lives"]["first_alarm"] is None
    unit = (100**2 + 10_000**2) / 10_100
    gained = found["deaths_amount"] * math.log(0.85) + 0.15 * found["expected_amount"]
    assert found["detectors"]["amounts"]["value"] == pytest.approx(gained / unit, rel=3e-3)
    assert found["detectors"]["amounts"]["first_alarm"]


@pytest.mark.parametrize(("level", "word"), [(0.6, "fallen"), (0.92, "fallen"), (1.4, "risen")])
def test_with_no_rho_any_change_is_found_and_dated(level, word):
    cells = [
        event(
            "experience",
            sex="M",
            age_from=85,
            period_start=f"{year}-01-01",
            period_end=f"{year}-12-31",
            exposure=3000 / DAILY / 365.25,
            deaths=3000 * (level if year >= 2023 else 1),
        )
        for year in range(2020, 2026)
    ]
    chosen = settings_with(
        ONE, detectors=[{"name": "any", "direction": "both", "false_alarm_years": 100.0}]
    )
    found = status_of(cells, settings=chosen)["cohorts"][0]["detectors"]["any"]
    assert (found["first_alarm"], found["change_date"]) == ("2023-12-31", "2023-01-01")
    assert found["alarm"]["level"] == pytest.approx(level) and word in found["alarm"]["text"]
    assert change_points(reading_of(cells, settings=chosen))[0]["change"]["date"] == "2023-01-01"


@pytest.mark.parametrize(
    ("sex", "rises", "margins"),
    [
        ("F", [3.1, 4.7, 7.6, 13.2], [19, 36, 80, 207]),
        ("M", [3.7, 5.7, 9.1, 15.4], [24, 48, 107, 281]),
    ],
)
def test_the_pension_values_of_el_karoui_loisel_and_salhi(sex, rises, margins):
    chosen = settings_with(basis={"male": "soa:1578", "female": "soa:1577"})
    rows = [
        row for row in pension_effects(chosen, [55, 65, 75, 85], [0.8], 2006) if row["sex"] == sex
    ]
    at_80, doubled = rows[::2], rows[1::2]
    assert [100 * row["value_change"] for row in at_80] == pytest.approx(rises, abs=0.15)
    assert [round(10_000 * row["interest_margin"]) for row in at_80] == pytest.approx(
        margins, abs=3
    )
    # The paper does not define doubled improvements. Ours come close, and run a little lower.
    printed = {"F": [5.4, 5.76, 5.2, 3.6], "M": [6.7, 7, 6.3, 4.3]}[sex]
    assert [100 * row["value_change"] for row in doubled] == pytest.approx(printed, abs=0.3)
