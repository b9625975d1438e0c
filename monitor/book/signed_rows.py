"""A table that rows are added to and taken out of, at no cost for the other rows."""

from dataclasses import dataclass

import numpy as np
import polars as pl

_MOST_CHUNKS = 200


@dataclass(frozen=True)
class SignedRows:
    """A change only appends, so a slow reader can keep one version while ingestion moves on."""

    _chunks: tuple[pl.DataFrame, ...]
    _removed: int = 0

    @classmethod
    def like(cls, rows: pl.DataFrame) -> "SignedRows":
        return cls((_signed(rows.clear(), 1),))

    def posted(self, rows: pl.DataFrame, sign: int) -> "SignedRows":
        if rows.is_empty():
            return self
        chunks = (*self._chunks, _signed(rows, sign))
        removed = self._removed + (len(rows) if sign < 0 else 0)
        if removed > sum(map(len, chunks)) // 4:
            return SignedRows((_net(pl.concat(chunks)),))
        if len(chunks) > _MOST_CHUNKS:
            ranked = sorted(chunks, key=len)
            half = len(ranked) // 2
            chunks = (pl.concat(ranked[:half], rechunk=True), *ranked[half:])
        return SignedRows(chunks, removed)

    def where(self, *conditions: pl.Expr) -> pl.DataFrame:
        """The rows now in the table. `copies` counts identical ones."""
        rows = pl.concat(self._chunks).filter(True, *conditions)
        return _net(rows) if self._removed else rows

    def each(self, *conditions: pl.Expr) -> pl.DataFrame:
        """The same, with identical rows written out."""
        rows = self.where(*conditions)
        return rows.drop("copies")[np.repeat(np.arange(len(rows)), rows["copies"].to_numpy())]


def _signed(rows: pl.DataFrame, sign: int) -> pl.DataFrame:
    return rows.with_columns(copies=pl.lit(sign, pl.Int32))


def _net(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by(pl.exclude("copies")).sum().filter(pl.col("copies") != 0)
