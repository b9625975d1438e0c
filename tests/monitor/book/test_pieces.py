import random
from contextlib import closing
from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from monitor.book import holdings
from monitor.cohort_keys import cohort_name
from monitor.dates import to_day
from monitor.readers.batch import Batch
from monitor.results import in_force, points
from monitor.results.status import status, valuation_inputs
from monitor.runtimes import replay
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.service.store import Store
from monitor.valuation import portfolios
from monitor.valuation.standard import rises, valued
from tests.support.builders import (
    assert_matches,
    batch_of,
    death,
    messy_book,
    policy,
    reading_of,
    settings_with,
)

AS_OF = "2022-12-31"
SHE = {"sex": "F", "birth_date": "1945-03-01"}


def tangled():
    return [
        *messy_book(700),
        *(policy(f"s{n}", **SHE, contingent_on=f"p{n}", survivor_share=0.5) for n in range(60)),
        *(policy(f"t{n}", life_id=f"p{n}", annual_amount=70.1) for n in range(50, 90)),
        *(policy(f"g{n}", guarantee_end_date="2030-01-01", escalation=0.02) for n in range(9)),
        *(policy(f"n{n}", **SHE, attributes={"surname": "Roe"}) for n in range(3)),
        policy("lost", contingent_on="nobody"),
        death("g0", "2021-01-01"),
    ]


def test_a_book_taken_in_pieces_gives_what_it_does_whole(monkeypatch, tmp_path):
    events = tangled()
    whole = reading_of(events, AS_OF)
    expected, inputs = status(whole), valuation_inputs(whole)
    assert expected["quality"]["unknown_first_lives"] == 1
    monkeypatch.setattr(holdings, "MOST_RECENT", 300)
    monkeypatch.setattr(portfolios, "_ROWS_AT_ONCE", 100)
    for module in (holdings, in_force, points):
        monkeypatch.setattr(module, "PIECE_ROWS", 100)
    monkeypatch.setattr(replay, "FACTS_AT_ONCE", 200)
    assert valuation_inputs(reading_of(events, AS_OF)).encode() == inputs.encode()
    random.Random(1).shuffle(events)
    with closing(Store(tmp_path)) as store:
        state = State(settings_with(), store)
        for facts in batch_of(events).facts.iter_slices(130):
            state.apply(Entry(Batch(facts)))
        pieced = state.read(to_day(date.fromisoformat(AS_OF)))
    assert len(list(pieced.book.holdings.pieces(columns=["life"]))) > 5
    assert valuation_inputs(pieced).points.equals(inputs.points)
    assert_matches(status(pieced), expected)


def test_summed_lives_keep_their_squared_amounts():
    amounts = [n / 7 for n in range(1, 900)]
    book = [policy(f"p{n}", annual_amount=amount) for n, amount in enumerate(amounts)]
    found = valuation_inputs(reading_of(book, AS_OF)).points
    assert found.filter(pl.col("count") > 1)["count"].to_list() == [499]
    assert found["squares"].sum() == pytest.approx(sum(a * a for a in amounts), rel=1e-13)


def test_each_alarm_costs_what_a_valuation_at_its_level_would_add():
    reading = reading_of(tangled(), AS_OF)
    inputs, settings = valuation_inputs(reading), reading.settings
    changes = [(cohort.key, 0.6 + n / 10) for n, cohort in enumerate(reading.cohorts)]
    before = valued(inputs, settings, adjusted=False).best_estimate
    for (key, level), cost in zip(changes, rises(inputs, settings, changes), strict=True):
        seen = inputs.experience
        by_cohort = {
            name: each._replace(z=level if not key or name == cohort_name(key) else 1)
            for name, each in seen.by_cohort.items()
        }
        seen = replace(seen, by_cohort=by_cohort, by_size=[(0, 1.0)])
        after = valued(replace(inputs, experience=seen), settings, adjusted=True).best_estimate
        assert cost == pytest.approx(after - before, abs=1e-5)
