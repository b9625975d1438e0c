"""A table that rows are added to and taken out of, at no cost for the other rows."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

_MOST_CHUNKS = 200


@dataclass(frozen=True)
class SignedRows:
    """A change only appends, so a slow reader can keep one version while ingestion moves on."""

    _template: pl.DataFrame
    # Rows with their `copies`, less any column that a chunk has no value in.
    _chunks: tuple[pl.DataFrame, ...] = ()
    # Rows of negative copies.
    _removed: int = 0

    @classmethod
    def like(cls, rows: pl.DataFrame) -> "SignedRows":
        """The first column is never null. The fewer rows share a value of it, the quicker."""
        return cls(rows.clear().with_columns(copies=pl.Series(dtype=pl.Int32)))

    def __len__(self) -> int:
        """Rows that are kept, those that cancel each other included."""
        return sum(map(len, self._chunks))

    def posted(self, rows: pl.DataFrame, sign: int) -> "SignedRows":
        if rows.is_empty():
            return self
        return self.extended(rows.with_columns(copies=pl.lit(sign, pl.Int32)))

    def extended(self, signed: pl.DataFrame) -> "SignedRows":
        """By rows that have their `copies` already."""
        chunks, removed = (*self._chunks, lean(signed)), self._removed + _negatives(signed)
        if removed > sum(map(len, chunks)) // 4:
            rows = _net(self._joined(chunks))
            chunks, removed = (lean(rows),), _negatives(rows)
        elif len(chunks) > _MOST_CHUNKS:
            ranked = sorted(chunks, key=len)
            half = len(ranked) // 2
            chunks = (lean(self._joined(tuple(ranked[:half]))).rechunk(), *ranked[half:])
        return replace(self, _chunks=chunks, _removed=removed)

    def signed(self) -> pl.DataFrame:
        """The rows as they are kept."""
        return self._joined(self._chunks)

    def each(self, *conditions: pl.Expr) -> pl.DataFrame:
        """The rows now in the table."""
        return written_out(self.signed(), *conditions)

    def _joined(self, chunks: tuple[pl.DataFrame, ...]) -> pl.DataFrame:
        return pl.concat([self._template, *chunks], how="diagonal")


def written_out(signed: pl.DataFrame, *conditions: pl.Expr) -> pl.DataFrame:
    """Each row as many times as its copies add up to."""
    rows = _net(signed.filter(conditions) if conditions else signed)
    copies, rows = rows["copies"].to_numpy(), rows.drop("copies")
    return rows if (copies == 1).all() else rows[np.repeat(np.arange(len(rows)), copies)]


def lean(rows: pl.DataFrame) -> pl.DataFrame:
    """Without the columns that hold no value, which would take memory all the same."""
    return pl.DataFrame([column for column in rows if column.null_count() < len(rows)])


def _negatives(rows: pl.DataFrame) -> int:
    return int((rows["copies"] < 0).sum())


def _net(rows: pl.DataFrame) -> pl.DataFrame:
    if not _negatives(rows):
        return rows
    key = rows.to_series()
    touched = key.is_in(key.filter(rows["copies"] < 0).implode())
    netted = rows.filter(touched).group_by(pl.exclude("copies")).sum().filter(pl.col("copies") != 0)
    return pl.concat([rows.filter(~touched), netted])
