"""What each subscription is owed, worked out from the stored messages alone.

An announcement is owed to every subscription that stands before it in the record and whose filter
passes it. So it is in the outbox from the moment it is stored, and all workers agree on the outbox.

Two kinds of message are the outbox's own. They are a stored format.
- `subscription`: `name`, `origin` and a `definition`, which is null once it is removed.
- `delivery`: a `step` in the life of one delivery.
"""

import time
import uuid
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from monitor.alarms.record import OPEN
from monitor.errors import InputError
from monitor.identity import stable_id
from monitor.results.reading import Json
from monitor.service.state import ANNOUNCEMENTS
from monitor.settings.subscriptions import Filter

FORMAT = 1
KINDS = [*ANNOUNCEMENTS, "subscription", "delivery"]
_FINISHED_KEPT = 100

Origin = Literal["settings", "api"]
Step = Literal["gathered", "failed", "delivered", "resend", "discarded"]


def subscription_record(name: str, origin: Origin, definition: Json | None) -> Json:
    return _record("subscription", name) | {"origin": origin, "definition": definition}


def delivery_record(name: str, delivery_id: str, step: Step, **details: object) -> Json:
    return _record("delivery", name) | {"delivery": delivery_id, "step": step, **details}


def _record(kind: str, name: str) -> Json:
    return {"kind": kind, "id": uuid.uuid4().hex, "format": FORMAT, "name": name, "at": time.time()}


def subject_of(message: Json) -> str:
    """Messages on one subject are delivered in order."""
    return stable_id(*(message.get(part) for part in ("kind", "cohort", "detector", "source")))


@dataclass
class Delivery:
    """One message, or a digest of several, on its way to one receiver. Times are Unix seconds."""

    id: str
    kind: str
    message_ids: list[str]
    subjects: set[str]
    since: float
    # The day that the message speaks of. None for what a person did, which is never history.
    day: str | None = None
    state: Literal["pending", "delivered", "discarded"] = "pending"
    # Whether it may still go into a digest.
    fresh: bool = True
    failures: int = 0
    first_failed: float = 0.0
    # When its last try began.
    last_tried: float = 0.0
    error: str | None = None
    # Whether there has been a reason, since its last try, not to sit out a long wait.
    hurried: bool = False

    def start_again(self) -> None:
        self.state, self.fresh, self.failures = "pending", False, 0


@dataclass
class Queue:
    name: str
    origin: Origin
    definition: Json
    pending: dict[str, Delivery] = field(default_factory=dict)
    finished: dict[str, Delivery] = field(default_factory=dict)
    # The latest message about each open alarm and stale feed that it has been told of.
    standing: dict[str, Json] = field(default_factory=dict)
    # The receiver's Retry-After.
    not_before: float = 0.0
    last_delivered: float | None = None
    last_error: str | None = None
    failures_seen: int = 0
    _backing_off: dict[str, Delivery] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.redefine(self.origin, self.definition)

    def redefine(self, origin: Origin, definition: Json) -> None:
        self.origin, self.definition, self.not_before = origin, definition, 0.0
        self.filter = Filter(**{name: definition[name] for name in Filter.model_fields})
        self.standing = {s: m for s, m in self.standing.items() if self.filter.passes(m)}
        self._hurry()

    def oldest_pending(self) -> float | None:
        return min((delivery.since for delivery in list(self.pending.values())), default=None)

    def announce(self, message: Json) -> None:
        id_, subject = message["id"], subject_of(message)
        made = message.get("at") or message.get("computed_at")
        since = datetime.fromisoformat(made).timestamp() if made else time.time()
        day = None if "by" in message else message.get("as_of") or message.get("complete_through")
        self.pending[id_] = Delivery(id_, message["kind"], [id_], {subject}, since, day)
        self._hurry()
        state, last = message.get("state"), self.standing.get(subject)
        if state in ("raised", "stale"):
            self.standing[subject] = message
        # Two people can act on one alarm at once. The first to close it stands.
        elif last and last["episode"] == message["episode"]:
            if state in OPEN:
                self.standing[subject] = message
            else:
                del self.standing[subject]

    def follow(self, record: Json) -> None:
        """An old leader may still write, so a step that no longer fits is passed over."""
        id_, step = record["delivery"], record["step"]
        if step == "gathered":
            self._gather(id_, record["messages"])
        elif step == "resend":
            self._resend(id_, record["at"])
        elif delivery := self.pending.get(id_):
            if step == "failed":
                self._fail(delivery, record)
            else:
                self._finish(delivery, record)

    def _gather(self, id_: str, message_ids: list[str]) -> None:
        parts = [self.pending[each] for each in message_ids if each in self.pending]
        if len(parts) < len(message_ids) or not all(part.fresh for part in parts):
            return
        subjects = {subject for part in parts for subject in part.subjects}
        since = min(part.since for part in parts)
        digest = Delivery(id_, "digest", message_ids, subjects, since, fresh=False)
        # It takes the place of its first message.
        gone = set(message_ids[1:])
        kept = (digest if d is parts[0] else d for d in self.pending.values() if d.id not in gone)
        self.pending = {delivery.id: delivery for delivery in kept}

    def _resend(self, id_: str, at: float) -> None:
        if again := self.finished.pop(id_, None):
            again.since, self.pending[id_] = at, again
        if delivery := self.pending.get(id_):
            delivery.start_again()
            self.not_before = 0.0

    def _fail(self, delivery: Delivery, record: Json) -> None:
        at = record["at"]
        if not delivery.failures:
            delivery.first_failed = at
        delivery.failures += 1
        delivery.since, delivery.last_tried = min(delivery.since, at), at
        delivery.fresh = delivery.hurried = False
        delivery.error = self.last_error = record["error"]
        self.not_before = max(self.not_before, record.get("not_before") or 0.0)
        self._backing_off[delivery.id] = delivery

    def _finish(self, delivery: Delivery, record: Json) -> None:
        delivery.state = record["step"]
        self.finished[delivery.id] = self.pending.pop(delivery.id)
        if len(self.finished) > _FINISHED_KEPT:
            del self.finished[next(iter(self.finished))]
        if delivery.state == "delivered":
            self.last_delivered = delivery.last_tried = record["at"]
            delivery.error = self.last_error = record.get("error")
            self._hurry()

    def _hurry(self) -> None:
        while self._backing_off:
            self._backing_off.popitem()[1].hurried = True


class Outbox:
    def __init__(self) -> None:
        self.queues: dict[str, Queue] = {}
        self.last_announcement: str | None = None
        self._began = time.time()

    def add(self, message: Json) -> None:
        if message["kind"] in ANNOUNCEMENTS:
            self.last_announcement = message["id"]
            for each in self.queues.values():
                if each.filter.passes(message):
                    each.announce(message)
        elif message["format"] > FORMAT:
            raise InputError(f"the outbox has format {message['format']}, from a newer mortmon")
        elif message["kind"] == "subscription":
            self._define(message["name"], message["origin"], message["definition"])
        elif queue := self.queues.get(message["name"]):
            queue.follow(message)
            queue.failures_seen += bool(message.get("error")) and message["at"] >= self._began

    def _define(self, name: str, origin: Origin, definition: Json | None) -> None:
        queue = self.queues.get(name)
        if definition is None:
            if queue and queue.origin == origin:
                del self.queues[name]
        elif queue is None:
            self.queues[name] = Queue(name, origin, definition)
        elif origin == "settings":  # of two made at once through the API, the first stands
            queue.redefine(origin, definition)
