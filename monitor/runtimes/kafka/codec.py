"""Entries as the records of the journal topic.

A record is zlib-compressed text: one JSON line for everything but the facts, then a line for
each fact. This is a stored format: later releases must go on reading it.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import replace

from monitor import facts
from monitor.errors import ServiceError
from monitor.readers.batch import Batch, LoadMark, Reject
from monitor.runtimes.kafka.topics import LARGEST_RECORD
from monitor.service.entry import Entry

FORMAT = 1


def encode(entry: Entry) -> Iterator[bytes]:
    """As many records as it takes. Positions go in the last, so they never outrun their facts."""
    head = {
        "format": FORMAT,
        "rejects": [reject.model_dump(exclude={"type"}) for reject in entry.batch.rejects],
        "marks": [mark.model_dump(exclude={"type"}) for mark in entry.batch.marks],
        "positions": [[*partition, offset] for partition, offset in entry.positions.items()],
        "messages": entry.messages,
        "published": entry.published,
    }
    lines = [json.dumps(head), *facts.to_text(entry.batch.facts).to_list()]
    record = zlib.compress("\n".join(lines).encode(), level=1)
    if len(record) <= LARGEST_RECORD:
        yield record
    else:
        for half in _halves(entry):
            yield from encode(half)


def decode(record: bytes) -> Entry:
    first, _, rest = zlib.decompress(record).partition(b"\n")
    head = json.loads(first)
    if head["format"] > FORMAT:
        raise ServiceError(f"it has format {head['format']}, from a newer mortmon")
    batch = Batch(
        facts.from_text(rest),
        [Reject(**reject) for reject in head["rejects"]],
        [LoadMark(**mark) for mark in head["marks"]],
    )
    positions = {(topic, partition): offset for topic, partition, offset in head["positions"]}
    return Entry(batch, positions, head["messages"], head["published"])


def _halves(entry: Entry) -> tuple[Entry, Entry]:
    batch = entry.batch
    if len(entry) + len(entry.messages) < 2:
        raise ServiceError(f"one item is too large for a Kafka record of {LARGEST_RECORD} bytes")
    items = (len(entry) + len(entry.messages)) // 2
    rows = min(items, len(batch.facts))
    rejects = min(items - rows, len(batch.rejects))
    messages = items - rows - rejects
    still_open = [mark.model_copy(update={"done": False}) for mark in batch.marks]
    first = Batch(batch.facts[:rows], batch.rejects[:rejects], still_open)
    second = Batch(batch.facts[rows:], batch.rejects[rejects:], batch.marks)
    return (
        Entry(first, messages=entry.messages[:messages]),
        replace(entry, batch=second, messages=entry.messages[messages:]),
    )
