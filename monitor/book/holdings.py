"""The book's policies, kept so that a pass over them needs only a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from monitor.book.signed_rows import SignedRows, lean, written_out
from monitor.facts import may_repeat

_SHARDS = 32
_SHARD = (pl.col("life").cast(pl.UInt64, wrap_numerical=True) % _SHARDS).alias("shard")
# Changes wait together until there are this many, so that a small one costs little.
MOST_RECENT = 1_200_000
PIECE_ROWS = 300_000


@dataclass(frozen=True)
class Holdings:
    """Like its rows, it is never changed: posting gives a new version."""

    _recent: SignedRows
    _shards: tuple[SignedRows, ...]

    @classmethod
    def like(cls, policies: pl.DataFrame) -> "Holdings":
        empty = SignedRows.like(policies)
        return cls(empty, (empty,) * _SHARDS)

    def posted(self, policies: pl.DataFrame, sign: int) -> "Holdings":
        recent = self._recent.posted(policies, sign)
        if len(recent) <= MOST_RECENT:
            return Holdings(recent, self._shards)
        return Holdings(SignedRows.like(policies), self._sharded(recent))

    def pieces(self, *conditions: pl.Expr, columns: list[str]) -> Iterator[pl.DataFrame]:
        """At least one piece. All the policies of a life are in the same one."""
        wanted = {"life", "copies", *columns}.union(*(c.meta.root_names() for c in conditions))
        is_small = not any(map(len, self._shards))
        shards = [self._recent] if is_small else self._sharded(self._recent)
        waiting: list[pl.DataFrame] = []
        for number, shard in enumerate(shards, 1):
            rows = shard.signed()
            waiting.append(rows[[name for name in rows.columns if name in wanted]])
            if sum(map(len, waiting)) >= PIECE_ROWS or number == len(shards):
                yield written_out(pl.concat(waiting), *conditions)[columns].rechunk()
                waiting = []

    def _sharded(self, recent: SignedRows) -> tuple[SignedRows, ...]:
        shards = list(self._shards)
        if len(recent):
            parts = lean(recent.signed()).with_columns(_SHARD)
            for (n,), part in parts.partition_by("shard", as_dict=True, include_key=False).items():
                shards[n] = shards[n].extended(part)
        return tuple(shards)


def has_others(lives: pl.Series) -> pl.Series:
    """As is_duplicated, which is several times slower where few are."""
    shared = may_repeat(lives.cast(pl.UInt64, wrap_numerical=True))
    return shared.scatter(shared.arg_true(), lives.filter(shared).is_duplicated())
