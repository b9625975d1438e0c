import random
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from engine.detection.cusum import cusum
from monitor.alarms.changes import called_for, decided
from monitor.alarms.record import Record
from monitor.cli.status_tables import print_status
from monitor.errors import InputError
from monitor.readers.batch import Batch
from monitor.report.writing import write_report
from monitor.results.evidence import evidence
from monitor.results.status import status
from monitor.runtimes.replay import replay
from monitor.runtimes.serve import Standalone
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.service.store import Store
from monitor.studies.model_file import Factor
from monitor.web.metrics import registry_for
from tests.support import cause_books as books
from tests.support.builders import (
    assert_matches,
    batch_of,
    death,
    heartbeat,
    messy_book,
    policy,
    read_file,
    settings_with,
    status_of,
)
from tests.support.cause_books import LAST, MODEL, START, coded, detectors, read, simulate

WHOLE = "[cohorts]\nby = []\n"


@pytest.fixture(scope="module")
def section(tmp_path_factory):
    return books.causes_section(tmp_path_factory.mktemp("model"))


@pytest.fixture(scope="module")
def steady():
    return simulate(60_000, seed=1)


def alarmed(reading):
    return {n for c in reading.cohorts for n, found in c.signals.items() if found.first_alarm}


def codes(found):
    return {notice["code"] for notice in found["notices"]}


def test_expected_deaths_and_posteriors_are_those_of_a_day_by_day_sum(section):
    rng, force, events, expected = random.Random(1), books.forces(), [], np.zeros((2, 3))
    for n in range(40):
        born, sex = date(1930, 1, 1) + timedelta(rng.randrange(13_000)), rng.randrange(2)
        died = date(2020, 1, 1) + timedelta(rng.randrange(731)) if n % 2 else None
        events.append(policy(f"p{n}", birth_date=str(born), sex="MF"[sex]))
        events += [death(f"p{n}", str(died), cause="C50")] * bool(died)
        days = [date(2020, 1, 1) + timedelta(d) for d in range(731)]
        days = [d for d in days if d <= (died or d) and (d.year, d.month) != (2021, 3)]
        year = np.array([d.year for d in days])
        age = year - born.year - [(d.month, d.day) < (born.month, born.day) for d in days]
        daily = books.weights_at(sex, age, year) * force[sex, age, None] / 365.25
        np.add.at(expected, year - 2020, daily)
    more = "[cohorts]\nby = []\n[[exclude]]\nstart = 2021-03-01\nend = 2021-03-31\n"
    found = status_of(events, "2021-12-31", settings_with(section + more))
    years = found["causes"]["years"]
    assert sum(y["causes"][1]["deaths"] for y in years) == found["cohorts"][0]["deaths"] > 10
    for year, naive in zip(years, expected, strict=True):
        assert [each["expected"] for each in year["causes"]] == pytest.approx(naive, rel=1e-7)
        rest, cancer, heart = year["causes"]
        assert rest["factor"] is None and cancer["factor"]["alpha"] == pytest.approx(
            400 + cancer["deaths"]
        )
        assert heart["factor"]["mean"] == pytest.approx(100 / (100 + naive[2]))


def test_a_service_agrees_with_a_replay_whatever_the_order(section, tmp_path):
    rng, texts = random.Random(2), ["C34", "I21", "J18", None, "old age"]
    events = messy_book(600)
    deaths = [each for each in events if each["type"] == "death"]
    events += [
        death(e["life_id"], e["date_of_death"], recorded="2022-11-01", cause=rng.choice(texts))
        for e in deaths
    ]
    events.append(heartbeat("2022-12-31"))
    events = [e | {"source": "admin"} for e in events]
    settings = settings_with(section + detectors("false_alarm_years = 5"))
    wanted = status_of(events, settings=settings)
    rng.shuffle(events)
    with closing(Store(tmp_path)) as store:
        state = State(settings, store)
        for first in range(0, len(events), 100):
            state.apply(Entry(batch_of(events[first : first + 100])))
        assert_matches(status(state.read()), wanted)
        families = registry_for(Standalone(state)).collect()
        samples = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    last = wanted["causes"]["years"][-1]
    assert samples["mortmon_cause_coded_share",] == last["coded_share"] < 1
    assert samples["mortmon_cause_factor_mean", "heart"] == last["causes"][2]["factor"]["mean"]
    assert ("mortmon_cusum_value", "all", "cancer up") in samples
    unreadable = sum(year["unreadable"] for year in wanted["causes"]["years"])
    assert wanted["quality"]["unreadable_causes"] == unreadable > 0
    assert "unreadable_causes" in codes(wanted) and "old age" not in str(wanted)


