"""Events as JSON, from a file, a request or Kafka records."""

import codecs
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Annotated

import polars as pl
from pydantic import Field, TypeAdapter, ValidationError

from monitor import facts
from monitor.events import EVENT, Event, Extracted, explain
from monitor.limits import LONGEST_RECORD, TOO_LONG
from monitor.readers.batch import BATCH_ROWS, Batch, LoadMark, Reject
from monitor.readers.debezium import Envelope, read_envelopes
from monitor.readers.plain_events import read_plain
from monitor.settings.inputs import Inputs
from monitor.sheets.source import marked_encoding

_FROM_INGEST: TypeAdapter[Reject | LoadMark | Extracted] = TypeAdapter(
    Annotated[Reject | LoadMark | Extracted, Field(discriminator="type")]
)
# As numbers, which `in` finds several times as fast.
_NEW_LINE, _RETURN = b"\n\r"
_validate_event = EVENT.validator.validate_json
# An array, or an object whose first line does not hold it all.
_DOCUMENT = re.compile(rb"\s*(\[\s*[{\]]|\{[ \t]*[\r\n])")
_BETWEEN_VALUES = re.compile(r"[\s,\[\]\ufeff]*")

# Below this, the fixed cost of working on columns is more than it saves.
_FEWEST_FOR_COLUMNS = 200


def read_values(texts: Sequence[bytes], place: Callable[[int], str], inputs: Inputs) -> Batch:
    """Validate JSON values. `place` names the text at an index, where it is no valid event."""
    plain, others = facts.NO_FACTS, [*range(len(texts))]
    if len(texts) >= _FEWEST_FOR_COLUMNS:
        plain, others = read_plain(texts)
    batch, events, envelopes = Batch(), list[Event | Extracted](), list[Envelope]()
    for index in others:
        item = _read_value(texts[index], partial(place, index))
        if isinstance(item, Reject):
            batch.rejects.append(item)
        elif isinstance(item, LoadMark):
            batch.marks.append(item)
        elif isinstance(item, Envelope):
            envelopes.append(item)
        else:
            events.append(item)
    changes = read_envelopes(envelopes, inputs)
    batch.facts = pl.concat([plain, facts.from_events(events), changes.facts])
    batch.rejects += changes.rejects
    return batch


def _read_value(
    text: bytes, place: Callable[[], str]
) -> Event | Extracted | Envelope | Reject | LoadMark:
    reason = TOO_LONG
    if len(text) <= LONGEST_RECORD:
        try:
            event: Event = _validate_event(text)
            return event
        except ValidationError as error:
            reason = explain(error)
        if envelope := Envelope.parse(text, place()):
            return envelope
    try:
        return _FROM_INGEST.validate_json(text)
    except ValidationError:
        return Reject.of(place(), reason, text)


def read_json(blocks: Iterable[bytes], name: str, inputs: Inputs) -> Iterator[Batch]:
    values = values_in(blocks)
    while True:
        numbered = list(islice(values, BATCH_ROWS))
        texts = [text for _, text in numbered]
        yield read_values(texts, partial(_line_of, name, numbered), inputs)
        if len(numbered) < BATCH_ROWS:
            return


def _line_of(name: str, numbered: list[tuple[int, bytes]], index: int) -> str:
    return f"{name} line {numbered[index][0]}"


def is_one_value(record: bytes) -> bool:
    """Whether `values_in` can be skipped."""
    return record[:2] == b'{"' and _NEW_LINE not in record and _RETURN not in record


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
