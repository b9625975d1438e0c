"""Telling a load, during which the book is not to be judged, from a trickle."""

from collections import deque

from monitor.readers.batch import LoadMark

QUIET_SECONDS = 5.0
# `ingest` may pause to retry, so its silence is given longer before the load counts as over.
ABANDONED_SECONDS = 60.0
_JUDGING_SECONDS = 2.0


class Loads:
    """Times are seconds on any one clock."""

    def __init__(self, trickle_per_second: float, now: float) -> None:
        self._most_in_trickle = trickle_per_second * QUIET_SECONDS
        self._recent: deque[tuple[float, int]] = deque()
        self._in_recent = 0
        self._open: dict[str, float] = {}
        self._done: deque[str] = deque(maxlen=1000)
        # A load that a restart cut short needs time to show itself again.
        self._hold_until = now + QUIET_SECONDS
        # Goes up whenever a load is seen.
        self.seen = 0

    def hear(self, records: int, marks: list[LoadMark], now: float) -> None:
        for mark in marks:
            self._hear_mark(mark, now)
        if marks or not records:
            return
        while self._recent and self._recent[0][0] <= now - QUIET_SECONDS:
            self._in_recent -= self._recent.popleft()[1]
        self._recent.append((now, records))
        self._in_recent += records
        is_load = self._in_recent > self._most_in_trickle
        self.seen += is_load
        # The first events after a silence may be the head of a load.
        # That hold comes round seldom enough for a sparse trickle to be judged in between.
        if is_load or (len(self._recent) == 1 and now >= self._hold_until + _JUDGING_SECONDS):
            self._hold_until = now + QUIET_SECONDS

    def announced(self, now: float) -> bool:
        """Whether `ingest` is part-way through a load."""
        return any(now - heard < ABANDONED_SECONDS for heard in list(self._open.values()))

    def under_way(self, now: float) -> bool:
        return now < self._hold_until or self.announced(now)

    def _hear_mark(self, mark: LoadMark, now: float) -> None:
        self.seen += 1
        if mark.done:
            self._open.pop(mark.load, None)
            self._done.append(mark.load)
        elif mark.load not in self._done:  # on Kafka the end can overtake other parts
            self._open[mark.load] = now
