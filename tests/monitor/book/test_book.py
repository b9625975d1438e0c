import math
from datetime import date

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import dates
from monitor.book.birthdays import age_on
from monitor.book.book import Book
from monitor.errors import InputError
from monitor.readers.batch import Batch
from monitor.results.quality import survey
from monitor.runtimes.replay import replay
from tests.support import naive
from tests.support.builders import batch_of, death, heartbeat, policy, settings_with, status_of
from tests.support.plain_book import simulate


@given(
    st.dates(date(1800, 1, 1), date(2199, 12, 31)), st.dates(date(1900, 1, 1), date(2199, 12, 31))
)
def test_ages_follow_the_calendar(birth, day):
    assert age_on(dates.to_day(birth), dates.to_day(day)) == max(0, naive.age_on(birth, day))


def test_huge_amounts_neither_overflow_nor_leave_a_trace():
    book = Book(settings_with(), horizon=dates.to_day(date(2020, 12, 31)))
    huge = [policy(f"h{n}", annual_amount=1e15) for n in range(1000)]
    huge = batch_of(huge + [death(f"h{n}", "2020-01-01") for n in range(1000)]).facts
    rows = list(range(5))
    book.apply(book.prepare(batch_of([policy("small", annual_amount=0.01)]).facts))
    before = book.ledger.experience(rows, book.horizon)
    book.apply(book.prepare(huge))
    assert book.ledger.experience(rows, book.horizon).deaths_amount[0] == 1e18
    book.apply(book.prepare(huge.clear(), before=huge))
    after = book.ledger.experience(rows, book.horizon)
    assert after.expected_amount.tolist() == before.expected_amount.tolist()
    assert after.expected_amount[0] == pytest.approx(
        -0.01 * math.log(1 - naive.table_q("M", 79)) / 365.25
    )


def test_doubtful_records_are_counted_and_flagged():
    result = status_of(
        [
            policy("a1", life_id="a"),
            policy("a2", life_id="a", sex="F", start_date="2020-06-01", recorded="2020-06-01"),
            policy("old1", life_id="old", birth_date="1900-01-01"),
            policy("old2", life_id="old", birth_date="1900-01-01", start_date="2020-06-01"),
            policy("child", birth_date="2019-01-01"),
            policy("left", end_date="2020-03-01"),
            death("left", "2020-03-02"),
            death("stranger", "2020-05-01", recorded="2020-01-01"),
        ],
        "2020-12-31",
    )
    flags = {
        "unmatched_deaths": 1,
        "deaths_outside_cover": 1,
        "impossible_dates": 1,
        "conflicting_lives": 1,
        "heaped_birth_dates": 1,
        "lives_outside_table": 2,
        "lives_of_implausible_age": 1,
    }
    assert result["book"] == {"lives": 4, "policies": 6, "deaths": 2, "cells": 0}
    assert {name: count for name, count in result["quality"].items() if count} == flags
    assert {notice["code"] for notice in result["notices"]} == {
        "beyond_frontier",
        "stale_feed",
        *flags,
    }


def test_an_attribute_with_endless_values_is_refused():
    book = [policy(f"p{n}", attributes={"postcode": n}) for n in range(10_001)]
    with pytest.raises(InputError, match=r"cohorts\.by"):
        status_of(book, "2020-01-02", settings_with('[cohorts]\nby = ["postcode"]'))


@pytest.mark.parametrize(
    ("events", "frontier", "notices"),
    [
        ([policy("q", recorded="2023-01-01")], None, ["no_frontier", "stale_feed"]),
        ([death("p", "2021-01-01", recorded="2021-02-01")], "2021-02-01", []),
        ([death("p", "2021-06-01", source="admin"), heartbeat("2021-05-01")], "2021-05-01", []),
        ([death("p", "2020-06-01"), heartbeat("2021-05-01")], "2021-05-01", []),
        ([heartbeat("2021-05-01"), heartbeat("2021-04-01")], "2021-05-01", []),
        ([heartbeat("2021-05-01"), heartbeat("2020-05-01", "b")], "2020-05-01", ["stale_feed"]),
        ([heartbeat("2021-05-01"), heartbeat("2020-05-01", "closed")], "2021-05-01", []),
        ([heartbeat("2021-05-01"), heartbeat("2921-06-01")], "2021-05-01", ["future_dates"]),
        (
            [heartbeat("2021-05-01"), policy("q", recorded="2022-01-01")],
            "2021-05-01",
            ["stale_feed"],
        ),
    ],
    ids=[
        "policies do not speak for deaths",
        "a death's time of recording",
        "a heartbeat outranks it",
        "a heartbeat speaks for unnamed deaths",
        "an old heartbeat arrives late",
        "a silent feed",
        "a retired feed",
        "a mistyped year",
        "policies go on and deaths stop",
    ],
)
def test_the_frontier(events, frontier, notices):
    result = status_of([policy("p"), *events], settings=settings_with('retired_feeds = ["closed"]'))
    assert result["as_of"] == result["frontier"] == frontier
    assert [notice["code"] for notice in result["notices"]] == notices


def test_a_large_clean_book_has_no_findings_until_some_lives_are_entered_twice():
    chosen = settings_with()
    book = simulate(chosen, lives=300_000)

    def found(facts):
        counts = survey(replay(chosen, [Batch(facts)]).reading).counts
        return {name: count for name, count in counts.items() if count}

    assert found(book) == {}
    twice = book.filter(pl.col("life_id") < "P0001000").with_columns(pl.col("life_id") + "b")
    assert found(pl.concat([book, twice]))["possible_duplicate_lives"] >= 2 * len(
        twice.filter(type="death")
    )
