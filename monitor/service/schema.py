"""The layout of state.sqlite, and bringing an older layout up to it. This is a stored format."""

import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from monitor.errors import Damaged, InputError
from monitor.service.fact_lines import AFTER_FORMAT_2, from_format_1
from monitor.service.fact_table import FactTable, unstored

FORMAT = 3
_APPLICATION_ID = 0x4D4F5254  # "MORT"
# A seal is a checksum of its row, since SQLite does not notice a changed byte.
_TABLES = f"""
CREATE TABLE IF NOT EXISTS meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE facts (number INTEGER PRIMARY KEY, bucket INTEGER, seal INTEGER, line BLOB);
CREATE TABLE counts (facts INTEGER NOT NULL);
INSERT INTO counts VALUES (0);
CREATE TABLE feed_days (
    source TEXT, kind TEXT, day INTEGER, seal INTEGER, PRIMARY KEY (source, kind, day)
) WITHOUT ROWID;
CREATE TABLE messages (
    sequence INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL,
    published INTEGER NOT NULL DEFAULT 0, seal INTEGER, body TEXT NOT NULL
);
CREATE INDEX by_kind ON messages (kind, sequence);
CREATE INDEX outbox ON messages (kind = 'rejected', sequence) WHERE NOT published;
CREATE TABLE positions (
    topic TEXT, partition INTEGER, next_offset INTEGER NOT NULL, seal INTEGER,
    PRIMARY KEY (topic, partition)
);
CREATE TABLE journal_records (key BLOB PRIMARY KEY, size INTEGER, personal INTEGER) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT}
"""
ADD_MESSAGE = "INSERT OR IGNORE INTO messages (id, kind, body, seal) VALUES (?, ?, ?, ?)"


def sealed(*values: str | int) -> tuple[Any, ...]:
    return (*values, zlib.crc32("\n".join(map(str, values)).encode()))


def unsealed(rows: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
    for row in rows:
        if sealed(*row[:-1]) != row:
            raise Damaged("a stored record does not match its checksum")
        yield row[:-1]


def prepare(db: sqlite3.Connection) -> None:
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != _APPLICATION_ID:
        raise InputError("its state.sqlite was not written by mortmon")
    if version > FORMAT:
        raise InputError(f"it has format {version}, from a newer mortmon; this reads {FORMAT}")
    db.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -131072;"
        "PRAGMA secure_delete = ON; PRAGMA journal_size_limit = 67108864;"
    )
    if version < FORMAT:
        with db:
            db.execute("BEGIN IMMEDIATE")
            (_create if not tables else _upgrade_from_2 if version == 2 else _upgrade_from_1)(db)
    for table in ("meta", "feed_days", "messages", "positions"):
        if (verdict := db.execute(f"PRAGMA integrity_check({table})").fetchone()[0]) != "ok":
            raise Damaged(verdict.splitlines()[-1])


def _create(db: sqlite3.Connection) -> None:
    for statement in _TABLES.split(";"):
        db.execute(statement)


def _upgrade_from_2(db: sqlite3.Connection) -> None:
    """Each fact gains empty columns. Its old checksum is extended, so any damage still shows."""
    db.create_function("longer", 1, lambda line: line + AFTER_FORMAT_2)
    db.create_function("extended", 1, lambda crc: zlib.crc32(AFTER_FORMAT_2, crc))
    db.execute("UPDATE facts SET line = longer(line), seal = bucket + extended(seal - bucket)")
    db.execute(f"PRAGMA user_version = {FORMAT}")


def _upgrade_from_1(db: sqlite3.Connection) -> None:
    """Format 1 had no seals, and kept each fact as JSON under its life's id."""
    changed = ("facts", "feed_days", "messages", "positions")
    for index in ("by_kind", "outbox"):
        db.execute(f"DROP INDEX {index}")
    for table in changed:
        db.execute(f"ALTER TABLE {table} RENAME TO old_{table}")
    _create(db)
    new_facts, old_facts = FactTable(db), db.execute("SELECT fact FROM old_facts")
    while rows := old_facts.fetchmany(100_000):
        piece = from_format_1("\n".join(line for (line,) in rows).encode())
        new_facts.write(unstored(piece))
    db.create_function("seal", 3, lambda *values: sealed(*values)[-1])
    db.execute("INSERT INTO feed_days SELECT *, seal(source, kind, day) FROM old_feed_days")
    # The journal is read again from its start, to learn which of its records can be removed.
    db.execute(
        "INSERT INTO positions SELECT *, seal(topic, partition, next_offset) FROM old_positions "
        "WHERE topic NOT LIKE '%.journal'"
    )
    db.execute(
        "INSERT INTO messages SELECT sequence, id, kind, published, seal(id, kind, body), body "
        "FROM old_messages"
    )
    for table in changed:
        db.execute(f"DROP TABLE old_{table}")
