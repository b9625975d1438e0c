"""Which stored rows hold each life's facts.

It lives in memory. On disk, an index by life would have every batch rewrite pages all over the
file, which at a million lives costs several times all the rest of intake.
"""

import zlib
from collections.abc import Iterator

import numpy as np
import polars as pl

from engine.arrays import Ints

# A key is a life's bucket and then a row's number, in 63 bits.
ROW_BITS = 31
_ROW_MASK = 2**ROW_BITS - 1


def buckets_of(life_ids: pl.Series) -> Ints:
    """A stored hash of each id. Lives that share one are only read together."""
    ids = life_ids.cast(pl.Binary).to_list()
    return np.fromiter(map(zlib.crc32, ids), np.int64, len(ids))


class LifeIndex:
    """Sorted runs of keys, each at least twice as long as the next."""

    def __init__(self, keys: Ints) -> None:
        self._runs = [np.sort(keys)]

    def add(self, buckets: Ints, rows: Ints) -> None:
        run = np.sort(buckets << ROW_BITS | rows)
        while self._runs and len(self._runs[-1]) <= 2 * len(run):
            run = np.concatenate([self._runs.pop(), run])
            run.sort(kind="stable")  # which merges the two halves in one pass
        self._runs.append(run)

    def rows_of(self, buckets: Ints) -> Ints:
        lowest = np.sort(buckets) << ROW_BITS
        found = []
        for run in self._runs:
            first = run.searchsorted(lowest)
            counts = run.searchsorted(lowest | _ROW_MASK, "right") - first
            places = np.repeat(first - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
            found.append(run[places] & _ROW_MASK)
        return np.unique(np.concatenate(found))

    def pieces(self, size: int) -> Iterator[Ints]:
        """Every row, near the order of the file, in pieces that never split a life."""
        keys = np.sort(np.concatenate(self._runs), kind="stable")
        opens = np.diff(keys >> ROW_BITS, prepend=-1) != 0
        rows = (keys & _ROW_MASK).astype(np.int32)
        del keys
        piece = (rows[opens] // size)[opens.cumsum(dtype=np.int32) - 1]
        for number in np.unique(piece):
            yield np.sort(rows[piece == number]).astype(np.int64)
