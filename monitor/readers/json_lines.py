"""Events as JSON, from a file, a request or Kafka records."""

import codecs
import json
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Annotated

import polars as pl
from pydantic import Field, TypeAdapter, ValidationError

from monitor import facts
from monitor.events import EVENT, Event, explain
from monitor.limits import LONGEST_RECORD, TOO_LONG
from monitor.readers.batch import BATCH_ROWS, Batch, LoadMark, Reject
from monitor.readers.debezium import Envelope, read_envelopes
from monitor.settings.inputs import Inputs
from monitor.sheets.source import marked_encoding

_FROM_INGEST: TypeAdapter[Reject | LoadMark] = TypeAdapter(
    Annotated[Reject | LoadMark, Field(discriminator="type")]
)
_validate_event = EVENT.validator.validate_json
# An array, or an object whose first line does not hold it all.
_DOCUMENT = re.compile(rb"\s*(\[\s*[{\]]|\{[ \t]*[\r\n])")
_BETWEEN_VALUES = re.compile(r"[\s,\[\]\ufeff]*")

Place = Callable[[int], str]


class EventCollector:
    """Validates JSON values and gathers them into a batch."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._events: list[Event] = []
        self._envelopes: list[Envelope] = []
        self._batch = Batch()

    def __len__(self) -> int:
        return len(self._events) + len(self._envelopes) + len(self._batch.rejects)

    def add_record(self, record: bytes, place: Place) -> None:
        if record.startswith(b'{"') and b"\n" not in record and b"\r" not in record:
            self.add(record, 1, place)
        else:
            for number, text in values_in([record]):
                self.add(text, number, place)

    def add(self, text: bytes, line: int, place: Place) -> None:
        """`place(line)` is only worked out for what is not a plain event."""
        reason = TOO_LONG
        if len(text) <= LONGEST_RECORD:
            try:
                self._events.append(_validate_event(text))
                return
            except ValidationError as error:
                reason = explain(error)
            if envelope := Envelope.parse(text, place(line)):
                self._envelopes.append(envelope)
                return
        try:
            item = _FROM_INGEST.validate_json(text)
        except ValidationError:
            item = Reject.of(place(line), reason, text)
        if isinstance(item, Reject):
            self._batch.rejects.append(item)
        else:
            self._batch.marks.append(item)

    def take_batch(self) -> Batch:
        batch, changes = self._batch, read_envelopes(self._envelopes, self._inputs)
        batch.facts = pl.concat([facts.from_events(self._events), changes.facts])
        batch.rejects += changes.rejects
        self._events, self._envelopes, self._batch = [], [], Batch()
        return batch


def read_json(blocks: Iterable[bytes], name: str, inputs: Inputs) -> Iterator[Batch]:
    def place(line: int) -> str:
        return f"{name} line {line}"

    collector = EventCollector(inputs)
    for count, (line, text) in enumerate(values_in(blocks), 1):
        collector.add(text, line, place)
        if count % BATCH_ROWS == 0:
            yield collector.take_batch()
    yield collector.take_batch()


def values_in(blocks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """The text of each value, in UTF-8, and the line that it starts on."""
    rest = iter(blocks)
    first = next(rest, b"")
    if (encoding := marked_encoding(first)) not in (None, "utf-8"):
        first = b"".join([first, *rest]).decode(encoding or "", errors="replace").encode()
    first = first.removeprefix(codecs.BOM_UTF8)
    if _DOCUMENT.match(first):
        yield from _in_document(b"".join([first, *rest]), 1)
        return
    for number, line in enumerate(_lines(chain([first], rest)), 1):
        text = line.removeprefix(codecs.BOM_UTF8).strip(b" \t\r\n\x1a").removesuffix(b",")
        if text.startswith(b"[") and _DOCUMENT.match(text):
            yield from _in_document(text, number)
        elif text:
            yield number, text


def _lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """At any line end. Of an endless line, no more is kept than shows that it is too long."""
    carried = b""
    for block in blocks:
        *whole, carried = (carried + block).splitlines(keepends=True) or [b""]
        yield from whole
        if not carried.endswith((b"\n", b"\r")):
            carried = carried[: 8 * LONGEST_RECORD]
    yield carried


def _in_document(content: bytes, line: int) -> Iterator[tuple[int, bytes]]:
    text = re.sub(r"\r\n?", "\n", content.decode(errors="surrogateescape"))
    decoder, start, position = json.JSONDecoder(), 0, 0
    while (gap := _BETWEEN_VALUES.match(text, position)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        window = text[start : start + 2048]
        try:
            try:
                position = start + decoder.raw_decode(window)[1]
            except ValueError:
                position = start + decoder.raw_decode(text[start : start + LONGEST_RECORD])[1]
        except (ValueError, RecursionError):
            position = _next_object(text, start)
        yield line, text[start:position].encode(errors="surrogateescape")


def _next_object(text: str, start: int) -> int:
    """After a broken value, go on at the next object that is indented as it was."""
    before = text[max(0, start - 100) : start].rpartition("\n")[2]
    pattern = rf"\n{before}(?=\{{)" if not before.strip() else r"(?<=\})\s*,\s*(?=\{)"
    found = re.compile(pattern).search(text, start + 1)
    return found.start() if found else len(text)
