"""The messages that only deliveries have, and any message as plain text for people."""

import uuid
from collections import Counter
from typing import NamedTuple

from monitor.alarms.record import summary
from monitor.results.reading import Json

_LISTS = {"alarm": "alarms", "stale_feed": "stale_feeds", "capital": "capital"}
_LONGEST_TITLE = 150
_LONGEST_LINE = 1_000


class Words(NamedTuple):
    """Each is one line, free of control characters."""

    title: str
    paragraphs: list[str]


def digest_of(digest_id: str, messages: list[Json]) -> Json:
    lists = {name: [m for m in messages if m["kind"] == kind] for kind, name in _LISTS.items()}
    return {"kind": "digest", "id": digest_id, **lists}


def trial_message() -> Json:
    """An empty digest, which any receiver can take and none will mistake for an alarm."""
    return digest_of(uuid.uuid4().hex, []) | {"test": True}


def parts_of(message: Json) -> list[Json]:
    if message["kind"] != "digest":
        return [message]
    return [part for name in _LISTS.values() for part in message[name]]


def words_for(message: Json, room: int) -> Words:
    """`room` is about the most characters that a digest's list may take."""
    if message.get("test"):
        return Words("Test from mortmon", ["This subscription works. Nothing needs to be done."])
    title, paragraphs = _digest(message, room) if message["kind"] == "digest" else _single(message)
    return Words(_line(title, _LONGEST_TITLE), [_line(p, _LONGEST_LINE) for p in paragraphs])


def _single(message: Json) -> Words:
    if message["kind"] == "capital":
        return Words(f"Capital at {message['as_of']}", [f"C{summary(message)[1:]}."])
    if message["kind"] == "stale_feed":
        feed = "Death feed" if message["source"] is None else f'Feed "{message["source"]}"'
        state = "is stale" if message["state"] == "stale" else "has resumed"
        return Words(f"{feed} {state}", [message["text"]])
    paragraphs = [
        f"Withdrawn: {message['reason']}." if "reason" in message else None,
        f"{message['state'].capitalize()} by {message['by']}." if message.get("by") else None,
        f"Note: {message['note']}" if message.get("note") else None,
        f"The new level is {message['new_level']:.0%}." if "new_level" in message else None,
        message["text"] if message["state"] == "raised" else f"The alarm said: {message['text']}",
        f"Threshold reached on {message['date']}; judged as of {message['as_of']}. "
        f"Alarm id: {message['alarm_id']}",
    ]
    return Words(_alarm_title(message), list(filter(None, paragraphs)))


def _alarm_title(alarm: Json) -> str:
    who = ", ".join(f"{name} {value}" for name, value in alarm["cohort"].items())
    return f"Alarm {alarm['state']}: {alarm['detector']}, {who or 'whole book'}"


def _digest(digest: Json, room: int) -> Words:
    parts = parts_of(digest)
    counts = Counter(map(_counted_as, parts))
    lines: list[str] = []
    for part in parts:
        line = _line(_entry(part), _LONGEST_LINE)
        if (room := room - len(line)) < 0:
            lines.append(f"And {len(parts) - len(lines)} more, which /v1/messages lists.")
            break
        lines.append(line)
    totals = (f"{n} {label.format(s='' if n == 1 else 's')}" for label, n in counts.items())
    return Words(f"Digest: {', '.join(totals)}", lines)


def _counted_as(message: Json) -> str:
    if message["kind"] == "capital":
        return "earlier capital result{s}"
    return f"{'alarm' if message['kind'] == 'alarm' else 'feed'}{{s}} {message['state']}"


def _entry(message: Json) -> str:
    if message["kind"] != "alarm":
        return _single(message).paragraphs[0]
    level = f", at {message['level']:.0%} of the basis" if "level" in message else ""
    return f"{_alarm_title(message)} ({message['date']}{level}; id {message['alarm_id']})"


def _line(text: str, longest: int) -> str:
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= longest else f"{line[: longest - 1]}…"
