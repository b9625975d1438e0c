"""Events as JSON lines, from a file, a request or Kafka records."""

import codecs
import io
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from monitor import facts
from monitor.events import EVENT, Event, explain
from monitor.readers.batch import BATCH_ROWS, LONGEST_RECORD, TOO_LONG, Batch, LoadMark, Reject

_FROM_INGEST: TypeAdapter[Reject | LoadMark] = TypeAdapter(
    Annotated[Reject | LoadMark, Field(discriminator="type")]
)
_validate_event = EVENT.validator.validate_json


class EventCollector:
    """Validates lines and gathers them into a batch."""

    def __init__(self) -> None:
        self._events: list[Event] = []
        self._batch = Batch()

    def __len__(self) -> int:
        return len(self._events) + len(self._batch.rejects)

    def add_line(self, line: bytes, number: int, place: Callable[[int], str]) -> None:
        """`place(number)` is only worked out for a line that is set aside."""
        line = line.removeprefix(codecs.BOM_UTF8).strip()
        if line and (reason := self._take(line)):
            self._batch.rejects.append(Reject.of(place(number), reason, line))

    def add_record(self, record: bytes, place: Callable[[int], str]) -> None:
        """A message that holds one event, perhaps spread over lines, or several JSON lines."""
        if b"\n" not in record:
            self.add_line(record, 1, place)
        elif self._take(record):
            for number, line in enumerate(io.BytesIO(record), 1):
                self.add_line(line, number, place)

    def take_batch(self) -> Batch:
        batch, self._batch = self._batch, Batch()
        batch.facts, self._events = facts.from_events(self._events), []
        return batch

    def _take(self, text: bytes) -> str | None:
        """Keep what `text` says, or give the reason why not."""
        reason = TOO_LONG
        if len(text) <= LONGEST_RECORD:
            try:
                self._events.append(_validate_event(text))
                return None
            except ValidationError as error:
                reason = explain(error)
        try:
            item = _FROM_INGEST.validate_json(text)
        except ValidationError:
            return reason
        if isinstance(item, Reject):
            self._batch.rejects.append(item)
        else:
            self._batch.marks.append(item)
        return None


def read_json_lines(lines: Iterable[bytes], name: str) -> Iterator[Batch]:
    def place(number: int) -> str:
        return f"{name} line {number}"

    collector = EventCollector()
    for number, line in enumerate(lines, 1):
        collector.add_line(line, number, place)
        if number % BATCH_ROWS == 0:
            yield collector.take_batch()
    yield collector.take_batch()


def read_message(body: bytes, name: str) -> Iterable[Batch]:
    """A request's body."""
    if len(body) > LONGEST_RECORD:
        return read_json_lines(io.BytesIO(body), name)
    collector = EventCollector()
    collector.add_record(body, lambda number: f"{name} line {number}")
    return [collector.take_batch()]
