"""Capital rests on experience by amounts, with the credibility that uneven amounts give."""

from datetime import date, timedelta

import numpy as np
import pytest

from monitor.demo.records import extract
from tests.support.builders import death, policy, settings_with, status_of
from tests.support.schemes import JANUARY, notices_in, scheme_of, status_of_census

INTERNAL = "[capital.internal]\nscenarios = 2000\n"
BY_LIVES = '[capital]\nexperience = "lives"\n'
END, START = date(2024, 12, 31), date(2015, 1, 1)


def dying(lives, deaths, name="p", **terms):
    book = [policy(f"{name}{n}", **terms) for n in range(lives)]
    days = (date(2020, 1, 1) + timedelta(1000 * n // deaths) for n in range(deaths))
    return book + [death(f"{name}{n}", str(day)) for n, day in enumerate(days)]


@pytest.mark.parametrize("amount", [0, 0.01, 1, 1234.56])
def test_equal_amounts_give_the_same_either_way(amount):
    book = dying(300, 40, annual_amount=amount) + dying(200, 9, "f", sex="F", annual_amount=amount)
    toml = INTERNAL + '[[prior.shared]]\nname = "men"\nwhere = { sex = "M" }\n'
    amounts, lives = (
        status_of(book, "2022-12-31", settings_with(each + toml))["capital"]
        for each in ("", BY_LIVES)
    )
    assert amounts["internal"] == lives["internal"]
    assert amounts["updated_shock"] == lives["updated_shock"]
    assert amounts["experience"]["by_cohort"] == pytest.approx(lives["experience"]["by_cohort"])


def test_uneven_amounts_are_worth_fewer_deaths():
    book = dying(900, 180, annual_amount=1000) + dying(100, 20, "r", annual_amount=11_000)
    result = status_of(book, "2022-12-31", settings_with(INTERNAL))
    whole, found = result["cohorts"][0], result["capital"]
    # Kish: the square of the mean amount, over the mean square.
    share = 2000**2 / (0.9 * 1000**2 + 0.1 * 11_000**2)
    assert found["internal"]["z"] == pytest.approx(
        {"alpha": 100 + 200 * share, "beta": 100 + whole["expected"] * share}, rel=2e-3
    )
    assert found["experience"]["by_size"] == []
    assert whole["posterior"]["alpha"] == 300


@pytest.mark.parametrize("by", ['["sex"]', '["amount_band"]', "[]"])
def test_the_reserve_follows_the_rich_whatever_the_cohorts(tmp_path, by):
    (tmp_path / "q.csv").write_text("age,qx\n" + "".join(f"{x},0.3\n" for x in range(60, 120)))
    force, book, value = -np.log(0.7), [], 0
    for name, lives, amount, level in [("poor", 8000, 1000, 1.3), ("rich", 2000, 20_000, 0.75)]:
        years = -np.log(1 - (np.arange(lives) + 0.5) / lives) / (force * level)
        book += [policy(f"{name}{n}", annual_amount=amount) for n in range(lives)]
        days = [date(2020, 1, 1) + timedelta(int(365.25 * t)) for t in years[years < 3]]
        book += [death(f"{name}{n}", str(day)) for n, day in enumerate(days)]
        value += (lives - len(days)) * amount / (1.03 * np.exp(force * level) - 1)
    toml = INTERNAL + f"[cohorts]\nby = {by}\namount_bands = [5000]"
    basis = dict.fromkeys(["male", "female"], str(tmp_path / "q.csv"))
    found = status_of(book, "2022-12-31", settings_with(toml, basis=basis))["capital"]
    assert found["experience_adjusted"]["best_estimate"] == pytest.approx(value, rel=0.01)
    assert found["best_estimate"] + found["internal"]["R3"]["capital"] > value
    shares = sum(each["capital"] for each in found["internal"]["allocation"])
    assert shares == pytest.approx(found["internal"]["R3"]["capital"])


def test_a_scheme_whose_rich_live_longer_is_valued_within_a_hundredth_and_r3_covers_it(tmp_path):
    scheme = scheme_of(100_000, fades=True)
    rows, truth = extract(scheme, END), scheme.true_value(2024, 0.03)
    found = status_of_census(
        tmp_path, rows, JANUARY + INTERNAL, str(END), start=START, reporting={}
    )
    capital = found["capital"]
    assert capital["best_estimate"] < 0.95 * truth
    assert capital["experience_adjusted"]["best_estimate"] == pytest.approx(truth, rel=0.01)
    assert truth < capital["best_estimate"] + capital["internal"]["R3"]["capital"] < 1.04 * truth


def test_negative_capital_is_explained():
    result = status_of(dying(3000, 1200), "2022-12-31", settings_with(INTERNAL))
    assert result["capital"]["internal"]["R3"]["capital"] < 0
    level = f"{result['cohorts'][0]['posterior']['mean']:.0%}"
    assert "R3" in result["capital"]["notes"][0] and level in result["capital"]["notes"][0]
    assert "negative_capital" in notices_in(result)
    assert (
        status_of(dying(3000, 500), "2022-12-31", settings_with(INTERNAL))["capital"]["notes"] == []
    )


@pytest.mark.parametrize("as_of", ["2024-12-31", "2019-12-31"])
@pytest.mark.parametrize("experience", ["", BY_LIVES])
def test_cohorts_by_a_status_are_warned_of_and_kept_out_of_capital(tmp_path, as_of, experience):
    rows = extract(scheme_of(2000), END)

    def result(by):
        toml = f"{experience}[cohorts]\nby = {by}"
        return status_of_census(tmp_path, rows, toml, str(END), as_of, start=START)

    found, unsplit = result('["Member Status"]'), result("[]")
    assert "Member Status" in notices_in(found)["cohorts_depend_on_death"]
    assert found["capital"]["experience_adjusted"]["best_estimate"] == pytest.approx(
        unsplit["capital"]["experience_adjusted"]["best_estimate"], rel=1e-4
    )
    assert "cohorts_depend_on_death" not in notices_in(result('["Tranche"]'))
