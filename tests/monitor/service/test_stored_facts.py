import random
import sqlite3
from contextlib import closing

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import Damaged, InputError
from monitor.results.status import status
from monitor.service import contest, fact_table
from monitor.service.entry import Entry
from monitor.service.fact_lines import from_lines, to_lines
from monitor.service.life_index import LifeIndex
from monitor.service.state import State
from monitor.service.store import Store
from tests.support.builders import batch_of, death, heartbeat, messy_book, settings_with, status_of


@given(st.lists(st.text(st.sampled_from('\t\n\r\x00\x1b\x1f-te"#\\ é\ufeff')), min_size=1))
def test_any_text_comes_back_from_its_line(causes):
    facts = batch_of([death("p", "2020-01-01", cause=cause) for cause in causes]).facts
    lines = to_lines(facts)
    assert lines.count(b"\n") == len(causes) - 1
    assert from_lines(lines)["cause"].to_list() == causes


@given(st.lists(st.lists(st.sampled_from([0, 1, 5, 2**32 - 1]), max_size=9), max_size=9))
def test_the_index_agrees_with_a_list(batches):
    index, buckets = LifeIndex(np.array([], np.int64)), []
    for batch in batches:
        index.add(np.array(batch, np.int64), np.arange(len(batch)) + len(buckets))
        buckets += batch
    wanted = [0, 2**32 - 1, 0, 7]
    assert index.rows_of(np.array(wanted)).tolist() == [
        row for row, bucket in enumerate(buckets) if bucket in wanted
    ]
    pieces = [piece.tolist() for piece in index.pieces(3)]
    assert sorted(row for piece in pieces for row in piece) == [*range(len(buckets))]
    assert sum(len({buckets[row] for row in piece}) for piece in pieces) == len(set(buckets))


def test_lives_that_share_a_bucket_stay_apart(tmp_path, monkeypatch):
    def few_buckets(ids):
        return ids.str.len_bytes().cast(pl.Int64).to_numpy()

    for module in (contest, fact_table):
        monkeypatch.setattr(module, "buckets_of", few_buckets)
    book = messy_book(200)
    with closing(Store(tmp_path)) as store:
        state = State(settings_with(), store)
        for first in range(0, len(book), 40):
            state.apply(Entry(batch_of(book[first : first + 40])))
        assert status(state.read()) == status(State(settings_with(), store).read())
        assert status(state.read()) == status_of(book)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    book = [*messy_book(150), b"bad", heartbeat("2021-06-30")]
    with closing(Store(folder)) as store:
        State(settings_with(), store).apply(Entry(batch_of(book), {("topic", 0): 77}))
    return (folder / "state.sqlite").read_bytes(), status_of(book)


def opened(folder, content):
    folder.mkdir(exist_ok=True)
    (folder / "state.sqlite").write_bytes(content)
    with closing(Store(folder)) as store:
        state = State(settings_with(), store)
        return state.positions, status(state.read())


def test_a_changed_byte_is_refused_or_changes_nothing(stored, tmp_path):
    (content, expected), rng, refused = stored, random.Random(1), 0
    used = [place for place, byte in enumerate(content) if byte]
    # As many trials for each page, so that the small tables are hit too.
    pages = [[place for place in used if place // 4096 == n] for n in range(len(content) // 4096)]
    for trial, place in enumerate(rng.choice(page) for page in pages * 6 if page):
        damaged = bytearray(content)
        damaged[place] ^= 1 << rng.randrange(8)
        try:
            found = opened(tmp_path / str(trial), damaged)
        except (Damaged, InputError) as error:
            assert "state" in str(error)
            refused += 1
        else:
            assert found == ({("topic", 0): 77}, expected), place
    assert refused > 30


@pytest.mark.parametrize(
    "change",
    [
        "DELETE FROM facts WHERE number = 9",
        "UPDATE facts SET bucket = 1 WHERE number = 9",
        "UPDATE feed_days SET day = day + 1 WHERE kind = 'heartbeat'",
        "UPDATE positions SET next_offset = 78",
        "UPDATE messages SET body = replace(body, 'bad', 'bed')",
    ],
)
def test_a_row_that_is_changed_or_gone_is_noticed(stored, tmp_path, change):
    (tmp_path / "copy").write_bytes(stored[0])
    with closing(sqlite3.connect(tmp_path / "copy", isolation_level=None)) as db:
        db.execute(change)
    with pytest.raises(Damaged, match="is damaged"):
        opened(tmp_path, (tmp_path / "copy").read_bytes())


def test_a_file_cut_short_is_refused(stored, tmp_path):
    with pytest.raises((Damaged, InputError), match="is damaged"):
        opened(tmp_path, stored[0][:-4096])
