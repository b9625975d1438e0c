"""How far the feeds have spoken, which is how far an absence of deaths means anything."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from monitor.dates import MICROSECONDS_A_DAY
from monitor.settings.root import Reporting

UNNAMED = ""


class Word(NamedTuple):
    """A source spoke for a day: by a heartbeat, by deaths, or only about policies."""

    source: str
    kind: str
    day: int


def words_in(facts: pl.DataFrame, past: int | None = None) -> list[Word]:
    """Of the days up to `past`, which has come, only the last can matter, and only it is given."""
    kind = pl.col("type").replace_strict(
        {"heartbeat": "heartbeat", "policy": "policies", "policy_voided": "policies"},
        default="deaths",
    )
    day = pl.coalesce("complete_through", "period_end", pl.col("recorded_at") // MICROSECONDS_A_DAY)
    spoken = facts.select("source", "type", day=day, is_exposure=pl.col("exposure").is_not_null())
    # There are only some thousands of distinct words, far too few for two to share a hash.
    spoken = spoken[spoken.hash_rows().arg_unique()].filter(~pl.col("is_exposure"))
    spoken = spoken.select(pl.col("source").fill_null(UNNAMED), kind=kind, day="day")
    if past is not None:
        last = pl.col("day").filter(pl.col("day") <= past).max().over("source", "kind")
        spoken = spoken.filter((pl.col("day") > past) | (pl.col("day") == last))
    return [Word(*row) for row in spoken.unique().iter_rows()]


@dataclass(frozen=True)
class Reach:
    # The last day that each feed has spoken for.
    by_feed: dict[str, int]
    with_heartbeats: frozenset[str]
    # Feeds that the settings expect, and that have not spoken at all.
    awaited: list[str]
    # The last day that anything speaks for, policies included.
    latest: int | None
    # Feeds that have claimed a day that has not come.
    ahead_of_time: list[str]

    @property
    def frontier(self) -> int | None:
        return None if self.awaited else min(self.by_feed.values(), default=None)

    def is_unfinished(self, today: int) -> bool:
        """Whether the frontier is a day that is not over, and no heartbeat vouches for it."""
        at_frontier = {source for source, day in self.by_feed.items() if day == self.frontier}
        return (self.frontier or 0) >= today and bool(at_frontier - self.with_heartbeats)


class Feeds:
    def __init__(self, settings: Reporting) -> None:
        self._settings = settings
        self._days: dict[tuple[str, str], set[int]] = {}

    def hear(self, words: Iterable[Word]) -> None:
        for source, kind, day in words:
            if source not in self._settings.retired_feeds:
                self._days.setdefault((source, kind), set()).add(day)

    def reach(self, today: int) -> Reach:
        """One mistyped year must not have the future judged, so days to come are ignored."""
        tomorrow = today + 1  # already here in some time zones
        said: dict[str, dict[str, int]] = {"heartbeat": {}, "deaths": {}, "policies": {}}
        ahead = set()
        for (source, kind), days in self._days.items():
            latest: int | None = max(days)
            if max(days) > tomorrow:
                ahead.add(source)
                latest = max((day for day in days if day <= tomorrow), default=None)
            if latest is not None:
                said[kind][source] = latest
        if said["heartbeat"]:
            # A heartbeat always names its feed, so unnamed deaths could never be spoken for.
            said["deaths"].pop(UNNAMED, None)
        by_feed = dict(sorted((said["deaths"] | said["heartbeat"]).items()))
        return Reach(
            by_feed,
            frozenset(said["heartbeat"]),
            [source for source in self._settings.feeds if source not in by_feed],
            max([*by_feed.values(), *said["policies"].values()], default=None),
            sorted(ahead),
        )
