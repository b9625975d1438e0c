"""A stored state as entries that give it again: for a backup, or in place of a long journal."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

from monitor.readers.batch import BATCH_ROWS, Batch
from monitor.results.reading import Json
from monitor.service.entry import Entry
from monitor.service.recalculation import INPUTS
from monitor.service.store_reader import StoreReader

T = TypeVar("T")

# Messages that can be large or personal, and whose order means nothing. All others are the audit
# trail, which stays in the journal where it was first written.
_REMOVABLE = ["rejected", INPUTS]
# Few enough that other work is not kept waiting behind an entry.
_AT_ONCE = BATCH_ROWS // 2


def is_audit_trail(message: Json) -> bool:
    return message["kind"] not in _REMOVABLE


def restate(reader: StoreReader, *, for_backup: bool) -> Iterator[Entry]:
    """A backup needs the audit trail too, and leaves out offsets, which are one cluster's."""
    # First, so that erasures and restarts are known before any fact.
    kinds = [kind for kind in reader.kinds() if kind not in _REMOVABLE]
    for messages in _groups(reader.each_message(kinds), 1000):
        entry = _published(messages, reader)
        yield entry if for_backup else Entry(published=entry.published, restated=True)
    for message in reader.each_message([INPUTS]):
        yield _published([message], reader)
    for messages in _groups(reader.each_message(["rejected"]), 1000):
        yield _published(messages, reader)
    for piece in reader.all_facts():
        for rows in piece.iter_slices(_AT_ONCE):
            yield Entry(Batch(rows), restated=True)
    for words in _groups(reader.words(), _AT_ONCE):
        yield Entry(words=words, restated=True)
    if not for_backup:
        yield Entry(positions=reader.positions(), witnesses=reader.witnesses(), restated=True)


def _published(messages: list[Json], reader: StoreReader) -> Entry:
    ids = reader.published_among([message["id"] for message in messages])
    return Entry(messages=messages, published=ids, restated=True)


def _groups(items: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(items)
    while group := list(islice(rest, size)):
        yield group
