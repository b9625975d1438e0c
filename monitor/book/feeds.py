"""How far the feeds have spoken, which is how far an absence of deaths means anything."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from monitor.dates import MICROSECONDS_A_DAY

UNNAMED = ""


class Word(NamedTuple):
    """A feed spoke for a day, by a heartbeat, a death recorded then, or a period ending then."""

    source: str
    heartbeat: bool
    day: int


def words_in(facts: pl.DataFrame) -> list[Word]:
    spoken = facts.filter(pl.col("policy_id").is_null() | pl.col("deaths").is_not_null()).select(
        pl.col("source").fill_null(UNNAMED),
        heartbeat=pl.col("type") == "heartbeat",
        day=pl.coalesce(
            "complete_through", "period_end", pl.col("recorded_at") // MICROSECONDS_A_DAY
        ),
    )
    return [Word(*row) for row in spoken.unique().iter_rows()]


@dataclass(frozen=True)
class Reach:
    # The last day that each feed has spoken for.
    by_feed: dict[str, int]
    # Feeds that have claimed a day that has not come.
    ahead_of_time: list[str]

    @property
    def frontier(self) -> int | None:
        return min(self.by_feed.values(), default=None)


class Feeds:
    def __init__(self, retired: Iterable[str]) -> None:
        self._retired = set(retired)
        self._days: dict[tuple[str, bool], set[int]] = {}

    def hear(self, words: Iterable[Word]) -> None:
        for source, heartbeat, day in words:
            if source not in self._retired:
                self._days.setdefault((source, heartbeat), set()).add(day)

    def reach(self, today: int) -> Reach:
        """One mistyped year must not have the future judged, so days to come are ignored."""
        tomorrow = today + 1  # already here in some time zones
        recorded: dict[str, int] = {}
        declared: dict[str, int] = {}
        ahead = set()
        for (source, heartbeat), days in self._days.items():
            latest: int | None = max(days)
            if max(days) > tomorrow:
                ahead.add(source)
                latest = max((day for day in days if day <= tomorrow), default=None)
            if latest is not None:
                (declared if heartbeat else recorded)[source] = latest
        if declared:
            # A heartbeat always names its feed, so unnamed deaths could never be spoken for.
            recorded.pop(UNNAMED, None)
        return Reach(dict(sorted((recorded | declared).items())), sorted(ahead))
