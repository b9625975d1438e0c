"""What reading yields: facts, the records set aside, and word of loads."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

import polars as pl
from pydantic import BaseModel, Field

from monitor.facts import NO_FACTS
from monitor.identity import stable_id
from monitor.limits import LONGEST_RECORD
from monitor.readers.how_read import HowRead

# Large enough to make table operations cheap, small enough not to hold up a service.
BATCH_ROWS = 20_000

_Kept = Annotated[str, Field(max_length=LONGEST_RECORD)]
_Note = Annotated[str, Field(max_length=5_000)]


class Reject(BaseModel):
    """A record set aside. `ingest` sends these along with the events."""

    type: Literal["mortmon.rejected"] = "mortmon.rejected"
    where: _Note
    reason: _Note
    record: _Kept

    @classmethod
    def of(cls, where: str, reason: str, record: bytes | str) -> Self:
        text = record[:LONGEST_RECORD]
        text = text if isinstance(text, str) else text.decode(errors="backslashreplace")
        return cls(where=where[:5_000], reason=reason[:5_000], record=text[:LONGEST_RECORD])

    @property
    def id(self) -> str:
        """Reading the same place again must not count the record twice."""
        return stable_id(self.where, self.record)

    def message(self) -> dict[str, str]:
        return {"kind": "rejected", "id": self.id, **self.model_dump(exclude={"type"})}


class LoadMark(BaseModel):
    """`ingest` marks every part of a load as open, and says when the load is done."""

    type: Literal["mortmon.load"] = "mortmon.load"
    load: _Note
    done: bool


class FileMark(LoadMark):
    """On Kafka, the mark of a part that comes from a sheet."""

    file: HowRead
    sent_at: float
    is_first: bool


@dataclass
class Batch:
    facts: pl.DataFrame = field(default_factory=lambda: NO_FACTS)
    rejects: list[Reject] = field(default_factory=list)
    marks: list[LoadMark] = field(default_factory=list)
    how_read: HowRead | None = None  # if it comes straight from a sheet

    def pieces(self) -> Iterator["Batch"]:
        """The same in batches that a service takes without a pause."""
        for first in range(0, max(len(self.facts), len(self.rejects), 1), BATCH_ROWS):
            piece = slice(first, first + BATCH_ROWS)
            yield Batch(self.facts[piece], self.rejects[piece])


def about_dates(reason: str) -> bool:
    """Whether a record was set aside for a date that it has."""
    return bool(re.search(r"\b(\w+_date|\w+_from|date_of_death): (?!is required)", reason))
