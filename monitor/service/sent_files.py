"""Files that `ingest` sent through Kafka, held against this service's settings for reading them."""

from typing import NamedTuple

from pydantic import ValidationError

from monitor.identity import stable_id
from monitor.readers.batch import FileMark
from monitor.results.reading import Json
from monitor.settings.inputs import Inputs

_MARK = b'{"type":"mortmon.load"'


class Verdict(NamedTuple):
    is_refused: bool = False
    # For the audit trail, from the first part of each file.
    messages: tuple[Json, ...] = ()


def judge(record: bytes, settings: Inputs) -> Verdict:
    """A file whose columns were misread is refused. One with other differences is flagged."""
    try:
        if not record.startswith(_MARK):
            return Verdict()
        mark = FileMark.model_validate_json(record.partition(b"\n")[0])
        misread, differing = mark.file.misread(settings), list(mark.file.differing(settings))
    except (ValidationError, TypeError):
        return Verdict()
    outcome = {"state": "loaded"}
    if names := ", ".join(misread or differing):
        reason = f"it was read without the workers' {names}"
        outcome = {"state": "held" if misread else "doubted", "reason": reason}
    identity = stable_id(mark.load, mark.file.name)
    about = {"name": mark.file.name, "source": None, "sent_at": mark.sent_at, **outcome}
    message = {"kind": "file", "id": identity, "file_id": identity, **about}
    return Verdict(bool(misread), (message,) * mark.is_first)


class SentFiles:
    """What became of the last sending of each name."""

    def __init__(self) -> None:
        self._last: dict[str, Json] = {}

    def add(self, message: Json) -> None:
        if message["kind"] == "file" and "sent_at" in message:
            last = self._last.get(message["name"])
            if last is None or last["sent_at"] <= message["sent_at"]:
                self._last = self._last | {message["name"]: message}

    def reasons(self, state: str) -> dict[str, str]:
        return {name: m["reason"] for name, m in sorted(self._last.items()) if m["state"] == state}
