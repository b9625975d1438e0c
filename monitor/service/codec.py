"""Entries as records, for the journal and for backups.

A record is the line `mortmon <format>`, then text compressed with zstd: one JSON line for all but
the facts, and a line for each fact. This is a stored format: later releases must go on reading it.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import replace

import cramjam
import polars as pl

from monitor.book.feeds import Word
from monitor.errors import Damaged, InputError, ServiceError
from monitor.limits import LARGEST_RECORD
from monitor.readers.batch import Batch, LoadMark, Reject
from monitor.service.entry import Entry, Witness
from monitor.service.fact_lines import from_format_1, from_format_2, from_lines, to_lines

FORMAT = 3
_MAGIC = b"mortmon "
_UNREADABLE = (ValueError, KeyError, TypeError, zlib.error, cramjam.DecompressionError)


def encode(entry: Entry) -> Iterator[bytes]:
    """As many records as it takes. Positions go in the last, so they never outrun their facts."""
    head = {
        "rejects": [reject.model_dump(exclude={"type"}) for reject in entry.batch.rejects],
        "marks": [mark.model_dump(exclude={"type"}) for mark in entry.batch.marks],
        "positions": [[*partition, offset] for partition, offset in entry.positions.items()],
        "messages": entry.messages,
        "published": entry.published,
        "restated": entry.restated,
        "words": entry.words,
        "witnesses": entry.witnesses,
    }
    lines = to_lines(entry.batch.facts) if len(entry.batch.facts) else b""
    text = json.dumps(head).encode() + b"\n" + lines
    record = b"%b%d\n%b" % (_MAGIC, FORMAT, bytes(cramjam.zstd.compress(text, 1)))
    if len(record) <= LARGEST_RECORD:
        yield record
    else:
        for half in _halves(entry):
            yield from encode(half)


def decode(record: bytes) -> Entry:
    try:
        return _decode(record)
    except (*_UNREADABLE, pl.exceptions.PolarsError) as error:
        # The cause's own words could quote a fact.
        raise Damaged(f"it is not a record of mortmon's ({type(error).__name__})") from None


def _decode(record: bytes) -> Entry:
    if record.startswith(_MAGIC):
        version, _, packed = record.removeprefix(_MAGIC).partition(b"\n")
        if int(version) > FORMAT:
            raise InputError(f"it has format {int(version)}, from a newer mortmon")
        first, _, rest = bytes(cramjam.zstd.decompress(packed)).partition(b"\n")
        found = from_format_2(rest) if int(version) == 2 else from_lines(rest)
    else:  # format 1: zlib, with facts as JSON
        first, _, rest = zlib.decompress(record).partition(b"\n")
        found = from_format_1(rest)
    head = json.loads(first)
    return Entry(
        Batch(
            found,
            [Reject(**reject) for reject in head["rejects"]],
            [LoadMark(**mark) for mark in head["marks"]],
        ),
        {(topic, partition): offset for topic, partition, offset in head["positions"]},
        head["messages"],
        head["published"],
        head.get("restated", False),
        [Word(*word) for word in head.get("words", [])],
        [Witness(*witness) for witness in head.get("witnesses", [])],
    )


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
        Entry(first, messages=entry.messages[:messages], restated=entry.restated),
        replace(entry, batch=second, messages=entry.messages[messages:]),
    )
