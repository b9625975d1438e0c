"""All that a scheme owes is valued, and whatever is not is accounted for."""

from datetime import date

import numpy as np
import pytest

from monitor.demo.records import extract
from tests.support import naive
from tests.support.builders import batch_of, death, policy, settings_with, status_of
from tests.support.schemes import JANUARY, extracts, notices_in, scheme_of, status_of_census

AS_OF = "2021-06-30"
HE = {"birth_date": "1946-06-30", "annual_amount": 1000}
HER = {"spouse_share": 0.6, "spouse_birth_date": "1951-06-30"}


def alive(sex, age, shock=1.0, first_year=0.0):
    q = np.array([shock * naive.table_q(sex, age + year) for year in range(100)]).clip(max=1)
    q[0] += first_year
    return np.cumprod([1, *(1 - q)])


def worth(chances, first=1):
    return 1000 * float(chances[first:] @ 1.03 ** -np.arange(first, len(chances)))


def valued(events, toml=""):
    return status_of(events, AS_OF, settings_with(toml))["capital"]


def left_out(result):
    found = result["reconciliation"]["left_out"]
    return {each["reason"]: (each["rows"], each["annual_amount"]) for each in found}


def test_tranches_are_summed_each_on_its_own_terms(tmp_path):
    text = "Member No,Tranche,Sex,DOB,Start Date,Annual Pension,Increase %\n"
    for tranche, amount, rise in [("A", 600, 0), ("B", 300, 0), ("", 100, 3)]:
        text += f"1,{tranche},M,1946-06-30,2015-01-01,{amount},{rise}\n"
    found, he = status_of_census(tmp_path, text, extracted=AS_OF), alive("M", 75)
    assert (found["book"]["lives"], found["capital"]["annual_amount"]) == (1, 1000)
    assert found["capital"]["best_estimate"] == pytest.approx(
        worth(he * (0.9 + 0.1 * 1.03 ** np.arange(-1, 100)))
    )
    assert not any(found["quality"].values())


def test_a_spouse_on_the_members_row_is_valued_and_not_monitored():
    result, he, she = status_of([policy("he", **HE, **HER)], AS_OF), alive("M", 75), alive("F", 70)
    found = result["capital"]
    assert found["best_estimate"] == pytest.approx(worth(he + 0.6 * she * (1 - he)))
    assert found["by_benefit"]["spouses_of_pensioners"] == pytest.approx(
        {"annual_amount": 600, "best_estimate": worth(0.6 * she * (1 - he))}
    )
    assert (found["lives"], found["annual_amount"]) == (1, 1000)
    assert result["cohorts"] == status_of([policy("he", **HE)], AS_OF)["cohorts"]
    same_sex = valued([policy("he", **HE, **HER, spouse_sex="M")])
    assert same_sex["best_estimate"] == pytest.approx(worth(he + 0.6 * alive("M", 70) * (1 - he)))


@pytest.mark.parametrize(("sex", "other", "age"), [("M", "F", 71), ("F", "M", 79)])
def test_an_unknown_spouse_has_a_proportion_married_and_an_age_gap(sex, other, age):
    book = [policy("p", **HE, sex=sex, spouse_share=0.5)]
    given = settings_with("[capital.spouses]\nproportion_married = 0.7\nhusband_older_by = 4")
    found, member = status_of(book, AS_OF, given), alive(sex, 75)
    assert found["capital"]["best_estimate"] == pytest.approx(
        worth(member + 0.35 * alive(other, age) * (1 - member))
    )
    assert "spouses_assumed" not in notices_in(found)
    assert "80% married" in notices_in(status_of(book, AS_OF))["spouses_assumed"]


def test_a_dead_members_spouse_needs_a_row_and_the_status_says_so():
    book = [policy("he", **HE, **HER), death("he", "2021-01-01")]
    found = status_of(book, AS_OF)
    assert (
        found["capital"]["best_estimate"] == 0 and "600" in notices_in(found)["survivors_missing"]
    )
    widow = policy("she", birth_date="1951-06-30", sex="F", start_date="2021-01-02")
    assert "survivors_missing" not in notices_in(status_of([*book, widow], AS_OF))


