import random
from datetime import date, timedelta

import pytest

from monitor.results.status import status
from monitor.valuation import portfolios
from tests.support.builders import assert_matches, heartbeat, policy, reading_of, settings_with

TERMS = [{}, {"escalation": 0.03}, {"end_date": "2031-05-05"}, {"payment_start_date": "2026-01-01"}]


def book_of_ages(day, ages):
    rng = random.Random(1)
    births = [day - timedelta(rng.randrange(366) + 365 * age) for age in ages for _ in range(150)]
    births += [date(day.year - age, 3, 1) for age in ages[1:]] + [date(1940, 2, 29)]
    for n, born in enumerate(births):
        terms = {"birth_date": str(born), "start_date": str(max(born, date(2020, 1, 1)))}
        yield policy(f"p{n}", **terms, annual_amount=rng.random(), **TERMS[n % 7 // 2])
    yield policy("widow", sex="F", contingent_on="p400")


@pytest.mark.parametrize(
    ("day", "toml"),
    [
        (date(2024, 2, 29), '[capital]\npayments = "monthly_advance"'),
        # Z is about 3, which takes the oldest rates to 1.
        (date(2023, 3, 1), "[prior]\nalpha = 3e6\nbeta = 1e6"),
    ],
)
def test_condensed_rows_have_the_value_of_every_life_valued_alone(day, toml, monkeypatch):
    events = [*book_of_ages(day, [0, 60, 84, 99, 104, 109, 118]), heartbeat(str(day))]
    reading = reading_of(events, settings=settings_with(toml))
    condense, sizes = portfolios.condensed, []

    def watched(points, day):
        sizes.append((len(points), len(fewer := condense(points, day))))
        return fewer

    monkeypatch.setattr("monitor.results.points.SINGLY", 0)
    monkeypatch.setattr(portfolios, "condensed", watched)
    quick = status(reading)
    monkeypatch.setattr(portfolios, "condensed", lambda points, day: points)
    assert_matches(quick, status(reading), 1e-11)
    assert sizes[0][1] < sizes[0][0] / 2
