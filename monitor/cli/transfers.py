"""Moving stored data between a running service and a file."""

import gzip
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

from monitor.alarms.record import OPEN
from monitor.cli.client import answer_to, ask, messages
from monitor.errors import Damaged, InputError
from monitor.results.reading import Json
from monitor.service import codec
from monitor.service.backup import backup_of, records_in
from monitor.service.entry import Entry
from monitor.service.restoring import as_one_load, make_folder
from monitor.service.store import STATE_FILE, Store
from monitor.sheets.writing import writing

_BLOCK = 2**20


def backup(source: str | Path, path: Path) -> None:
    """From a running service's URL, or a stopped one's folder."""
    blocks = _blocks(source, "/v1/backup") if isinstance(source, str) else _of_folder(source)
    with _replacing(path) as file:
        for block in blocks:
            file.write(block)
        file.seek(0)
        for _ in records_in(file, "what arrived"):
            pass


def export(url: str, path: Path) -> int:
    events = 0
    with _replacing(path) as file:
        zipped = path.suffix == ".gz"
        with gzip.GzipFile("", "wb", 3, file) if zipped else nullcontext(file) as target:
            for block in _blocks(url, "/v1/events"):
                target.write(block)
                events += block.count(b"\n")
    return events


def restore(target: str | Path, path: Path) -> tuple[int, int]:
    """To a running service's URL, or to a new folder. Gives the numbers of facts and messages."""
    facts, count, alarms = 0, 0, []
    # Nothing is taken from a file that is not whole.
    for entry in _entries(path):
        facts, count = facts + len(entry.batch.facts), count + len(entry.messages)
        alarms += [message for message in entry.messages if message["kind"] == "alarm"]
    if isinstance(target, Path):
        make_folder(target, _entries(path))
    else:
        _refuse_conflicts(alarms, list(messages(target, "alarm")))
        for entry in as_one_load(_entries(path)):
            for record in codec.encode(entry):
                ask(target, "/restore", record)
    return facts, count


def _refuse_conflicts(backed_up: list[Json], present: list[Json]) -> None:
    """The first end of an alarm stands, so a restored decision would be silently passed over."""
    theirs, ours = (
        {m["alarm_id"]: m["state"] for m in reversed(trail) if m["state"] not in OPEN}
        for trail in (backed_up, present)
    )
    for alarm_id, state in theirs.items():
        if ours.get(alarm_id, state) != state:
            raise InputError(
                f"alarm {alarm_id} is {state} in the backup and {ours[alarm_id]} in the service; "
                "restore to a new folder with --data"
            )


def _entries(path: Path) -> Iterator[Entry]:
    try:
        with path.open("rb") as file:
            for entry in map(codec.decode, records_in(file, str(path))):
                yield replace(entry, messages=[*filter(_travels, entry.messages)])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except Damaged as error:
        raise InputError(f"{path} is damaged: a record cannot be read") from error


def _travels(message: Json) -> bool:
    """The service that is restored to has its own settings, and so its own subscriptions."""
    return (message["kind"], message.get("origin")) != ("subscription", "settings")


def _blocks(url: str, route: str) -> Iterator[bytes]:
    with answer_to(url, route) as answer:
        while block := answer.read(_BLOCK):
            yield block


def _of_folder(folder: Path) -> Iterator[bytes]:
    if not (folder / STATE_FILE).is_file():
        raise InputError(f"{folder} is not a state folder: it has no {STATE_FILE}")
    with closing(Store(folder)) as store, store.snapshot() as reader:
        yield from backup_of(reader)


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that only its owner can read, and that takes the name once it is whole."""
    with writing(path), tempfile.TemporaryDirectory(dir=path.parent, prefix=".mortmon-") as folder:
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            yield cast(BinaryIO, file)
            file.flush()
            os.fsync(file.fileno())
        Path(file.name).replace(path)
