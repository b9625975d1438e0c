import sqlite3
from contextlib import closing
from datetime import date

import pytest

from monitor import dates
from monitor.errors import InputError, ServiceError
from monitor.results.status import status
from monitor.service import fact_table
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.service.store import Store
from tests.support.builders import batch_of, heartbeat, messy_book, policy, settings_with, status_of


@pytest.fixture
def state(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield State(settings_with(), store)


def test_hundreds_of_small_changes_equal_one_replay(state):
    book = messy_book(400)
    for event in book:
        state.apply(Entry(batch_of([event])))
    assert status(state.read()) == status_of(book)


def test_new_settings_rebuild_from_the_facts(state, monkeypatch):
    monkeypatch.setattr(fact_table, "_FACTS_A_READ", 7)
    book = messy_book(200)
    state.apply(Entry(batch_of(book)))
    other = settings_with('[cohorts]\nby = ["birth_cohort"]', start=date(2020, 7, 1))
    assert status(State(other, state.store).read()) == status_of(book, settings=other)


def test_days_beyond_the_ledger_are_counted_on_request_and_when_they_come(state, monkeypatch):
    far = dates.today() + 2000
    book = [*messy_book(50), heartbeat(dates.iso(far))]
    state.apply(Entry(batch_of(book)))
    assert status(state.read(far)) == status_of(book, dates.iso(far))
    monkeypatch.setattr(dates, "today", lambda: far)
    state.keep_ahead_of_today()
    assert status(state.read_unless_loading(now=float("inf"))) == status_of(book)


def test_a_failed_write_stores_neither_facts_nor_offset_and_can_be_retried(state):
    book = messy_book(3000)
    entry = Entry(batch_of(book), {("topic", 0): 5})
    state.store._db.execute("PRAGMA max_page_count = 30")
    with pytest.raises(ServiceError, match="full"):
        state.apply(entry)
    assert state.positions == state.store.positions() == {}
    assert status(state.read()) == status_of([])
    state.store._db.execute("PRAGMA max_page_count = 100000")
    state.apply(entry)
    assert state.store.positions() == {("topic", 0): 5}
    assert status(state.read()) == status_of(book)


def test_repeating_an_old_entry_moves_nothing(state):
    old = Entry(batch_of([policy("p"), b"bad"]), {("topic", 0): 5})
    for entry in (old, Entry(positions={("topic", 0): 9}), old):
        state.apply(entry)
    assert state.positions == state.store.positions() == {("topic", 0): 9}
    assert (state.read().rejected, state.read().size["policies"]) == (1, 1)


def test_a_folder_serves_one_process_at_a_time(state, tmp_path):
    with pytest.raises(InputError, match="in use"):
        Store(tmp_path)


def test_a_newer_format_is_refused_untouched(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / "state.sqlite").read_bytes()
    with pytest.raises(InputError, match="format 99"):
        Store(tmp_path)
    assert (tmp_path / "state.sqlite").read_bytes() == before


def test_a_file_that_is_no_database_is_refused(tmp_path):
    (tmp_path / "state.sqlite").write_text("hello" * 100)
    with pytest.raises(InputError, match="not a database"):
        Store(tmp_path)
