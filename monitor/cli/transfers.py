"""Moving stored data between a running service and a file."""

import gzip
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO, cast

from monitor.cli.client import answer_to, ask
from monitor.errors import Damaged, InputError
from monitor.readers.batch import Batch, LoadMark
from monitor.service import codec
from monitor.service.backup import backup_of, records_in
from monitor.service.entry import Entry
from monitor.service.store import STATE_FILE, Store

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


def restore(url: str, path: Path) -> tuple[int, int]:
    """As one load, so that half a book is not judged. Gives the facts and messages sent."""
    # Nothing is sent from a file that is not whole.
    sizes = [(len(entry.batch.facts), len(entry.messages)) for entry in _entries(path)]
    load = uuid.uuid4().hex
    for entry in _entries(path):
        entry.batch.marks = [LoadMark(load=load, done=False)]
        _send(url, entry)
    _send(url, Entry(Batch(marks=[LoadMark(load=load, done=True)]), restated=True))
    return sum(facts for facts, _ in sizes), sum(messages for _, messages in sizes)


def _send(url: str, entry: Entry) -> None:
    for record in codec.encode(entry):
        ask(url, "/restore", record)


def _entries(path: Path) -> Iterator[Entry]:
    try:
        with path.open("rb") as file:
            yield from map(codec.decode, records_in(file, str(path)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except Damaged as error:
        raise InputError(f"{path} is damaged: a record cannot be read") from error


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
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".mortmon-") as folder:
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                yield cast(BinaryIO, file)
                file.flush()
                os.fsync(file.fileno())
            Path(file.name).replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
