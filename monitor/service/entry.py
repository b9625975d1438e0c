"""The unit of change to a service's state. An entry is stored whole or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from monitor.book.feeds import Word
from monitor.readers.batch import Batch
from monitor.results.reading import Json

Partition = tuple[str, int]


class Witness(NamedTuple):
    """An input record that was read, by which a topic is told from a later one of its name."""

    topic: str
    partition: int
    offset: int
    checksum: int


@dataclass
class Entry:
    """Applying an entry twice is the same as applying it once."""

    batch: Batch = field(default_factory=Batch)
    # For each Kafka partition, the first offset that this entry and earlier ones do not cover.
    positions: dict[Partition, int] = field(default_factory=dict)
    messages: list[Json] = field(default_factory=list)
    # The ids of messages that have now been sent out.
    published: list[str] = field(default_factory=list)
    # Whether it repeats a stored state, for a backup or a shorter journal, and so is no news.
    restated: bool = False
    # What feeds said by heartbeats, or by facts that no longer stand.
    words: list[Word] = field(default_factory=list)
    witnesses: list[Witness] = field(default_factory=list)
    # The journal records that it was read from and that can be removed: the size of each, by
    # key, or None for one that has been removed.
    records: dict[bytes, int | None] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.batch.facts) + len(self.batch.rejects)

    def all_messages(self) -> list[Json]:
        return [*self.messages, *(reject.message() for reject in self.batch.rejects)]


def merge(entries: Sequence[Entry]) -> Entry:
    merged = Entry(Batch(pl.concat(entry.batch.facts for entry in entries)))
    merged.restated = all(entry.restated for entry in entries)
    for entry in entries:
        merged.batch.rejects += entry.batch.rejects
        merged.batch.marks += entry.batch.marks
        merged.messages += entry.messages
        merged.published += entry.published
        merged.witnesses += entry.witnesses
        merged.words += entry.words
        merged.records |= entry.records
        advance(merged.positions, entry.positions)
    return merged


def advance(positions: dict[Partition, int], reached: dict[Partition, int]) -> None:
    """Positions never go back, whatever a worker that lost its partition still writes."""
    for partition, offset in reached.items():
        positions[partition] = max(offset, positions.get(partition, 0))
