"""Whole simulated books, with no change in mortality, through the product."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from monitor.dates import MICROSECONDS_A_DAY, to_day
from monitor.readers.batch import Batch
from monitor.results.status import status
from monitor.runtimes.replay import replay
from tests.support import plain_book
from tests.support.builders import settings_with

NOW = to_day(date(2023, 12, 31))
DETECTORS = [
    {"name": name, "rho": rho, "threshold": 9.0} for name, rho in {"down": 0.85, "up": 1.15}.items()
]


def simulated(median_days, seed=1, fall_to=1.0, source=None):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain_book, "FALL_TO", fall_to)
        book = plain_book.simulate(settings_with(), 100_000, seed)
    late = np.random.default_rng(seed).lognormal(np.log(median_days), 0.8, len(book)).astype(int)
    delay = (
        pl.when(pl.col("type") == "death").then(pl.Series(late)).otherwise(0) * MICROSECONDS_A_DAY
    )
    return book.with_columns(
        pl.col("recorded_at") + delay,
        pl.col("life_id") + f"/{seed}",
        source=pl.lit(source, pl.String),
        attributes=pl.lit(f'{{"scheme":"{source}"}}'),
    )


def at(book, day=NOW, delay="estimated", toml="[cohorts]\nby = []"):
    chosen = settings_with(toml, reporting={"delay": delay}, detectors=DETECTORS)
    return status(replay(chosen, [Batch(book)], known_at=day).reading)


def alarms(result):
    return [
        name
        for c in result["cohorts"]
        for name, found in c["detectors"].items()
        if found["first_alarm"]
    ]


def unreported(book, day=NOW):
    return len(
        book.filter(
            pl.col("date_of_death") <= day, pl.col("recorded_at") > day * MICROSECONDS_A_DAY
        )
    )


@pytest.fixture(scope="module")
def book():
    return simulated(40)


@pytest.mark.parametrize("months", [2, 7, 13, 24, 36, 47])
def test_late_reports_alarm_the_naive_monitor_and_not_the_adjusted_one(book, months):
    day = to_day(date(2020, 1, 1)) + 30 * months
    assert alarms(at(book, day, "none")) == ["down"]
    adjusted = at(book, day)
    assert alarms(adjusted) == []
    assert adjusted["reporting"]["delay"] == ("cautious" if months < 20 else "estimated")
    assert ("cautious_delay" in [notice["code"] for notice in adjusted["notices"]]) == (months < 20)


def test_unreported_deaths_are_estimated_and_come_off_the_capital(book):
    result, naive = at(book), at(book, delay="none")
    reporting = result["reporting"]
    assert reporting["unreported_deaths"] == pytest.approx(unreported(book), rel=0.1)
    assert reporting["feeds"][0]["median_delay_days"] == pytest.approx(40, abs=2)
    assert 0.1 < reporting["completeness"]["2023-12"] < 0.2 < reporting["completeness"]["2023-11"]
    hindsight = status(replay(settings_with("[cohorts]\nby = []"), [Batch(book)], NOW).reading)
    errors = [
        r["capital"]["best_estimate"] - hindsight["capital"]["best_estimate"]
        for r in (result, naive)
    ]
    assert abs(errors[0]) < 0.2 * errors[1]
    assert result["cohorts"][0]["posterior"]["mean"] == pytest.approx(
        hindsight["cohorts"][0]["posterior"]["mean"], abs=0.004
    )


def test_the_cautious_rule_takes_no_credit_in_capital(book):
    cautious, naive = (at(book, to_day(date(2020, 9, 1)), delay) for delay in ("estimated", "none"))
    assert cautious["reporting"]["unreported_deaths"] > 100
    assert cautious["capital"]["best_estimate"] == naive["capital"]["best_estimate"]


def test_backfilled_history_does_not_distort_the_delay(book):
    switched_on = to_day(date(2021, 9, 1)) * MICROSECONDS_A_DAY
    result = at(book.with_columns(pl.col("recorded_at").clip(lower_bound=switched_on)))
    assert result["reporting"]["feeds"][0]["median_delay_days"] == pytest.approx(40, abs=3)
    assert alarms(result) == []


def test_each_cohort_takes_the_delay_of_its_own_feed():
    quick, slow = simulated(5, 2, source="quick"), simulated(60, 3, source="slow")
    result = at(pl.concat([quick, slow]), toml='[cohorts]\nby = ["scheme"]')
    estimates = [cohort["unreported_deaths"] for cohort in result["cohorts"][1:]]
    assert estimates == pytest.approx([unreported(quick), unreported(slow)], rel=0.2)
    assert alarms(result) == []


def test_a_real_fall_is_still_found_and_explained():
    result = at(simulated(40, fall_to=0.7), toml='[cohorts]\nby = ["sex", "age_band"]')
    (fallen,) = (
        c["detectors"]["down"] for c in result["cohorts"] if c["key"] == plain_book.FALLING
    )
    assert "2022-01-01" < fallen["first_alarm"] < "2022-09-01"
    lower, upper = fallen["alarm"]["level_interval"]
    assert lower < 0.7 < upper and fallen["alarm"]["cost"] > 0
    for words in (
        "sex M and age_band 80-89",
        "fallen to",
        f"since about {fallen['change_date']}",
        "once in",
        "rises by",
    ):
        assert words in fallen["alarm"]["text"]
