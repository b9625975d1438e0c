"""Word that a feed has gone silent, and that it is back."""

from collections.abc import Iterator

from monitor.alarms.record import Record
from monitor.dates import iso
from monitor.identity import stable_id
from monitor.results.notices import stale_feeds
from monitor.results.reading import Json, Reading

# A feed that is behind the calendar but still moving is loading history, not silent.
SILENT_SECONDS = 3600.0


class FeedWatch:
    def __init__(self) -> None:
        self._moved: dict[str, tuple[int, float]] = {}

    def called_for(self, record: Record, reading: Reading, now: float) -> list[Json]:
        """`now` is seconds on any one clock."""
        reach = reading.book.reach
        stale = dict(stale_feeds(reading))
        overdue = reading.book.today - reading.settings.reporting.stale_after_days
        for source, day in reach.by_feed.items():
            if self._moved.get(source, (None,))[0] != day:
                self._moved[source] = day, now
            last = record.feeds.get(source, {})
            still_stale = last.get("state") == "stale" and last["complete_through"] == iso(day)
            if day < overdue and (still_stale or now - self._moved[source][1] >= SILENT_SECONDS):
                stale.setdefault(source, f'Feed "{source}" has been silent since {iso(day)}.')
        return list(self._changes(record, reading, stale))

    def _changes(
        self, record: Record, reading: Reading, stale: dict[str | None, str]
    ) -> Iterator[Json]:
        was_stale = {source for source, last in record.feeds.items() if last["state"] == "stale"}
        for source in sorted(was_stale ^ stale.keys(), key=str):
            state = "stale" if source in stale else "resumed"
            episode = record.feeds.get(source, {}).get("episode", 0) + (state == "stale")
            resumed = (
                "The death feeds have spoken."
                if source is None
                else f'Feed "{source}" no longer holds the frontier back.'
            )
            yield {
                "kind": "stale_feed",
                "id": stable_id("stale_feed", source, episode, state),
                "state": state,
                "source": source,
                "episode": episode,
                "complete_through": None
                if source is None
                else iso(reading.book.reach.by_feed.get(source)),
                "text": stale.get(source, resumed),
            }
