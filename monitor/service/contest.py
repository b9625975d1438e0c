"""Setting an entry's facts against the stored facts of the same lives."""

import numpy as np
import polars as pl

from monitor import dates, facts
from monitor.book.feeds import words_in
from monitor.service.entry import Entry
from monitor.service.erasure import ERASURE, Erased
from monitor.service.fact_table import unstored
from monitor.service.life_index import buckets_of
from monitor.service.store import Outcome, Store

_NO_ROWS = unstored(facts.NO_FACTS)


class Contest:
    """`before` and `after` are the facts of the lives that the entry changes."""

    def __init__(self, store: Store, erased: Erased, entry: Entry) -> None:
        erasures = [message for message in entry.messages if message["kind"] == ERASURE]
        self.erased = erased.plus(erasures)
        self.before = self.after = facts.NO_FACTS
        incoming, winners, gone = entry.batch.facts, _NO_ROWS, _NO_ROWS
        if dropped := self.erased.ids_among(incoming["life_id"]):
            incoming = incoming.filter(~pl.col("life_id").is_in(dropped).fill_null(False))
        if len(incoming):
            winners = self._settle(incoming, store)
        if erasures:
            gone = store.facts.in_buckets(np.array([erasure["bucket"] for erasure in erasures]))
            gone = gone.filter(pl.col("life_id").is_in(self.erased.ids_among(gone["life_id"])))
            self.before = pl.concat([self.before, gone.drop("row")])
        rejects = self.erased.rejects_among(entry.all_messages()) if self.erased.lives else set()
        words = words_in(entry.batch.facts, dates.today()) if len(entry.batch.facts) else []
        self.outcome = Outcome(
            winners,
            [*entry.words, *words],
            gone["row"],
            frozenset(rejects.union(*(erasure["rejects"] for erasure in erasures))),
            bool(dropped),
        )

    @property
    def changes(self) -> bool:
        return bool(len(self.before) or len(self.after))

    def _settle(self, incoming: pl.DataFrame, store: Store) -> pl.DataFrame:
        """The incoming facts that stand."""
        stored = store.facts.in_buckets(buckets_of(incoming["life_id"].drop_nulls()))
        # Stored facts have a row, and come last, so that a repeat wins nothing.
        rivals = pl.concat([unstored(incoming), stored])
        standing = facts.standing(rivals)
        if any(standing[name].count() for name in facts.INHERITED):
            # A fact that loses can still change what the stored one inherits.
            same = standing.join(stored, ["row", *facts.INHERITED], "semi", nulls_equal=True)["row"]
            row = pl.when(pl.col("row").is_in(same.implode())).then("row")
            standing = standing.with_columns(row=row)
        winners = standing.filter(pl.col("row").is_null()).drop("row")
        kept = standing.drop_nulls("row")
        self.before = stored.join(winners, on="life_id", how="semi").drop("row")
        self.after = pl.concat([winners, kept.join(winners, "life_id", "semi").drop("row")])
        if len(kept) == len(stored):
            return unstored(winners)
        slots = stored.select(*facts.SLOT, "row")
        return winners.join(slots, facts.SLOT, "left", nulls_equal=True)
