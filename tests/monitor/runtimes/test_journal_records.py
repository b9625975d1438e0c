import pytest

from monitor.errors import InputError
from monitor.readers.batch import LoadMark
from monitor.service import codec
from monitor.service.entry import Entry, merge
from tests.support.builders import batch_of, messy_book


def test_a_large_entry_is_split_with_its_offset_and_its_end_of_load_last(monkeypatch):
    monkeypatch.setattr(codec, "LARGEST_RECORD", 1000)
    entry = Entry(
        batch_of([*messy_book(300), *(b"bad %d" % n**9 for n in range(200))]),
        {("topic", 1): 7},
        messages=[{"id": str(n**30)} for n in range(100)],
        published=["x"],
    )
    entry.batch.marks.append(LoadMark(load="a", done=True))
    records = list(codec.encode(entry))
    *earlier, last = map(codec.decode, records)
    assert len(earlier) > 5 and max(map(len, records)) <= 1000
    assert not any(part.positions or part.batch.marks[0].done for part in earlier)
    assert last.positions == entry.positions and last.batch.marks == entry.batch.marks
    whole = merge([*earlier, last])
    assert whole.batch.facts.equals(entry.batch.facts)
    assert whole.batch.rejects == entry.batch.rejects
    assert (whole.messages, whole.published) == (entry.messages, entry.published)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(codec, "FORMAT", codec.FORMAT + 1)
        (record,) = codec.encode(Entry())
    with pytest.raises(InputError, match="newer"):
        codec.decode(record)
