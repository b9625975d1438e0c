"""A life's history: effective dates, spells, and what a full extract keeps of the past."""

from datetime import date

import pytest

from monitor.demo.records import extract
from monitor.errors import InputError
from monitor.readers.files import InputFile
from monitor.results.status import status
from monitor.runtimes.replay import replay
from monitor.service.export import event_lines
from tests.support.builders import (
    assert_matches,
    batches_of,
    death,
    policy,
    read_file,
    settings_with,
    status_of,
)
from tests.support.schemes import JANUARY, extracts, notices_in, scheme_of, status_of_census

HEADER = "policy_id,birth_date,sex,start_date,end_date,date_of_death,annual_amount,section\n"
BY_SECTION = '[cohorts]\nby = ["section"]\n'


def row(name="p", born="1940-06-15", start="2020-01-01", end="", died="", amount=100, section="A"):
    return f"{name},{born},M,{start},{end},{died},{amount},{section}\n"


def days_in(result):
    return {
        cohort["key"].get("section"): round(cohort["exposure_years"] * 365.25)
        for cohort in result["cohorts"]
        if "sex" not in cohort["key"]
    }


def test_no_day_before_observed_from_is_exposed_but_the_start_sets_the_duration():
    select = settings_with(basis={"male": "soa:2360", "female": "soa:2360"})
    assert select.basis.male.table.select is not None

    def expected(as_of, **terms):
        book = [policy("p", birth_date="1960-01-01", **terms)]
        return status_of(book, as_of, select)["cohorts"][0]["expected"]

    observed = expected("2022-12-31", observed_from="2021-01-01")
    assert observed == pytest.approx(expected("2022-12-31") - expected("2020-12-31"))
    assert observed > 1.05 * expected("2022-12-31", start_date="2021-01-01")
    early = status_of([policy("p", observed_from="2021-01-01"), death("p", "2020-12-31")])
    assert (early["cohorts"][0]["deaths"], early["quality"]["deaths_outside_cover"]) == (0, 1)


def test_spells_under_one_id_are_one_life_in_any_order_of_rows(tmp_path):
    rows = [
        row(end="2020-03-31"),
        row(start="2020-03-31", end="2020-06-30", section="B"),
        row(start="2022-01-01", died="2022-01-10", amount=300),
    ]
    found = status_of_census(tmp_path, HEADER + "".join(rows), BY_SECTION)
    assert found == status_of_census(tmp_path, HEADER + "".join(rows[::-1]), BY_SECTION)
    assert days_in(found) == {None: 192, "A": 100, "B": 92}
    assert (found["book"]["lives"], found["cohorts"][0]["deaths_amount"]) == (1, 300)
    assert not any(found["quality"].values())


@pytest.mark.parametrize(
    "other", [row(start="2020-03-01"), row(born="1950-01-02", start="2021-01-01")]
)
def test_rows_that_overlap_or_are_of_two_people_still_conflict(tmp_path, other):
    found = status_of_census(tmp_path, HEADER + row(end="2020-03-31") + other)
    assert found["quality"]["conflicting_rows"] == 1


def test_a_census_may_give_effective_dates(tmp_path):
    text = HEADER.replace("section", "section,Effective from")
    text += row(section="C,2022-01-01") + row(section="A,2020-06-01") + row(section="B,2021-01-01")
    assert days_in(status_of_census(tmp_path, text, BY_SECTION)) == {
        None: 1096,
        "A": 366,
        "B": 365,
        "C": 365,
    }


def test_a_later_extract_corrects_spells_and_takes_back_their_death(tmp_path):
    with extracts(tmp_path) as folder:
        first = row(end="2020-03-31")
        folder.take("2021-01-31", HEADER + first + row(start="2020-07-01", died="2020-12-31"))
        again = HEADER + first + row(start="2020-08-01")
        assert folder.take("2021-02-28", again) == {"reversed": 1}
        assert folder.take("2021-03-31", again) == {}
        found = folder.status("2020-12-31")
        assert (days_in(found)[None], found["book"]["deaths"]) == (91 + 153, 0)
        folder.take("2021-04-30", HEADER + first)
        assert days_in(folder.status("2020-12-31"))[None] == 91


def test_a_dated_change_counts_from_the_extract_and_any_other_corrects_the_past(tmp_path):
    toml = BY_SECTION + '[census]\ndated_changes = ["Section", "annual_amount"]'
    with extracts(tmp_path, toml) as folder:
        folder.take("2020-12-31", HEADER + row() + row("q"))
        folder.take("2021-06-30", HEADER + row(section="X") + row("q", died="2021-05-01", amount=0))
        # The second extract of a day replaces the first.
        folder.take("2021-06-30", HEADER + row(section="B") + row("q", died="2021-05-01", amount=0))
        last = HEADER + row(born="1935-01-01", amount=250, section="B")
        assert folder.take("2022-03-31", last) == {"changed": 1}
        assert folder.take("2022-04-30", last) == {}
        found = folder.status("2022-12-31")
    born = {"birth_date": "1935-01-01"}
    a, b = ({"attributes": {"section": name}, "annual_amount": 100} for name in "AB")
    truth = [
        policy("p", **born, **a),
        policy("p", **born, **b, recorded="2021-06-30", effective_from="2021-06-30"),
        policy("p", **born, **b | {"annual_amount": 250}, recorded="2022-03-31")
        | {"effective_from": "2022-03-31"},
        policy("q", **a),
        death("q", "2021-05-01"),
    ]
    expected = status_of(truth, "2022-12-31", settings_with(BY_SECTION))
    assert days_in(found) == {None: 1096 + 487, "A": 546 + 487, "B": 550}
    assert (found["cohorts"], found["capital"]) == (expected["cohorts"], expected["capital"])


