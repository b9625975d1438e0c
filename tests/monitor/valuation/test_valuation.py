import json
import random
from datetime import date

import numpy as np
import pytest

from monitor.results.status import valuation_inputs
from monitor.valuation.inputs import Inputs
from monitor.valuation.result import capital, change_since
from tests.support import naive
from tests.support.builders import (
    batch_of,
    death,
    heartbeat,
    messy_book,
    policy,
    read_file,
    reading_of,
    settings_with,
    status_of,
    write_events,
    write_settings,
)
from tests.support.servers import mortmon

AS_OF = "2021-06-30"
HE = {"birth_date": "1946-06-30", "annual_amount": 1000}
SHE = {"birth_date": "1951-06-30", "sex": "F", "annual_amount": 1000}
INTERNAL = "[capital.internal]\nscenarios = 4000\n"


def alive(sex, age, shock=1.0):
    return np.cumprod([1, *(1 - shock * naive.table_q(sex, age + year) for year in range(70))])


def worth(chances):
    return 1000 * float(chances[1:] @ 1.03 ** -np.arange(1, len(chances)))


def valued(events, toml=""):
    return status_of(events, AS_OF, settings_with(toml))["capital"]


def test_a_survivors_pension_waits_for_the_first_death():
    couple = [policy("he", **HE), policy("she", **SHE, contingent_on="he", survivor_share=0.6)]

    def both(shock):
        he, she = alive("M", 75, shock), alive("F", 70, shock)
        return worth(he + 0.6 * she * (1 - he))

    found = valued(couple)
    assert (found["best_estimate"], found["standard"]["scr"]) == pytest.approx(
        (both(1), both(0.8) - both(1))
    )
    assert valued([*couple, death("he", "2021-01-01")])["best_estimate"] == pytest.approx(
        0.6 * worth(alive("F", 70))
    )
    assert valued([*couple, death("she", "2021-01-01")])["best_estimate"] == pytest.approx(
        worth(alive("M", 75))
    )
    assert status_of(couple[1:], AS_OF)["quality"]["unknown_first_lives"] == 1


def test_pensions_that_pass_either_way_and_to_two_survivors():
    book = [
        policy("he", **HE),
        policy("his", life_id="he", **HE, contingent_on="she", survivor_share=0.5),
        policy("she", **SHE),
        policy("hers", life_id="she", **SHE, contingent_on="he"),
        policy("sister", **SHE, contingent_on="he", survivor_share=0.1),
    ]
    he, she = alive("M", 75), alive("F", 70)
    assert valued(book)["best_estimate"] == pytest.approx(
        worth(he + she + 0.5 * he * (1 - she) + 1.1 * she * (1 - he))
    )


def test_a_guarantee_outlives_its_life_but_not_one_who_died_in_deferment():
    guaranteed = policy("p", **HE, guarantee_end_date="2024-06-30")
    assert valued([guaranteed])["best_estimate"] == pytest.approx(
        worth(np.append(np.ones(4), alive("M", 75)[4:]))
    )
    after = valued([guaranteed, death("p", "2021-01-01")], INTERNAL)
    assert after["best_estimate"] == pytest.approx(worth(np.ones(4)))
    assert (after["lives"], after["standard"]["scr"], after["internal"]["R3"]["capital"]) == (
        0,
        0,
        0,
    )
    assert (
        valued([guaranteed | {"payment_start_date": "2022-06-30"}, death("p", "2021-01-01")])[
            "best_estimate"
        ]
        == 0
    )


