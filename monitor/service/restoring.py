"""Putting a backup's entries back."""

import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from monitor.errors import InputError
from monitor.readers.batch import Batch, LoadMark
from monitor.service.contest import Contest
from monitor.service.entry import Entry
from monitor.service.erasure import Erased
from monitor.service.store import STATE_FILE, Store

# Noted in a folder that holds what no journal has.
RESTORED = "restored"


def as_one_load(entries: Iterable[Entry]) -> Iterator[Entry]:
    """So that half a book is not judged."""
    load = uuid.uuid4().hex
    for entry in entries:
        yield replace(entry, batch=replace(entry.batch, marks=[LoadMark(load=load, done=False)]))
    yield Entry(Batch(marks=[LoadMark(load=load, done=True)]), restated=True)


def make_folder(folder: Path, entries: Iterable[Entry]) -> None:
    """The state file appears only once it is whole."""
    if (folder / STATE_FILE).exists():
        raise InputError(f"{folder} has a state already; restore to a new folder")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            with closing(Store(Path(scratch))) as store:
                store.settle(RESTORED, "yes")
                erased = Erased()
                for entry in entries:
                    contest = Contest(store, erased, entry)
                    store.commit(entry, contest.outcome)
                    erased = contest.erased
            Path(scratch, STATE_FILE).rename(folder / STATE_FILE)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