@pytest.mark.parametrize("dated", ["[]", '["section"]', '["annual_amount"]'])
def test_no_change_in_the_drop_folder_moves_the_past_of_a_rising_pension(tmp_path, dated):
    toml = JANUARY + f"index = 0.1\n[census]\ndated_changes = {dated}"
    with extracts(tmp_path, toml) as folder:
        folder.take("2020-12-31", HEADER + row() + row("gone"))
        before = folder.status("2020-12-31")
        assert folder.take("2021-01-31", HEADER + row(amount=110, section="B"))["vanished"] == 1
        folder.take(
            "2022-01-31", HEADER + row(amount=121, died="2022-01-05") + row("gone", amount=121)
        )
        assert_matches(folder.status("2020-12-31")["cohorts"], before["cohorts"])
        assert folder.status("2022-01-31")["cohorts"][0]["deaths_amount"] == 100


def test_a_dated_column_that_the_file_lacks_holds_it(tmp_path):
    with (
        extracts(tmp_path, '[census]\ndated_changes = ["birth_date"]') as folder,
        pytest.raises(InputError, match=r'dated_changes names "birth_date"'),
    ):
        folder.take("2020-12-31", HEADER + row())


def test_tranches_replace_a_policy_that_was_read_whole_and_are_not_added_to_it(tmp_path):
    parts = HEADER.replace("section", "tranche") + row(amount=60) + row(amount=40, section="B")
    with extracts(tmp_path) as folder:
        folder.take("2020-12-31", HEADER + row(amount=60))
        assert folder.take("2020-12-31", parts) == {"changed": 2}
        assert folder.status("2020-12-31")["capital"]["annual_amount"] == 100
        assert folder.take("2021-01-31", parts[: parts.rindex("p,")]) == {"vanished": 1}
        assert folder.status("2021-01-31")["capital"]["annual_amount"] == 60
        assert folder.take("2021-02-28", HEADER + row(amount=70)) == {"changed": 1}
        assert folder.status("2021-01-31")["capital"]["annual_amount"] == 70


def test_a_plain_row_has_the_id_that_the_last_release_stored(tmp_path):
    found, _ = read_file(tmp_path / "book.csv", HEADER + row(died="2021-02-03"))
    assert set(found["event_id"]) == {"72d62033797b1a667a6a06ec"}


def test_one_extract_gives_the_delay_that_a_live_feed_would(tmp_path):
    scheme, day = scheme_of(20_000, start=date(2020, 1, 1), gradient=0), date(2023, 12, 31)
    rows = extract(scheme, day)
    found = status_of_census(tmp_path, rows, "", str(day), reporting={})["reporting"]
    assert (found["delay"], found["feeds"][0]["median_delay_days"]) == (
        "estimated",
        pytest.approx(20, abs=1),
    )
    late = extract(scheme, date(2025, 1, 1)).filter(Tranche="MAIN")
    waiting = late.filter(late["Date of Death"] <= day, late["Date Notified"] > day)
    assert found["unreported_deaths"] == pytest.approx(len(waiting), abs=3 * len(waiting) ** 0.5)
    bare = status_of_census(tmp_path, rows.drop("Date Notified"), "", str(day), reporting={})
    assert "cautious_delay" in notices_in(bare)


def test_a_corrected_death_keeps_the_date_of_its_first_report(tmp_path):
    def reported(reading):
        return [
            str(date.fromordinal(719163 + day)) for day in reading.book.reports.each()["reported"]
        ]

    events = [policy("p"), death("p", "2020-05-01", recorded="2020-05-20")]
    events += [death("p", "2020-05-02", recorded="2021-09-01", notified_date="2020-05-20")]
    assert reported(replay(settings_with(), batches_of(events)).reading) == ["2020-05-20"]
    with extracts(tmp_path) as folder:
        folder.take("2020-05-31", HEADER + row(died="2020-05-01"))
        folder.take("2020-11-30", HEADER + row(died="2020-05-02"))
        folder.take("2020-12-31", HEADER + row(died="2020-05-02", section="B"))
        assert reported(folder.state.read()) == ["2020-05-31"]


def test_an_export_gives_the_same_status_with_all_that_facts_inherit(tmp_path):
    with extracts(tmp_path, '[census]\ndated_changes = ["section"]') as folder:
        for day, amount, section in [("2020-12-31", 100, "A"), ("2021-01-31", 103, "B")]:
            rows = (row(f"p{n}", amount=amount, section=section) for n in [0, *range(9)])
            folder.take(day, HEADER + "".join(rows))
        found = folder.status("2021-01-31")
        with folder.state.store.snapshot() as reader:
            events = b"".join(event_lines(reader)).splitlines()
    assert "rises_not_given" in notices_in(found)
    assert status_of(events, "2021-01-31") == found


def test_an_extract_with_no_deaths_still_speaks_for_its_date(tmp_path):
    (tmp_path / "book.csv").write_text(HEADER + row())
    chosen = settings_with()
    batches = list(InputFile(tmp_path / "book.csv", chosen, date(2021, 3, 31)).batches())
    assert status(replay(chosen, batches).reading)["as_of"] == "2021-03-31"
    later = batches_of([death("p", "2021-05-01")])
    assert status(replay(chosen, [*batches, *later]).reading)["as_of"] == "2021-05-01"
