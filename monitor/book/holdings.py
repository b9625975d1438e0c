"""The policies behind the ledger, kept so that the book can be valued on any day."""

from dataclasses import dataclass

import polars as pl

_MOST_CHUNKS = 200


@dataclass(frozen=True)
class Holdings:
    """Policies added and taken out, as signed rows.

    A change only appends, so it costs nothing for the rest of the book, and a valuation can
    read one version while ingestion goes on to the next.
    """

    _chunks: tuple[pl.DataFrame, ...] = ()
    _removed: int = 0

    def posted(self, policies: pl.DataFrame, sign: int) -> "Holdings":
        if policies.is_empty():
            return self
        chunks = (*self._chunks, policies.with_columns(copies=pl.lit(sign, pl.Int32)))
        removed = self._removed + (len(policies) if sign < 0 else 0)
        if removed > sum(map(len, chunks)) // 4:
            return Holdings((_net(pl.concat(chunks)),))
        if len(chunks) > _MOST_CHUNKS:
            ranked = sorted(chunks, key=len)
            half = len(ranked) // 2
            chunks = (pl.concat(ranked[:half], rechunk=True), *ranked[half:])
        return Holdings(chunks, removed)

    def in_force(self, day: int) -> pl.DataFrame | None:
        """The policies in force on `day` whose lives outlive it; `copies` counts identical ones."""
        if not self._chunks:
            return None
        rows = pl.concat(self._chunks).filter(
            pl.col("start") <= day, pl.col("end") >= day, pl.col("death") > day
        )
        rows = _net(rows) if self._removed else rows
        return None if rows.is_empty() else rows


def _net(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by(pl.exclude("copies")).sum().filter(pl.col("copies") != 0)