def test_monthly_deferred_escalating_and_guaranteed_month_by_month():
    terms = {
        "payment_start_date": "2023-12-30",
        "guarantee_end_date": "2026-12-31",
        "escalation": 0.02,
    }
    months = np.arange(30, 12 * 69)
    chance = np.interp(np.where(months <= 66, 30, months) / 12, np.arange(71), alive("M", 75))
    expected = 1000 / 12 * (chance * 1.02 ** (months // 12) * 1.03 ** (-months / 12)).sum()
    assert valued([policy("p", **HE, **terms)], '[capital]\npayments = "monthly_advance"')[
        "best_estimate"
    ] == pytest.approx(expected)


def test_a_census_gives_the_same_terms(tmp_path):
    text = (
        "policy_id,birth_date,sex,start_date,Escalation,Contingent on,Survivor share,Vesting date\n"
        "p,1940-06-15,M,2020-01-01,3%,q,50%,2030-01-01\n"
    )
    terms = {
        "escalation": 0.03,
        "contingent_on": "q",
        "survivor_share": 0.5,
        "payment_start_date": "2030-01-01",
    }
    assert (
        read_file(tmp_path / "a.csv", text)[0]
        .select(terms.keys())
        .equals(batch_of([policy("p", **terms)]).facts.select(terms.keys()))
    )
    for wrong in ({"escalation": 3}, {"survivor_share": 0.5}, {"contingent_on": "p"}):
        assert next(iter(wrong)) in batch_of([policy("p", **wrong)]).rejects[0].reason


def test_a_regimes_parameters_can_be_overridden_and_its_shock_updated():
    book = [policy("p", **HE)]
    as_qis4 = valued(book, "[capital]\nlongevity_shock = 0.25\ndiscount_lag = 0")
    assert as_qis4["standard"] == valued(book, '[capital]\nregime = "qis4"')["standard"]
    result = status_of(
        [*book, policy("q", **HE), death("q", "2021-01-01")],
        AS_OF,
        settings_with("[prior]\nalpha = 10\nbeta = 10"),
    )
    factor = (8 + 1) / (10 + result["cohorts"][0]["expected"])
    updated = result["capital"]["updated_shock"]
    assert updated["shock"] == pytest.approx(1 - factor)
    assert updated["scr"] == pytest.approx(worth(alive("M", 75, factor) - alive("M", 75)))


def tangled_book():
    book = messy_book(700)
    return book + [
        policy(f"s{n}", **SHE, contingent_on=f"p{n}", survivor_share=0.5) for n in range(100)
    ]


def test_neither_cohorts_nor_order_change_the_simulated_capital():
    book = tangled_book()
    found = valued(book, INTERNAL)["internal"]
    assert valued(random.Random(1).sample(book, len(book)), INTERNAL)["internal"] == found
    unsplit = valued(book, INTERNAL + "[cohorts]\nby = []")["internal"]
    assert unsplit["z"] == pytest.approx(found["z"]) and len(unsplit["allocation"]) == 1 < len(
        found["allocation"]
    )
    for name in ("R1", "R3", "trend"):
        assert unsplit[name]["capital"] == pytest.approx(
            found[name]["capital"], abs=4 * found[name]["standard_error"]
        )
    assert sum(each["capital"] for each in found["allocation"]) == pytest.approx(
        found["R3"]["capital"]
    )


def test_the_books_value_under_each_scenario_and_mixed():
    tables = '[scenarios]\ntables = [{ name = "light", multiplier = 0.8 }, { name = "table" }]'
    result = valued(tangled_book(), INTERNAL + tables)
    found = result["internal"]["by_scenario"]
    light, table = found["alone"]
    assert table["mean"]["value"] == pytest.approx(
        result["best_estimate"], abs=3 * table["mean"]["standard_error"]
    )
    assert (
        table["quantile"]["value"]
        <= found["mixed"]["quantile"]["value"]
        <= light["quantile"]["value"]
    )
    assert found["mixed"]["mean"]["value"] == pytest.approx(
        sum(each["weight"] * each["mean"]["value"] for each in found["alone"])
    )


def test_stored_inputs_give_the_same_result():
    chosen = settings_with(INTERNAL)
    inputs = valuation_inputs(reading_of(tangled_book(), AS_OF, chosen))
    again = Inputs.decode(inputs.encode())
    assert capital(again, chosen, chosen.capital.internal) == capital(
        inputs, chosen, chosen.capital.internal
    )


def test_a_change_is_put_down_to_its_causes():
    def run(events, as_of, toml=""):
        chosen = settings_with(toml, start=date(2021, 6, 30))
        inputs = valuation_inputs(reading_of(events, as_of, chosen))
        return capital(inputs, chosen, None), inputs, chosen

    book = [policy("a", **HE), policy("b", **HE)]
    old, before, _ = run(book, AS_OF, "[capital]\ninterest = 0")
    new, after, chosen = run([*book, death("b", "2022-01-01")], "2022-06-30")
    change = change_since(old, before, new, after, chosen)
    at_75, at_76 = worth(alive("M", 75)), worth(alive("M", 76))
    causes = {
        "basis": 2 * at_75 - 2000 * alive("M", 75)[1:].sum(),
        "time": 2 * (at_76 - at_75),
        "membership": -at_76,
        "experience": 0,
    }
    assert change["best_estimate"] == pytest.approx(causes)
    assert change["experience_adjusted"]["experience"] < 0
    assert sum(change["scr"].values()) == pytest.approx(
        new["standard"]["scr"] - old["standard"]["scr"]
    )


def test_the_command_on_an_empty_book_and_with_too_few_scenarios(tmp_path):
    events = write_events(tmp_path / "e.jsonl", [heartbeat(AS_OF)])
    found = json.loads(
        mortmon("capital", "--config", write_settings(tmp_path), "--json", events).stdout
    )
    assert (found["best_estimate"], found["internal"]["R1"]) == (
        0,
        {"capital": 0, "standard_error": 0},
    )
    config = write_settings(tmp_path, "[capital.internal]\nscenarios = 500")
    assert (
        "capital.internal: a level of 0.995 needs at least 2,000"
        in mortmon("capital", "--config", config, events, code=2).stderr
    )
