"""The standing facts in SQLite: a row for each slot, numbered in the order of first arrival."""

import sqlite3
import zlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import polars as pl

from engine.arrays import Ints
from monitor.errors import Damaged
from monitor.facts import NO_FACTS
from monitor.service.fact_lines import from_lines, to_lines
from monitor.service.life_index import ROW_BITS, LifeIndex, buckets_of

_FACTS_A_READ = 100_000
# Each statement gives up the GIL and must wait to get it back, so one writes many rows.
_ROWS_A_STATEMENT = (2048, 256, 16, 1)
_KEYS_A_READ = 1_000_000
_READ = """
SELECT CAST(group_concat(line, char(10)) AS BLOB), group_concat(number), sum(seal - bucket)
FROM json_each(?) AS wanted CROSS JOIN facts ON number = wanted.value
"""


def unstored(facts: pl.DataFrame) -> pl.DataFrame:
    return facts.with_columns(row=pl.lit(None, pl.Int64))


class FactTable:
    """Tables of facts from here have the column `row`: where each is stored."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def in_buckets(self, buckets: Ints) -> pl.DataFrame:
        return self._read(self._index.rows_of(buckets))

    def pieces(self) -> Iterator[pl.DataFrame]:
        """Every fact, in pieces that never split a life."""
        found = 0
        for rows in self._index.pieces(_FACTS_A_READ):
            piece = self._read(rows)
            found += len(piece)
            yield piece.drop("row")
        if self._db.execute("SELECT facts FROM counts").fetchall() != [(found,)]:
            raise Damaged("the number of facts is not the number that was stored")

    def mentioning(self, text: str) -> pl.DataFrame:
        """A pass over every fact."""
        query = "SELECT group_concat(number) FROM facts WHERE instr(line, ?)"
        return self._read(_numbers(self._db.execute(query, (text.encode(),)).fetchone()[0]))

    def write(self, facts: pl.DataFrame) -> None:
        """Each in place of its `row`, or as a new row where that is null."""
        if facts.is_empty():
            return
        index, new = self._index, facts["row"].is_null().to_numpy()
        (last,) = self._db.execute("SELECT coalesce(max(number), 0) FROM facts").fetchone()
        rows = np.where(new, last + new.cumsum(), facts["row"].fill_null(0).to_numpy())
        buckets, lines = buckets_of(facts["life_id"]), to_lines(facts).split(b"\n")
        values: list[object] = [None] * (4 * len(lines))
        values[0::4], values[1::4], values[3::4] = rows.tolist(), buckets.tolist(), lines
        values[2::4] = (buckets + np.fromiter(map(zlib.crc32, lines), np.int64)).tolist()
        done = 0
        for size in _ROWS_A_STATEMENT:
            statement = "INSERT OR REPLACE INTO facts VALUES " + ",".join(["(?,?,?,?)"] * size)
            while len(lines) - done >= size:
                self._db.execute(statement, values[4 * done : 4 * (done + size)])
                done += size
        self._recount(int(new.sum()))
        index.add(buckets[new], rows[new])

    def delete(self, rows: pl.Series) -> None:
        if len(rows):
            self._db.executemany("DELETE FROM facts WHERE number = ?", zip(rows))
            self._recount(-len(rows))
            self.forget_index()

    def build_index(self) -> None:
        """Ahead of need, so that no event waits for it."""
        self._index  # noqa: B018

    def forget_index(self) -> None:
        """For when it no longer matches the table, as after a rollback."""
        vars(self).pop("_index", None)

    @cached_property
    def _index(self) -> LifeIndex:
        query = (
            f"SELECT group_concat(bucket << {ROW_BITS} | number), max(number) "
            "FROM (SELECT * FROM facts WHERE number > ? ORDER BY number LIMIT ?)"
        )
        keys, after = [_numbers(None)], 0
        while (found := self._db.execute(query, (after, _KEYS_A_READ)).fetchone())[0]:
            if found[1] <= after:
                raise Damaged("stored facts are out of order")
            keys.append(_numbers(found[0]))
            after = found[1]
        return LifeIndex(np.concatenate(keys))

    def _read(self, rows: Ints) -> pl.DataFrame:
        """`rows` are in order."""
        if not len(rows):
            return unstored(NO_FACTS)
        wanted = pl.Series(rows).cast(pl.String).str.join(",").item()
        lines, numbers, seals = self._db.execute(_READ, (f"[{wanted}]",)).fetchone()
        found = _numbers(numbers)
        if not np.array_equal(found, rows) or not np.diff(found).all():
            raise Damaged("stored facts are missing or repeated")
        if sum(map(zlib.crc32, lines.split(b"\n"))) != seals:
            raise Damaged("stored facts do not match their checksums")
        return from_lines(lines).with_columns(row=found)

    def _recount(self, change: int) -> None:
        self._db.execute("UPDATE counts SET facts = facts + ?", (change,))


def _numbers(text: str | None) -> Ints:
    return np.fromstring(text or "", np.int64, sep=",")
