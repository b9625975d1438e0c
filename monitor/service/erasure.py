"""Erasing a life: its facts go, and any that come later are dropped.

An erasure is a message, so it reaches every worker and every backup. It holds hashes of the
life's ids, and never an id.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
import polars as pl

from monitor.errors import InputError
from monitor.identity import stable_id
from monitor.results.reading import Json
from monitor.service.life_index import buckets_of

ERASURE = "erasure"
# So that 12 is not found in 1940-12-05 or in 12.50.
_IN_ID = r"[\w.:/-]"


def erasure_of(
    life_id: str, mentions: pl.DataFrame, rejects: Iterable[Json], by: str | None, note: str | None
) -> Json:
    """`mentions` holds at least every stored fact in which the id appears."""
    own = mentions.filter(life_id=life_id)
    if own.is_empty() and len(mentions.filter(policy_id=life_id)):
        raise InputError("that is a policy's id; give the id of its life")
    if survivors := mentions.filter(contingent_on=life_id)["policy_id"].to_list():
        raise InputError(
            f"the policy {survivors[0]} is contingent on that life, and could not be valued "
            "without it. Send that policy again without contingent_on, or erase its life first"
        )
    ids = {life_id, *own["policy_id"].drop_nulls()}
    named = re.compile(f"(?<!{_IN_ID})(?:{'|'.join(map(re.escape, ids))})(?!{_IN_ID})")
    blanked = sorted(reject["id"] for reject in rejects if named.search(reject["record"]))
    if named.search(note or ""):
        raise InputError("the note is kept for ever, so leave the life's ids out of it")
    return {
        "kind": ERASURE,
        "id": stable_id(ERASURE, life_id, blanked),
        "life": stable_id(life_id),
        "bucket": int(buckets_of(pl.Series([life_id]))[0]),
        "ids": sorted(map(stable_id, ids)),
        "facts": len(own),
        "rejects": blanked,
        "by": by,
        "note": note,
        "at": datetime.now(UTC).isoformat(timespec="seconds"),
    }


@dataclass(frozen=True)
class Erased:
    lives: frozenset[str] = field(default_factory=frozenset)
    buckets: frozenset[int] = field(default_factory=frozenset)
    rejects: frozenset[str] = field(default_factory=frozenset)
    ids: frozenset[str] = field(default_factory=frozenset)

    def plus(self, erasures: list[Json]) -> "Erased":
        if not erasures:
            return self
        return Erased(
            self.lives.union(erasure["life"] for erasure in erasures),
            self.buckets.union(erasure["bucket"] for erasure in erasures),
            self.rejects.union(*(erasure["rejects"] for erasure in erasures)),
            self.ids.union(*(erasure["ids"] for erasure in erasures)),
        )

    def rejects_among(self, messages: list[Json]) -> set[str]:
        """Those that still show a record about an erased life."""
        return {
            message["id"]
            for message in messages
            if message["kind"] == "rejected" and message["record"] and self._covers(message)
        }

    def _covers(self, reject: Json) -> bool:
        words = map(stable_id, re.findall(f"{_IN_ID}+", reject["record"]))
        return reject["id"] in self.rejects or not self.ids.isdisjoint(words)

    def ids_among(self, life_ids: pl.Series) -> list[str]:
        if not self.lives:
            return []
        life_ids = life_ids.drop_nulls()
        suspects = life_ids.filter(np.isin(buckets_of(life_ids), list(self.buckets)))
        return [life for life in suspects.unique() if stable_id(life) in self.lives]
