"""The state folder: facts, messages and Kafka positions in one SQLite file."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import filelock
import polars as pl

from monitor import facts
from monitor.book.feeds import Word, words_in
from monitor.errors import InputError, ServiceError
from monitor.results.reading import Json
from monitor.service.entry import Entry, Partition

FORMAT = 1
_APPLICATION_ID = 0x4D4F5254  # "MORT"
_FACTS_A_READ = 200_000
_SCHEMA = f"""
BEGIN;
CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
-- The standing fact in each slot. A death's slot has policy_id ''.
CREATE TABLE facts (
    life_id TEXT, policy_id TEXT, fact TEXT NOT NULL, PRIMARY KEY (life_id, policy_id)
) WITHOUT ROWID;
CREATE TABLE feed_days (
    source TEXT, kind TEXT, day INTEGER, PRIMARY KEY (source, kind, day)
) WITHOUT ROWID;
CREATE TABLE messages (
    sequence INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL, body TEXT NOT NULL,
    published INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX by_kind ON messages (kind, sequence);
CREATE INDEX outbox ON messages (kind = 'rejected', sequence) WHERE NOT published;
CREATE TABLE positions (
    topic TEXT, partition INTEGER, next_offset INTEGER NOT NULL, PRIMARY KEY (topic, partition)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_AS_LINES = "SELECT CAST(group_concat(fact, char(10)) AS BLOB) FROM facts"


class StoreReader:
    """Queries on one connection, for one thread at a time."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def facts_of(self, lives: pl.Series) -> pl.DataFrame:
        wanted = json.dumps(lives.unique().to_list(), ensure_ascii=False)
        return self._facts("life_id IN (SELECT value FROM json_each(?))", wanted)

    def all_facts(self) -> Iterator[pl.DataFrame]:
        """In pieces that never split a life."""
        boundary = "SELECT life_id FROM facts WHERE life_id > ? ORDER BY life_id LIMIT 1 OFFSET ?"
        after = ""
        while row := self._db.execute(boundary, (after, _FACTS_A_READ)).fetchone():
            yield self._facts("life_id > ? AND life_id <= ?", after, row[0])
            after = row[0]
        yield self._facts("life_id > ?", after)

    def words(self) -> list[Word]:
        return [Word(*row) for row in self._db.execute("SELECT * FROM feed_days")]

    def positions(self) -> dict[Partition, int]:
        return {(t, p): offset for t, p, offset in self._db.execute("SELECT * FROM positions")}

    def reject_reasons(self) -> Iterator[str]:
        query = "SELECT json_extract(body, '$.reason') FROM messages WHERE kind = 'rejected'"
        return (reason for (reason,) in self._db.execute(query))

    def messages(self, kinds: Sequence[str], after: int = 0, limit: int = -1) -> list[Json]:
        rows = self._db.execute(
            "SELECT sequence, body FROM messages WHERE kind IN (SELECT value FROM json_each(?)) "
            "AND sequence > ? ORDER BY sequence LIMIT ?",
            (json.dumps(kinds), after, limit),
        )
        return [{"sequence": sequence, **json.loads(body)} for sequence, body in rows]

    def message(self, message_id: str) -> Json | None:
        row = self._db.execute("SELECT body FROM messages WHERE id = ?", (message_id,)).fetchone()
        return None if row is None else dict(json.loads(row[0]))

    def sequence_of(self, message_id: str) -> int | None:
        row = self._db.execute("SELECT sequence FROM messages WHERE id = ?", (message_id,))
        return next((sequence for (sequence,) in row), None)

    def unpublished(self, limit: int) -> list[Json]:
        """Rejects last, so that a flood of them cannot hold up an alarm."""
        query = "SELECT body FROM messages WHERE NOT published ORDER BY kind = 'rejected', sequence"
        return [json.loads(body) for (body,) in self._db.execute(f"{query} LIMIT ?", (limit,))]

    def _facts(self, condition: str, *values: str) -> pl.DataFrame:
        lines = self._db.execute(f"{_AS_LINES} WHERE {condition}", values).fetchone()[0]
        return facts.from_text(lines or b"")


class Store(StoreReader):
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / "state.sqlite"
        self._lock = filelock.FileLock(folder / "lock", thread_local=False)
        try:
            # Private: it holds birth dates.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
            super().__init__(self._connect())
            self._prepare()
        except filelock.Timeout:
            raise InputError(f"{folder} is in use by another mortmon; each needs its own") from None
        except (OSError, sqlite3.Error, InputError) as error:
            self._lock.release()
            raise InputError(f"cannot use the state in {folder}: {error}") from error

    def close(self) -> None:
        self._db.close()
        self._lock.release()

    def settle(self, name: str, value: str) -> str:
        """The value that `name` was first given."""
        self._db.execute("INSERT OR IGNORE INTO meta VALUES (?, ?)", (name, value))
        return str(self._db.execute("SELECT value FROM meta WHERE name = ?", (name,)).fetchone()[0])

    @contextmanager
    def snapshot(self) -> Iterator[StoreReader]:
        """A reader for any thread, which sees one moment and holds up no write."""
        with closing(self._connect()) as connection:
            connection.execute("BEGIN")
            yield StoreReader(connection)

    def commit(self, entry: Entry, winners: pl.DataFrame) -> list[Json]:
        """Store an entry, of whose facts only `winners` stand. Gives the messages that are new."""
        try:
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                return self._write(entry, winners)
        except sqlite3.Error as error:
            raise ServiceError(f"cannot write to {self._path}: {error}") from error

    def _write(self, entry: Entry, winners: pl.DataFrame) -> list[Json]:
        rows = winners.select("life_id", pl.col("policy_id").fill_null(""), facts.to_text(winners))
        write = self._db.executemany
        write("INSERT OR REPLACE INTO facts VALUES (?, ?, ?)", rows.sort("life_id").iter_rows())
        write("INSERT OR IGNORE INTO feed_days VALUES (?, ?, ?)", words_in(entry.batch.facts))
        write(
            "INSERT INTO positions VALUES (?, ?, ?) ON CONFLICT (topic, partition) "
            "DO UPDATE SET next_offset = max(next_offset, excluded.next_offset)",
            [(*partition, offset) for partition, offset in entry.positions.items()],
        )
        add = "INSERT OR IGNORE INTO messages (id, kind, body) VALUES (?, ?, ?)"
        new = [
            message
            for message in (*entry.messages, *(reject.message() for reject in entry.batch.rejects))
            if self._db.execute(add, (message["id"], message["kind"], json.dumps(message))).rowcount
        ]
        write("UPDATE messages SET published = 1 WHERE id = ?", [(id_,) for id_ in entry.published])
        return new

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)

    def _prepare(self) -> None:
        application, version, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != _APPLICATION_ID:
            raise InputError(f"{self._path.name} was not written by mortmon")
        if version > FORMAT:
            raise InputError(f"it has format {version}, from a newer mortmon; this reads {FORMAT}")
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -131072;"
        )
        if not tables:
            self._db.executescript(_SCHEMA)