DIED = pl.col("died") - START
CODING = {
    "all": (1.0, 1.0),
    "half": (0.5, 0.5),
    "erratic": (pl.when(DIED // 100 % 2 == 0).then(0.95).otherwise(0.1), 0.55),
}


@pytest.mark.parametrize(("share", "mean_share"), CODING.values(), ids=CODING)
def test_the_promise_holds_with_partly_coded_deaths(section, steady, share, mean_share):
    toml = section + detectors("false_alarm_years = 1", (0.7, 1.4)) + '[cohorts]\nby = ["region"]\n'
    reading, alarms = read(coded(steady, share), settings_with(toml), regions=20), Counter()
    for cohort in reading.cohorts[1:]:
        for detector in reading.settings.detectors:
            fed, first = evidence(cohort.watched_by(detector), detector, reading.watch, ()), 0
            steps = np.array([*fed.weighed, fed.thresholds])
            while (alarm := cusum(detector.rho, *steps[:, first:]).first_alarm) is not None:
                alarms[detector.rho] += 1
                first += alarm + 1
    # 20 cohorts, two causes and four years. Fewer deaths to go on give fewer alarms.
    for count in (alarms[0.7], alarms[1.4]):
        assert 0.6 * 160 * mean_share < count < 1.15 * 160 * mean_share


@pytest.mark.parametrize("share", [0.0, pl.when(DIED < 500).then(0.9).otherwise(0.0)])
def test_a_feed_that_stops_coding_raises_no_alarm(section, steady, share):
    reading = read(coded(steady, share), settings_with(section + detectors()))
    found = status(reading)
    assert not alarmed(reading) and "few_causes" in codes(found)
    assert not {"causes_carry_level", "factor_beyond_model"} & codes(found)
    assert found["causes"]["years"][-1]["causes"][1]["factor"]["mean"] == 1


@pytest.mark.parametrize("recorded_again", [False, True])
def test_late_reports_and_later_causes_raise_no_alarm(section, steady, recorded_again):
    rng, usual = (
        np.random.default_rng(3),
        '[[detectors]]\nname = "all"\nrho = 1.15\nthreshold = 7\n',
    )
    settings = settings_with(
        section + detectors() + usual + WHOLE, reporting={"delay": "estimated"}
    )
    lags = [pl.Series(rng.gamma(2, days, len(steady)).astype(int)) for days in (15, 60)]
    lives = steady.with_columns(reported=pl.col("died") + lags[0])
    lives = lives.with_columns(known=pl.col("reported") + lags[1])
    for last in (LAST - 200, LAST):
        then = coded(lives, pl.when(pl.col("known") <= last).then(0.9).otherwise(0))
        if recorded_again:
            then = then.with_columns(
                reported=pl.when(pl.col("cause").is_null()).then("reported").otherwise("known")
            )
        reading = read(then, settings, last=last)
        assert not alarmed(reading)
        assert reading.late.method == ("cautious" if recorded_again else "estimated")
        year = reading.years[-1]
        assert abs(year.deaths.sum() - year.expected.sum()) < 3 * year.expected.sum() ** 0.5


def test_a_change_in_one_cause_is_found_explained_and_rebased(section, tmp_path, capsys):
    lives = coded(simulate(60_000, seed=4, levels=(1, 1.4, 1), changed=START + 731), 0.7)
    usual = '[[detectors]]\nname = "all"\nrho = 0.85\nthreshold = 7\n'
    settings = settings_with(section + detectors() + usual + WHOLE)
    reading = read(lives, settings)
    assert alarmed(reading) == {"cancer up"}
    (message,) = called_for(Record(), reading)
    assert "2022-01-01" < message["date"] < "2022-07-01" and message["cause"] == "cancer"
    assert message["level"] == pytest.approx(1.4, abs=0.08) and message["cost"] < 0
    assert message["text"].startswith("Mortality from cancer in the whole book seems to have risen")
    assert message["deaths"] == len(lives.filter(pl.col("died") > 0, cause="C34 lung"))
    found = status(reading)
    for year, truth in zip(found["causes"]["years"], (1, 1, 1.4, 1.4), strict=True):
        _, cancer, heart = year["causes"]
        ratios = [each["deaths"] / each["expected"] for each in (cancer, heart)]
        assert ratios == pytest.approx([truth, 1], abs=0.12)

    (strayed,) = (n["message"] for n in found["notices"] if n["code"] == "factor_beyond_model")
    assert "cancer at 1" in strayed and "heart" not in strayed

    print_status(found)
    assert "Causes in 2023" in capsys.readouterr().out
    write_report(tmp_path / "report.html", reading, found)
    page = (tmp_path / "report.html").read_text()
    assert "Mortality from cancer seems to have risen" in page and "Causes of death" in page

    record = Record([message])
    record.add(decided(record, reading, message["alarm_id"], "rebase", None, None, None))
    signals = read(lives, settings, restarts=record.restarts).cohorts[0].signals
    rebased = {name for name, each in signals.items() if each.reference_level != 1}
    assert rebased == {"cancer up", "cancer down"}

    # The level stays with its cause when the detector that found it leaves the settings.
    renamed = (section + detectors() + usual + WHOLE).replace("cancer up", "tumours up")
    signals = read(lives, settings_with(renamed), restarts=record.restarts).cohorts[0].signals
    rebased = {name for name, each in signals.items() if each.reference_level != 1}
    assert rebased == {"tumours up", "cancer down"}


def test_a_general_difference_is_pointed_out_until_it_is_allowed_for(section):
    lives = coded(simulate(30_000, seed=5, levels=(0.75, 0.75, 0.75)), 0.8)
    toml = section + detectors() + WHOLE
    assert "causes_carry_level" in codes(status(read(lives, settings_with(toml))))
    training = {"start": date(2020, 1, 1), "end": date(2021, 12, 31)}
    trained = read(lives, settings_with(toml, start=date(2022, 1, 1), training=training))
    assert "causes_carry_level" not in codes(status(trained)) and not alarmed(trained)


def test_grouped_experience_beside_lives_adds_nothing_by_cause(section, steady, tmp_path):
    rows = "".join(f"{year},80,M,9000,100000\n" for year in range(2020, 2024))
    cells, _ = read_file(tmp_path / "x.csv", f"year,age,sex,deaths,exposure\n{rows}")
    settings = settings_with(section + detectors())
    both = replay(settings, [Batch(books.facts_of(steady)), Batch(cells)], LAST).reading
    for ours, alone in zip(both.years, read(steady, settings).years, strict=True):
        assert ours.expected == pytest.approx(alone.expected, rel=0.005)
    assert not status(replay(settings, [Batch(cells)]).reading)["causes"]["years"][0]["coded_share"]


def test_the_model_is_in_the_fingerprint_and_its_faults_in_the_notices(section, tmp_path):
    usual = settings_with(section).fingerprint
    assert usual == settings_with(books.causes_section(tmp_path)).fingerprint
    wider = replace(MODEL.parameters, variance=MODEL.parameters.variance * 2)
    other = settings_with(books.causes_section(tmp_path, parameters=wider)).fingerprint
    assert len({usual, other, settings_with().fingerprint}) == 3
    vague = (Factor("cancer"), Factor("heart"))
    settings = settings_with(books.causes_section(tmp_path, converged=False, factors=vague))
    young = [policy("p", birth_date="1990-01-01")]
    wanted = {"model_not_converged", "model_without_codes", "lives_outside_model"}
    assert codes(status_of(young, "2020-06-30", settings)) >= wanted
    assert status_of(young, settings=settings)["causes"]["years"] == []


def test_settings_that_cannot_work_are_refused(section):
    for toml, words in {
        detectors(): r"detectors\[0\].cause: needs \[causes\]",
        section + detectors().replace("heart", "lungs"): "not one of idiosyncratic, cancer, heart",
        section + detectors('threshold = 5\nby = "amounts"'): "counts lives",
        '[causes]\nmodel = "absent.model"': "causes.model.*absent.model",
        f'[causes]\nmodel = "{__file__}"': "not a model",
    }.items():
        with pytest.raises(InputError, match=words):
            settings_with(toml)