def test_a_future_start_is_deferred_and_its_spouse_is_paid_from_the_death():
    found = status_of([policy("he", **HE, **HER, start_date="2026-06-30")], AS_OF)
    he, she, parts = alive("M", 75), alive("F", 70), found["capital"]["by_benefit"]
    assert {name: each["best_estimate"] for name, each in parts.items()} == pytest.approx(
        {"deferred": worth(he, first=6), "spouses_of_deferred": worth(0.6 * she * (1 - he))}
    )
    assert (found["cohorts"][0]["expected"], found["cohorts"][0]["forecast"]["expected"]) == (0, 0)


def test_a_policy_that_came_on_record_after_its_start_is_not_owed_before_it():
    sold = policy("p", **HE, start_date="2022-01-01", recorded="2022-01-05")
    found = status_of([sold], AS_OF)
    assert left_out(found) == {"started_later": (1, 1000)} and "started_later" in notices_in(found)
    known = policy("p", **HE, start_date="2022-01-01")
    assert valued([sold, known]) == valued([known]) != found["capital"]


@pytest.mark.parametrize(
    ("headings", "cells", "is_deferred"),
    [
        ("Date Retired,NRD", ",2026-06-30", True),
        ("Date Retired,NRD", "2015-01-01,2026-06-30", False),
        ("start_date,Date Pension Commenced,NRD", "2000-01-01,,2026-06-30", True),
        ("start_date,Date Pension Commenced,NRD", "2000-01-01,2015-01-01,2026-06-30", False),
        ("start_date,NRD,Status", "2000-01-01,2026-06-30,DEF", True),
        ("start_date,NRD,Status", "2015-01-01,2026-06-30,PEN", False),
        ("Date Retired,NRD", ",30-Jun-26", True),
    ],
)
def test_a_normal_retirement_date_defers_only_those_not_yet_paid(
    tmp_path, headings, cells, is_deferred
):
    text = f"policy_id,birth_date,sex,annual_amount,{headings}\np,1946-06-30,M,1000,{cells}\n"
    found = status_of_census(tmp_path, text, extracted=AS_OF)["capital"]["best_estimate"]
    assert found == pytest.approx(worth(alive("M", 75), first=6 if is_deferred else 1))


def test_a_deferred_member_who_left_is_never_exposed_and_one_with_no_date_is_flagged(tmp_path):
    text = "policy_id,birth_date,sex,Date Retired,NRD,Status,Exit date\n"
    text += "a,1960-06-30,M,,2025-06-30,TVO,2021-03-01\n"
    gone = status_of_census(tmp_path, text)
    assert (gone["cohorts"][0]["expected"], left_out(gone)) == (0, {"ended": (1, 1)})
    undated = status_of_census(tmp_path, text + "b,1960-06-30,M,2020-01-01,,DEF,\n")
    assert undated["quality"]["missing_payment_dates"] == 1


def test_only_the_extracts_own_date_is_no_exit(tmp_path):
    def result(statuses, extracted="2022-12-31"):
        rows = (f"p{n},1941-03-17,M,2006-04-13,2022-12-31,{s}\n" for n, s in enumerate(statuses))
        text = "policy_id,birth_date,sex,start_date,exit_date,status\n" + "".join(rows)
        return status_of_census(tmp_path, text, extracted=extracted)

    found = result(["alive", "dead", "surrendered"])
    assert (found["capital"]["lives"], found["book"]["deaths"]) == (1, 1)
    assert "shared_exit_date" not in notices_in(found)
    later = result(["alive"] * 3, "2023-01-15")
    assert later["capital"]["lives"] == 0 and "2022-12-31" in notices_in(later)["shared_exit_date"]


