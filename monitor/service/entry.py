"""The unit of change to a service's state. An entry is stored whole or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from monitor.readers.batch import Batch
from monitor.results.reading import Json

Partition = tuple[str, int]


@dataclass
class Entry:
    """Applying an entry twice is the same as applying it once."""

    batch: Batch = field(default_factory=Batch)
    # For each Kafka partition, the first offset that this entry and earlier ones do not cover.
    positions: dict[Partition, int] = field(default_factory=dict)
    messages: list[Json] = field(default_factory=list)
    # The ids of messages that have now been sent out.
    published: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.batch.facts) + len(self.batch.rejects)


def merge(entries: Sequence[Entry]) -> Entry:
    merged = Entry(Batch(pl.concat(entry.batch.facts for entry in entries)))
    for entry in entries:
        merged.batch.rejects += entry.batch.rejects
        merged.batch.marks += entry.batch.marks
        merged.messages += entry.messages
        merged.published += entry.published
        advance(merged.positions, entry.positions)
    return merged


def advance(positions: dict[Partition, int], reached: dict[Partition, int]) -> None:
    """Positions never go back, whatever a worker that lost its partition still writes."""
    for partition, offset in reached.items():
        positions[partition] = max(offset, positions.get(partition, 0))
