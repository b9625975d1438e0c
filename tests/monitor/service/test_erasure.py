import random
from contextlib import closing

import pytest

from monitor.errors import InputError
from monitor.results.status import status
from monitor.service.entry import Entry, merge
from monitor.service.erasure import erasure_of
from monitor.service.state import State
from monitor.service.store import Store
from tests.support.builders import (
    batch_of,
    death,
    heartbeat,
    messy_book,
    policy,
    settings_with,
    status_of,
)

OWN = [
    policy("POL-ONE", life_id="LIFE-X", attributes={"surname": "Zebedee"}),
    policy("POL-ONE", life_id="LIFE-X", recorded="2020-02-02", attributes={"surname": "Zebedie"}),
    policy("POL-TWO", life_id="LIFE-X", birth_date="1931-02-03"),
    death("LIFE-X", "2020-07-07", cause="Z99.9"),
]
REJECTS = [b"POL-TWO,Zebedee,oops", b"POL-TWO2,someone else"]
OTHERS = [*messy_book(300), heartbeat("2022-12-31")]


@pytest.fixture
def state(tmp_path):
    with closing(Store(tmp_path / "state")) as store:
        yield State(settings_with(), store)


def erasure(state, life_id, note=None):
    with state.store.snapshot() as reader:
        found, rejects = reader.facts.mentioning(life_id), reader.each_message(["rejected"])
        return erasure_of(life_id, found, rejects, None, note)


def on_disk(folder):
    return b"".join(file.read_bytes() for file in folder.iterdir())


def test_an_erased_life_leaves_the_figures_and_the_disk_and_does_not_come_back(state):
    everything = Entry(batch_of([*REJECTS, *OWN, *OTHERS]))
    state.apply(Entry(batch_of(OWN[:1])))
    state.apply(everything)
    message = erasure(state, "LIFE-X")
    assert (message["facts"], len(message["rejects"])) == (3, 1)
    with state.store.snapshot() as reader:
        reader.words()  # a reader of the moment before, which keeps the log
        state.apply(Entry(messages=[message]))
        state.store.tidy()
    state.apply(everything)
    state.apply(Entry(batch_of([next_month := b"POL-ONE;Zebedee;still wrong"])))
    state.store.tidy()

    expected = status_of([*REJECTS, next_month, *OTHERS])
    assert status(state.read()) == status(State(state.settings, state.store).read()) == expected
    content = on_disk(state.store.folder)
    assert b"someone else" in content
    assert not [text for text in (b"LIFE-X", b"POL-ONE", b"Zebed", b"Z99.9") if text in content]


def test_the_order_of_an_erasure_and_the_events_changes_nothing(state, tmp_path):
    entries = [Entry(batch_of([event])) for event in (*OWN, REJECTS[0])] + [Entry(batch_of(OTHERS))]
    for entry in entries:
        state.apply(entry)
    entries.append(Entry(messages=[erasure(state, "LIFE-X")]))
    for seed in range(6):
        random.Random(seed).shuffle(entries)
        with closing(Store(tmp_path / str(seed))) as store:
            other = State(state.settings, store)
            for part in (entries[:3], entries[3:]):
                other.apply(merge(part))
            assert status(other.read()) == status_of([REJECTS[0], *OTHERS])
            assert [reject["record"] for reject in store.messages(["rejected"])] == [""]


@pytest.mark.parametrize(
    ("life_id", "note", "cause"),
    [
        ("POL-ONE", None, "a policy's id"),
        ("first", None, "the policy widow is contingent"),
        ("LIFE-X", "asked for by POL-TWO", "leave the life's ids out"),
    ],
)
def test_an_erasure_that_would_mislead_is_refused(state, life_id, note, cause):
    state.apply(Entry(batch_of([*OWN, policy("first"), policy("widow", contingent_on="first")])))
    with pytest.raises(InputError, match=cause):
        erasure(state, life_id, note)