def test_the_shocks_for_deaths_apply_to_the_couples_that_they_make_dearer():
    small = [policy("he", birth_date="1956-06-30")]
    small += [policy("she", **HE | {"birth_date": "1971-06-30"}, sex="F", contingent_on="he")]
    found = valued([*small, policy("rich", **HE, **HER), policy("single", **HE)])

    def changes(**shock):
        def values(**shock):
            he, young, she = (alive(*life, **shock) for life in [("M", 75), ("F", 50), ("F", 70)])
            first = alive("M", 65, **shock)
            chances = [first / 1000 + young * (1 - first), he + 0.6 * she * (1 - he), he]
            return np.array([*map(worth, chances)])

        return values(**shock) - values()

    for name, each in [
        ("mortality", changes(shock=1.15)),
        ("catastrophe", changes(first_year=0.0015)),
    ]:
        assert each[0] > 0 > each[1]
        assert found[f"{name}_shock"]["scr"] == pytest.approx(each[0])
        assert found[f"{name}_shock"]["whole_book_change"] == pytest.approx(each.sum())
    assert "mortality_shock" not in valued([policy("single", **HE)])


def test_every_row_and_pound_of_a_file_is_accounted_for(tmp_path):
    header = "policy_id,birth_date,sex,start_date,end_date,date_of_death,annual_amount\n"
    rows = [
        "a,1940-01-02,M,2020-01-01,,,1",
        *["b,1940-01-02,M,2020-01-01,,,2"] * 3,
        "c,1940-01-02,M,2020-01-01,,,8",
        "c,1940-01-02,M,2020-02-01,,,8",
        "d,1940-01-02,M,2020-01-01,,2021-01-01,16",
        "e,1940-01-02,M,2020-01-01,2020-06-30,,32",
        "f,1940-01-02,M,2020-01-01,2020-06-30,,64",
        "f,1940-01-02,M,2021-01-01,,,128",
        'g,1940-02-31,M,2020-01-01,,,"1,024.50"',
        ",1940-01-02,M,2020-01-01,,,lots",
    ]
    found = status_of_census(tmp_path, header + "\n".join(rows) + "\n")
    assert found["reconciliation"]["read"] == {"rows": 12, "annual_amount": 1287.5}
    assert found["reconciliation"]["valued"] == {
        "rows": 4,
        "annual_amount": 139,
        "in_todays_money": 139,
    }
    assert left_out(found) == {
        "set_aside": (2, 1024.5),
        "repeated": (2, 4),
        "conflicting": (1, 8),
        "other_period": (1, 64),
        "died": (1, 16),
        "ended": (1, 32),
    }


def test_a_bad_row_counts_once_however_often_it_comes_and_not_once_it_is_mended(tmp_path):
    text = "policy_id,birth_date,sex,start_date,annual_amount\na,1940-01-02,M,2020-01-01,5\n"
    bad = "b,1940-01-02,X,2020-01-01,70\n"
    with extracts(tmp_path) as folder:
        folder.take("2020-11-30", text + bad)
        folder.take("2020-12-31", text + "\n" + bad)
        assert left_out(folder.status(AS_OF)) == {"set_aside": (1, 70)}
        folder.take("2021-01-31", text + bad.replace("X", "F"))
        assert left_out(folder.status(AS_OF)) == {}
    assert left_out(
        status_of([policy("a"), policy("b", sex="X", annual_amount=9), b"bad"], AS_OF)
    ) == {"set_aside": (1, 9)}
    assert "contingent_on" in batch_of([policy("p", **HER, contingent_on="q")]).rejects[0].reason


def test_a_generated_scheme_on_its_own_table_is_worth_its_true_value(tmp_path):
    scheme = scheme_of(5000, gradient=0, median_delay_days=0)
    rows = extract(scheme, date(2024, 12, 31))
    found = status_of_census(tmp_path, rows, JANUARY, "2024-12-31", start=date(2015, 1, 1))
    assert found["capital"]["best_estimate"] == pytest.approx(
        scheme.true_value(2024, 0.03), rel=1e-3
    )
    assert len(found["capital"]["by_benefit"]) == 4
    living = rows.filter(rows["Date of Death"].is_null())
    assert found["capital"]["annual_amount"] == pytest.approx(living["Gross Pension"].sum())
