"""The state folder: facts, messages and Kafka positions in one SQLite file."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import filelock
import polars as pl

from monitor.book.feeds import Word
from monitor.errors import Damaged, InputError, NotStored, ServiceError
from monitor.results.reading import Json
from monitor.service import schema
from monitor.service.entry import Entry
from monitor.service.schema import ADD_MESSAGE, sealed
from monitor.service.store_reader import StoreReader

STATE_FILE = "state.sqlite"
_OUTSIDE_FAULTS = ("FULL", "IOERR", "BUSY", "LOCKED", "CANTOPEN", "READONLY", "NOMEM", "PERM")


@dataclass(frozen=True)
class Outcome:
    """What an entry comes to, given what is stored."""

    # The facts that now stand, with the `row` of any that each replaces.
    winners: pl.DataFrame
    words: list[Word]
    erased_rows: pl.Series
    erased_rejects: frozenset[str]
    # Whether it brought facts of an erased life.
    dropped: bool


class Store(StoreReader):
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / STATE_FILE
        self._lock = filelock.FileLock(folder / "lock", thread_local=False)
        try:
            # Private: it holds birth dates.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
            with self.explaining_failures():
                super().__init__(self._connect())
                schema.prepare(self._db)
        except filelock.Timeout:
            raise InputError(f"{folder} is in use by another mortmon; each needs its own") from None
        except (OSError, ServiceError, InputError) as error:
            self._lock.release()
            raise InputError(f"cannot use the state in {folder}: {error}") from error

    def close(self) -> None:
        self._db.close()
        self._lock.release()

    def settle(self, name: str, value: str) -> str:
        """The value that `name` was first given."""
        with self.explaining_failures():
            self._db.execute("INSERT OR IGNORE INTO meta VALUES (?, ?)", (name, value))
            return str(self.noted(name))

    def unsettle(self, name: str) -> None:
        with self.explaining_failures():
            self._db.execute("DELETE FROM meta WHERE name = ?", (name,))

    @contextmanager
    def snapshot(self) -> Iterator[StoreReader]:
        """A reader for any thread, which sees one moment and holds up no write."""
        with self.explaining_failures(), closing(self._connect()) as connection:
            connection.execute("BEGIN")
            yield StoreReader(connection)

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError, Damaged) as error:
            if isinstance(error, Damaged) and error.__cause__:
                raise  # explained already
            name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
            if name.startswith(_OUTSIDE_FAULTS):
                raise NotStored(f"cannot use {self._path}: {error}") from error
            # The decoder's own words would quote a stored text.
            cause = "a text is not UTF-8" if "UTF-8" in str(error).upper() else error
            raise Damaged(
                f"{self._path} is damaged: {cause}. Start on an empty folder: a worker rebuilds "
                "from Kafka, and `serve` needs `mortmon restore`"
            ) from error

    def commit(self, entry: Entry, outcome: Outcome) -> list[Json]:
        """Gives the messages that are new."""
        try:
            with self.explaining_failures(), self._db:
                self._db.execute("BEGIN IMMEDIATE")
                self.facts.delete(outcome.erased_rows)
                self.facts.write(outcome.winners)
                self._write_progress(entry, outcome)
                new = self._write_messages(entry)
                self._note_erased(outcome)
                return new
        except BaseException:
            self.facts.forget_index()
            raise

    def drop_messages(self, ids: list[str]) -> None:
        with self.explaining_failures():
            listed = "DELETE FROM messages WHERE id IN (SELECT value FROM json_each(?))"
            self._db.execute(listed, (json.dumps(ids),))

    def tidy(self) -> None:
        """After an erasure, leave no old copy of a row in the file or its log. Safe to repeat."""
        with self.explaining_failures():
            self.facts.build_index()
            stage = self.noted("scrub")
            if stage == "file":
                self._db.execute("VACUUM")
                self._db.execute("UPDATE meta SET value = 'log' WHERE name = 'scrub'")
            if stage:
                # A reader of an earlier moment keeps the log. It is not waited for.
                with closing(self._connect(timeout=0)) as impatient:
                    (busy, *_) = impatient.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
                if not busy:
                    self.unsettle("scrub")

    def _write_progress(self, entry: Entry, outcome: Outcome) -> None:
        write = self._db.executemany
        words = [sealed(*word) for word in outcome.words]
        self._db.execute(
            "INSERT OR IGNORE INTO feed_days "
            "SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3 FROM json_each(?)",
            (json.dumps(words, ensure_ascii=False),),
        )
        write(
            "INSERT INTO positions VALUES (?, ?, ?, ?) ON CONFLICT (topic, partition) DO UPDATE "
            "SET next_offset = excluded.next_offset, seal = excluded.seal "
            "WHERE excluded.next_offset > next_offset",
            [sealed(*partition, offset) for partition, offset in entry.positions.items()],
        )
        write(
            "INSERT OR REPLACE INTO meta VALUES (?, ?)",
            [(f"witness {w.topic} {w.partition}", json.dumps(w)) for w in entry.witnesses],
        )
        records = entry.records.items()
        write(
            "INSERT OR IGNORE INTO journal_records VALUES (?, ?, 0)",
            [(key, size) for key, size in records if size is not None],
        )
        write(
            "DELETE FROM journal_records WHERE key = ?",
            [(key,) for key, size in records if size is None],
        )

    def _write_messages(self, entry: Entry) -> list[Json]:
        new = [
            message
            for message in entry.all_messages()
            if self._db.execute(ADD_MESSAGE, _message_row(message)).rowcount
        ]
        self._db.execute(
            "UPDATE messages SET published = 1 "
            "WHERE id IN (SELECT value FROM json_each(?)) AND NOT published",
            (json.dumps(entry.published),),
        )
        return new

    def _note_erased(self, outcome: Outcome) -> None:
        blanked = [
            _message_row(reject | {"record": ""})
            for reject in map(self.message, outcome.erased_rejects)
            if reject and reject["record"]
        ]
        self._db.executemany(
            "UPDATE messages SET body = ?, seal = ? WHERE id = ?",
            [(body, seal, id_) for id_, _, body, seal in blanked],
        )
        if blanked or len(outcome.erased_rows):
            self._db.execute("INSERT OR REPLACE INTO meta VALUES ('scrub', 'file')")
        if outcome.erased_rejects or len(outcome.erased_rows) or outcome.dropped:
            self._db.execute("UPDATE journal_records SET personal = 1")

    def _connect(self, timeout: float = 5) -> sqlite3.Connection:
        return sqlite3.connect(self._path, timeout, isolation_level=None, check_same_thread=False)


def _message_row(message: Json) -> tuple[str | int, ...]:
    return sealed(message["id"], message["kind"], json.dumps(message))
