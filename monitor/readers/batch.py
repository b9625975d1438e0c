"""What reading yields: facts, the records set aside, and word of loads."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

import polars as pl
from pydantic import BaseModel, Field

from monitor.facts import NO_FACTS
from monitor.identity import stable_id

# Large enough to make table operations cheap, small enough not to hold up a service.
BATCH_ROWS = 20_000
# A fact must fit a Kafka record (1 MB by default), even where escaping makes it grow.
LONGEST_RECORD = 100_000
TOO_LONG = f"is longer than {LONGEST_RECORD:,} bytes"

_Kept = Annotated[str, Field(max_length=LONGEST_RECORD)]
_Note = Annotated[str, Field(max_length=5_000)]


class Reject(BaseModel):
    """A record set aside. `ingest` sends these along with the events."""

    type: Literal["mortmon.rejected"] = "mortmon.rejected"
    where: _Note
    reason: _Note
    record: _Kept

    @classmethod
    def of(cls, where: str, reason: str, record: bytes) -> Self:
        text = record[:LONGEST_RECORD].decode(errors="backslashreplace").rstrip("\r\n")
        return cls(where=where, reason=reason, record=text[:LONGEST_RECORD])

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


@dataclass
class Batch:
    facts: pl.DataFrame = field(default_factory=lambda: NO_FACTS)
    rejects: list[Reject] = field(default_factory=list)
    marks: list[LoadMark] = field(default_factory=list)
