"""What a subscription should be sent next, and when. Times are Unix seconds."""

from collections.abc import Container
from datetime import UTC, datetime
from math import inf

from monitor.delivery.outbox import Delivery, Queue

# From the start of one try to the next: five fit a minute, even if each takes ten seconds to fail.
_FIRST_WAITS = (1.0, 4.0, 10.0, 20.0, 30.0)
_HURRIED_WAIT = 60.0
_LONGEST_WAIT = 6 * 3600.0

FEWEST_IN_DIGEST = 4
# About 200 kB, well within what web servers take by default.
MOST_IN_DIGEST = 200

_HISTORY_SECONDS = 31 * 86_400
_ROUNDS_AT_ONCE = 8
_SECONDS_A_ROUND = 30.0


def next_try(delivery: Delivery) -> float:
    if not delivery.failures:
        return 0.0
    if delivery.failures <= len(_FIRST_WAITS):
        return delivery.last_tried + _FIRST_WAITS[delivery.failures - 1]
    wait = max(_FIRST_WAITS[-1], (delivery.last_tried - delivery.first_failed) / 2)
    return delivery.last_tried + min(wait, _HURRIED_WAIT if delivery.hurried else _LONGEST_WAIT)


class Schedule:
    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self._round: set[str] = set()
        # When the rounds of history sent so far would have ended, at the steady pace.
        self._paced_until = 0.0

    def next(self, now: float, in_flight: Container[str]) -> list[Delivery] | float:
        """One delivery to try, or several to gather into a digest, or when to ask again."""
        if now < self._queue.not_before:
            return self._queue.not_before
        fresh: list[Delivery] = []
        begun: list[Delivery] = []
        taken: set[str] = set()
        for delivery in self._queue.pending.values():
            if taken.isdisjoint(delivery.subjects) and delivery.id not in in_flight:
                if delivery.fresh:
                    fresh.append(delivery)
                    continue
                begun.append(delivery)
            taken |= delivery.subjects
        soonest = min(begun, key=next_try, default=None)
        retry_at = next_try(soonest) if soonest else inf
        if soonest and retry_at <= now:
            return [soonest]
        fresh_at = self._release(fresh, now) if fresh else inf
        return _together(fresh) if fresh_at <= now else min(retry_at, fresh_at)

    def _release(self, fresh: list[Delivery], now: float) -> float:
        """History that comes in many loads is slowed down, so that it gathers into digests."""
        if fresh[0].id in self._round:
            return now
        recent = datetime.fromtimestamp(now - _HISTORY_SECONDS, UTC).date().isoformat()
        if all(delivery.day and delivery.day < recent for delivery in fresh):
            opens = self._paced_until - (_ROUNDS_AT_ONCE - 1) * _SECONDS_A_ROUND
            if now < opens:
                return opens
            self._paced_until = max(self._paced_until, now) + _SECONDS_A_ROUND
        self._round = {delivery.id for delivery in fresh}
        return now


def _together(fresh: list[Delivery]) -> list[Delivery]:
    alike = [delivery for delivery in fresh if delivery.kind == fresh[0].kind]
    if len(alike) < FEWEST_IN_DIGEST:
        return alike[:1]
    # The latest capital result is the one that counts, so it goes alone.
    return (alike[:-1] if alike[0].kind == "capital" else alike)[:MOST_IN_DIGEST]
