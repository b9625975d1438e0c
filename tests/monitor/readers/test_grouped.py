import math
from datetime import date

import pytest

from monitor import facts
from monitor.dates import iso
from monitor.errors import InputError
from monitor.sheets import labels
from tests.support import naive
from tests.support.builders import batch_of, event, policy, read_file, settings_with, status_of

LONG = """\
Year,Age,Sex,Deaths,Exposure
2020,70,M,12,1000.5
2020,71,M,15,900
2021,70,M,9,1100
2021,71,M,0,950
"""


def cell(ages, year=2020, **fields):
    span = {"period_start": f"{year}-01-01", "period_end": f"{year}-12-31"}
    return event(
        "experience", "2024-01-01", sex="M", age_from=ages[0], age_to=ages[-1], **span | fields
    )


def force(age):
    return -math.log(1 - naive.table_q("M", age))


@pytest.mark.parametrize(
    "files",
    [
        {
            "a.csv": LONG.replace(",", ";").replace(".", ",")
            + "2020;Total;M;27;1900,5\n2020;70;Both;20;2000\n"
        },
        {
            "men.csv": "years,ages,Dxt,Ext,rate\n2020,70,12,1000.5,0.1\n2020,71,15,900,0.2\n"
            "2021,70,9,1100,0.3\n2021,71,0,950,0\n"
        },
        {
            "d.csv": "Deaths of males\n,2020,2021\n70,12,9\n71,15,0\n,27,9\n",
            "males exposure.csv": "Year,70,71\n2020,1000.5,900\n2021,1100,950\n",
        },
    ],
    ids=["continental, with totals", "sex in the name", "two matrices"],
)
def test_each_layout_gives_the_same_cells(tmp_path, files):
    def halves(found):
        return set(found.drop("event_id").iter_rows())

    read = [read_file(tmp_path / name, text) for name, text in files.items()]
    assert set().union(*(halves(found) for found, _ in read)) == halves(
        read_file(tmp_path / "x.csv", LONG)[0]
    )
    assert not any(rejects for _, rejects in read)


def test_cells_pass_through_ingest_unchanged(tmp_path):
    found, _ = read_file(tmp_path / "x.csv", LONG)
    again = batch_of(map(str.encode, facts.to_event_lines(found))).facts
    assert again.sort("life_id", "policy_id").equals(found)


@pytest.mark.parametrize(
    ("parts", "span"),
    [
        (["2015-2019"], "2015-01-01 2019-12-31"),
        (["2020", "2"], "2020-02-01 2020-02-29"),
        (["2020", "Feb"], "2020-02-01 2020-02-29"),
        (["", "2020-02-01"], "2020-02-01 2020-02-29"),
        (["February 2020"], "2020-02-01 2020-02-29"),
        (["2020Q4"], "2020-10-01 2020-12-31"),
        (["2020", "", "53"], "2020-12-28 2021-01-03"),
        (["2020-W01"], "2019-12-30 2020-01-05"),
        (["2021", "", "53"], ""),
        (["2020", "13"], ""),
    ],
)
def test_periods(parts, span):
    assert " ".join(map(iso, labels.period(*parts) or ())) == span


def test_rows_for_one_cell_are_neither_added_nor_dropped_in_silence(tmp_path):
    found, rejects = read_file(tmp_path / "x.csv", LONG + "2020,70,M,1,10\n2020,old,M,1,10\n")
    assert len(found) == 6 and [reject.where[-1] for reject in rejects] == ["2", "6", "7"]


def test_a_matrix_that_does_not_say_what_it_holds_is_refused(tmp_path):
    with pytest.raises(InputError, match="deaths or exposure"):
        read_file(tmp_path / "men.csv", ",2020,2021\n70,12,9\n")


def test_cells_feed_the_posterior_and_step_the_detector_at_the_end_of_their_period():
    events = [
        cell([70], deaths=99, exposure=1000, recorded_at="2021-01-01T00:00:00Z"),
        cell([70], deaths=2.5),
        cell([71], 2021, deaths=10, exposure=2000, exposure_type="initial"),
    ]
    chosen = settings_with(detectors=[{"name": "d", "rho": 0.5, "threshold": 20.0}])
    result = status_of(events, settings=chosen)
    whole, expected = result["cohorts"][0], 1000 * force(70) + 1995 * force(71)
    assert (result["as_of"], whole["deaths"], whole["exposure_years"]) == ("2021-12-31", 12.5, 2995)
    assert whole["posterior"]["beta"] == pytest.approx(100 + expected)
    assert whole["detectors"]["d"]["value"] == pytest.approx(12.5 * math.log(0.5) + expected / 2)
    assert whole["detectors"]["d"]["first_alarm"] == "2021-12-31"
    assert status_of(events, "2021-12-30", chosen)["cohorts"][0]["deaths"] == 2.5


def test_cells_join_lives_in_their_cohort_and_a_straddling_band_gets_its_own():
    events = [
        policy("p", birth_date="1945-01-01"),
        cell([75], deaths=1, exposure=10),
        cell([79, 80], deaths=2, exposure=1),
    ]
    _, seventies, straddling = status_of(events, "2020-12-31")["cohorts"]
    assert seventies["expected"] == pytest.approx(force(75) * (10 + 366 / 365.25))
    assert straddling["key"] == {"sex": "M", "age_band": "79-80"}
    q79, q80 = (naive.table_q("M", age) for age in (79, 80))
    dying, lived = q79 + (1 - q79) * q80, q79 / force(79) + (1 - q79) * q80 / force(80)
    assert straddling["expected"] == pytest.approx(dying / lived)


def test_half_a_cell_is_never_counted():
    events = [cell([70], exposure=1e6), cell([71], deaths=5), cell([72], deaths=5, exposure=0)]
    result = status_of(events)
    assert (result["cohorts"][0]["deaths"], result["cohorts"][0]["expected"]) == (0, 0)
    assert (result["quality"]["unpaired_cells"], result["quality"]["cells_without_exposure"]) == (
        2,
        1,
    )


def test_a_level_is_fitted_for_each_cohort_with_enough_deaths_and_carries_into_capital():
    training = [cell([75], 2015, deaths=30, exposure=1000), cell([85], 2015, deaths=3, exposure=10)]
    events = [
        *training,
        cell([85], deaths=1, exposure=7),
        policy("p", birth_date="1945-01-01", end_date="2022-06-01"),
    ]
    chosen = settings_with(training={"start": date(2015, 1, 1), "end": date(2015, 12, 31)})
    result = status_of(events, "2021-01-01", chosen)
    whole, seventies, eighties = result["cohorts"]
    level = 30 / (1000 * force(75))
    assert seventies["level"] == pytest.approx(level)
    assert (
        eighties["level"]
        == whole["level"]
        == pytest.approx(33 / (1000 * force(75) + 10 * force(85)))
    )
    assert eighties["expected"] == pytest.approx(7 * force(85) * whole["level"])
    assert result["capital"]["best_estimate"] == pytest.approx(math.exp(-level * force(76)) / 1.03)
    assert "thin_training" in [notice["code"] for notice in result["notices"]]
