"""Reading the state folder's database."""

import json
import sqlite3
from collections.abc import Iterator, Sequence

import polars as pl

from monitor.book.feeds import Word
from monitor.results.reading import Json
from monitor.service.entry import Partition, Witness
from monitor.service.fact_table import FactTable
from monitor.service.schema import unsealed

_MESSAGES = "SELECT sequence, id, kind, body, seal FROM messages"
_OF_KINDS = "kind IN (SELECT value FROM json_each(?))"


class StoreReader:
    """Queries on one connection, for one thread at a time."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        self.facts = FactTable(connection)

    def all_facts(self) -> Iterator[pl.DataFrame]:
        """In pieces that never split a life."""
        return self.facts.pieces()

    def words(self) -> list[Word]:
        return [Word(*row) for row in unsealed(self._db.execute("SELECT * FROM feed_days"))]

    def positions(self) -> dict[Partition, int]:
        rows = unsealed(self._db.execute("SELECT * FROM positions"))
        return {(topic, partition): offset for topic, partition, offset in rows}

    def witnesses(self) -> list[Witness]:
        rows = self._db.execute("SELECT value FROM meta WHERE name LIKE 'witness %'")
        return [Witness(*json.loads(value)) for (value,) in rows]

    def noted(self, name: str) -> str | None:
        rows = self._db.execute("SELECT value FROM meta WHERE name = ?", (name,)).fetchall()
        return str(rows[0][0]) if rows else None

    def kinds(self) -> list[str]:
        return [kind for (kind,) in self._db.execute("SELECT DISTINCT kind FROM messages")]

    def messages(self, kinds: Sequence[str], after: int = 0, limit: int = -1) -> list[Json]:
        found = self._messages(
            f"{_OF_KINDS} AND sequence > ? ORDER BY sequence LIMIT ?",
            *(json.dumps(kinds), after, limit),
        )
        return [{"sequence": sequence, **body} for sequence, body in found]

    def each_message(self, kinds: Sequence[str]) -> Iterator[Json]:
        """Oldest first, and without holding them all."""
        # The plus keeps SQLite from sorting every body, where the table is in order already.
        found = self._messages(f"+{_OF_KINDS} ORDER BY sequence", json.dumps(kinds))
        return (body for _, body in found)

    def message(self, message_id: str) -> Json | None:
        return next((body for _, body in self._messages("id = ?", message_id)), None)

    def sequence_of(self, message_id: str) -> int | None:
        row = self._db.execute("SELECT sequence FROM messages WHERE id = ?", (message_id,))
        return next((sequence for (sequence,) in row), None)

    def unpublished(self, limit: int) -> list[Json]:
        """Rejects last, so that a flood of them cannot hold up an alarm."""
        found = self._messages("NOT published ORDER BY kind = 'rejected', sequence LIMIT ?", limit)
        return [body for _, body in found]

    def published_among(self, ids: list[str]) -> list[str]:
        query = "SELECT id FROM messages WHERE published AND id IN (SELECT value FROM json_each(?))"
        return [id_ for (id_,) in self._db.execute(query, (json.dumps(ids),))]

    def journal_keys(self) -> list[bytes]:
        """Those of the journal's records that a restatement of this state would replace."""
        return [key for (key,) in self._db.execute("SELECT key FROM journal_records")]

    def journal_use(self) -> tuple[int, int]:
        """The size of those records, and how many of them may hold an erased life's data."""
        query = "SELECT total(size), total(personal) FROM journal_records"
        size, personal = self._db.execute(query).fetchone()
        return int(size), int(personal)

    def bytes_used(self) -> int:
        query = (
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        return int(self._db.execute(query).fetchone()[0])

    def _messages(self, condition: str, *values: str | int) -> Iterator[tuple[int, Json]]:
        for sequence, *row in self._db.execute(f"{_MESSAGES} WHERE {condition}", values):
            ((*_, body),) = unsealed([tuple(row)])
            yield sequence, json.loads(body)
