"""Experience by amounts in the money of one day, and values in the money of the as-of day."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from monitor.bases.index_levels import read_levels
from monitor.dates import iso
from monitor.demo.records import extract
from monitor.errors import InputError
from tests.support import naive
from tests.support.builders import death, policy, read_file, settings_with, status_of
from tests.support.schemes import JANUARY, extracts, notices_in, scheme_of, status_of_census

END = date(2024, 12, 31)
LEVELS = "Pension index\n\nDate;Level\n01/04/2019;100\n01/04/2020;102,5\n01/04/2021;102,5\n"
LEVELS += "15/03/2022;110\n01/04/2022;110\n"


def whole(result):
    return result["cohorts"][0]


def mean_amount(events, toml, as_of="2022-12-31"):
    found = whole(status_of(events, as_of, settings_with(toml)))
    return found["expected_amount"] / found["expected"]


@pytest.mark.parametrize(
    ("terms", "toml", "amount"),
    [
        ({"escalation": 0.03}, JANUARY, 1000 / 1.03**2),
        ({"escalation": 0.03}, "", 1000 / 1.03 ** (912 / 365.25)),
        ({}, '[amounts]\nindex = 0.05\nincrease_day = "07-01"', 1000 / 1.05**3),
        ({}, '[amounts]\nindex = 0.05\nincrease_day = "07-02"', 1000 / 1.05**2),
        ({"escalation": 0}, JANUARY + "index = 0.05", 1000),
        ({"amount_date": "2018-06-01"}, JANUARY + "index = 0.05", 1000 * 1.05**2),
        ({"end_date": "2021-12-31"}, JANUARY + "index = 0.05", 1000 / 1.05),
        ({}, JANUARY + "index = 0.05\nmoney_of = 2024-01-01", 1000 * 1.05**2),
    ],
)
def test_an_amount_is_taken_to_the_money_of_one_day(terms, toml, amount):
    book = [policy("p", recorded="2022-07-01", annual_amount=1000, **terms)]
    assert mean_amount(book, toml) == pytest.approx(amount)


def test_an_index_may_be_a_file_of_levels(tmp_path):
    (tmp_path / "cpi.csv").write_text(LEVELS)
    toml = f'[amounts]\nindex = "{tmp_path / "cpi.csv"}"\nincrease_day = "04-01"'
    book = [policy("p", recorded="2022-07-01", annual_amount=1100)]
    assert mean_amount(book, toml) == pytest.approx(1000)
    assert mean_amount([*book, death("p", "2022-03-31")], toml) == pytest.approx(1100 / 1.025)
    chosen = settings_with(toml)
    assert "index_too_short" not in notices_in(status_of(book, "2023-03-31", chosen))
    assert "2023-04-01" in notices_in(status_of(book, "2023-04-01", chosen))["index_too_short"]
    (tmp_path / "cpi.csv").write_text(LEVELS.replace("110", "111"))
    assert settings_with(toml).fingerprint != chosen.fingerprint


def test_its_columns_may_be_in_any_order_and_have_others_beside_them(tmp_path):
    text = "Level,Change,Month\n103.5,3.5,2021-04\n100,,2020-04\nSource: the trustees\n"
    (tmp_path / "cpi.csv").write_text(text)
    found = read_levels(tmp_path / "cpi.csv")
    assert [*map(iso, found.days)] == ["2020-04-01", "2021-04-01"]
    assert found.levels.tolist() == [100, 103.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2020-01-01,0.03\n2021-01-01,0.031", "seems to hold rates"),
        ("2020-01-01,3.1\n2021-01-01,0.5", "seems to hold rates"),
        ("2020-01-01,100\n2021-01-01,lots\n2022-01-01,105", "line 2: the level"),
        ("01/02/2020,100\n01/03/2020,101", "line 1: the date is not clear"),
        ("2020-01-01,100\n2020-01-01,101", "line 2: its date has another level"),
        ("2020-01-01,100,200\n2021-01-01,101,202", "just one column of numbers"),
        ("date,level\n2020-01-01,n/a\n2021-01-01,101\n2022-01-01,105", "line 2: the level"),
        ("date,level\n2020-01-01,100", "at least two rows"),
    ],
)
def test_a_doubtful_index_is_refused(tmp_path, text, cause):
    (tmp_path / "cpi.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=f"amounts.index: .*{cause}"):
        settings_with(f'[amounts]\nindex = "{tmp_path / "cpi.csv"}"')


@pytest.mark.parametrize("line", ["index = 3", 'increase_day = "02-29"', 'increase_day = "W01-1"'])
def test_so_is_a_rate_in_per_cent_or_a_day_that_some_years_lack(line):
    with pytest.raises(InputError, match=f"amounts.{line.split()[0]}"):
        settings_with(f"[amounts]\n{line}")


def test_values_are_in_the_money_of_the_as_of_day():
    def valued(as_of, **terms):
        book = [policy("p", recorded="2022-07-01", annual_amount=1000, escalation=0.1, **terms)]
        return status_of(book, as_of, settings_with(JANUARY))["capital"]["annual_amount"]

    assert valued("2021-12-31") == pytest.approx(1000 / 1.1)
    assert valued("2022-01-01") == valued("2024-06-30") == 1000
    assert valued("2024-06-30", amount_date="2022-07-01") == pytest.approx(1210)


@pytest.mark.parametrize("payments", ["monthly_advance", "monthly_arrears", "annual_arrears"])
@pytest.mark.parametrize("increase_day", ["07-01", "04-06", "06-30"])
def test_future_rises_come_on_their_day(payments, increase_day):
    step, arrears = (1 if "monthly" in payments else 12), "arrears" in payments
    months = np.arange(step * arrears, 12 * 69, step)
    paid_on = (np.datetime64("2021-07") + months).astype("datetime64[D]") - 1
    rises = np.array([f"{year}-{increase_day}" for year in range(2021, 2100)], "datetime64[D]")
    count = rises[rises > np.datetime64("2021-06-30")].searchsorted(paid_on - arrears, "right")
    alive = np.cumprod([1, *(1 - naive.table_q("M", 75 + year) for year in range(70))])
    chance = np.interp(months / 12, np.arange(71), alive)
    expected = step / 12 * (chance * 1.05**count * 1.03 ** (-months / 12)).sum()
    toml = f'[amounts]\nincrease_day = "{increase_day}"\n[capital]\npayments = "{payments}"'
    book = [policy("p", birth_date="1946-06-30", escalation=0.05)]
    found = status_of(book, "2021-06-30", settings_with(toml))["capital"]["best_estimate"]
    assert found == pytest.approx(expected)


def test_an_index_is_for_the_past_and_says_so():
    def result(toml, **terms):
        return status_of([policy("p", **terms)], "2021-06-30", settings_with(toml))

    indexed = result("[amounts]\nindex = 0.03")
    assert indexed["capital"]["best_estimate"] == result("")["capital"]["best_estimate"]
    assert "capital.pension_increase" in notices_in(indexed)["valued_as_level"]
    rising = result("[amounts]\nindex = 0.03\n[capital]\npension_increase = 0.02")
    assert rising["capital"]["standard"] == result("", escalation=0.02)["capital"]["standard"]
    assert "valued_as_level" not in notices_in(rising)


def test_rises_that_are_not_given_are_seen_in_the_dead_and_a_gradient_is_not(tmp_path):
    def result(rise, toml=""):
        rows = extract(scheme_of(20_000, rise=rise, fades=True), END).drop("Escalation %")
        return status_of_census(tmp_path, rows, toml, str(END), start=date(2015, 1, 1))

    level, unsaid, said = result(0), result(0.03), result(0.03, JANUARY + "index = 0.03")
    assert "amounts.index" in notices_in(unsaid)["rises_not_given"]
    assert "rises_not_given" not in notices_in(level) | notices_in(said)
    ratios = [whole(each)["actual_to_expected_amount"] for each in (level, said, unsaid)]
    assert ratios[1] == pytest.approx(ratios[0], rel=1e-6) and ratios[2] < ratios[0] - 0.05


def test_they_are_also_seen_when_most_amounts_are_lifted_in_any_order():
    first = [policy(f"p{n}", annual_amount=100 + n) for n in range(20)]
    later = [
        policy(f"p{n}", recorded="2021-01-31", annual_amount=1.03 * (100 + n)) for n in range(20)
    ]
    for events, toml, is_noticed in [
        (later + first, "", True),
        (first + later[:9], "", False),
        (first + later, "[amounts]\nindex = 0", False),
    ]:
        found = notices_in(status_of(events, "2021-01-31", settings_with(toml)))
        assert ("rises_not_given" in found) == is_noticed


def test_twelve_monthly_extracts_across_a_rise_leave_closed_years_unchanged(tmp_path):
    scheme = scheme_of(3000, start=date(2020, 1, 1))
    # Some pensions are on a band's very edge.
    edge = pl.when(pl.col("id").str.ends_with("0")).then(5000.0).otherwise("pension")
    scheme.tranches = scheme.tranches.unique("id", maintain_order=True).with_columns(pension=edge)
    toml = JANUARY + '[cohorts]\nby = ["amount_band"]\namount_bands = [5000, 20000]'
    with extracts(tmp_path, toml) as folder:
        closed = []
        for day in pl.date_range(
            date(2023, 7, 1), date(2024, 6, 1), "1mo", eager=True
        ).dt.month_end():
            rows = extract(scheme, day)
            folder.take(day, rows)
            closed.append(folder.status("2022-06-30")["cohorts"])
        last = folder.status("2024-06-30")
    for cohorts in closed[1:]:
        for now, then in zip(cohorts, closed[0], strict=True):
            for name in ("key", "lives", "deaths", "expected", "deaths_amount"):
                assert now[name] == then[name], name
            # Each rise is rounded to the penny.
            assert now["expected_amount"] == pytest.approx(then["expected_amount"], rel=1e-6)
    alone = status_of_census(tmp_path, rows, toml, "2024-06-30")
    assert (last["cohorts"], last["capital"]) == (alone["cohorts"], alone["capital"])


@pytest.mark.parametrize(
    ("heading", "cells", "toml", "rates"),
    [
        ("Increase %", ["3.0", "0", "2.5%", ""], "", [0.03, 0, 0.025, None]),
        ("Escalation", ["3", "5"], "", [0.03, 0.05]),
        ("Increase (%)", ["0.03", "0.05"], "", [0.03, 0.05]),
        ("Increase %", ["0.2", "0.1"], '[census]\nper_cent = ["escalation"]', [0.002, 0.001]),
        ("Escalation", ["0.03", "0.03", "3"], "", [0.03, 0.03]),
        ("Increase %", ["3", "3", "0.03"], "", [0.03, 0.03]),
    ],
)
def test_escalation_may_be_in_per_cent_and_a_row_in_doubt_is_set_aside(
    tmp_path, heading, cells, toml, rates
):
    rows = (f"p{n},1940-01-01,M,2020-01-01,{cell}\n" for n, cell in enumerate(cells))
    text = f"policy_id,birth_date,sex,start_date,{heading}\n" + "".join(rows)
    found, rejects = read_file(tmp_path / "book.csv", text, toml)
    assert found["escalation"].to_list() == pytest.approx(rates)
    assert len(rejects) == len(cells) - len(rates)
    assert all("census.per_cent" in reject.reason for reject in rejects)
