"""The drop folder: files are taken in as they appear, and full extracts become their changes.

Files are never moved or changed. What has been taken is on record as `file` messages, so a
restart, or another worker on the same folder, takes nothing twice.
"""

import asyncio
import hashlib
import logging
import time
import uuid
from datetime import date
from pathlib import Path

import polars as pl

from monitor import dates, facts
from monitor.errors import InputError, ServiceError
from monitor.identity import stable_id
from monitor.readers.batch import Batch, LoadMark
from monitor.readers.census.changes import changes_in
from monitor.readers.census.extract import Extract
from monitor.readers.files import InputFile, date_in_name, file_date
from monitor.results.reading import Json
from monitor.service.entry import Entry
from monitor.service.service import Service
from monitor.sheets.source import name_of

log = logging.getLogger(__name__)

# Shorter than the pause after a start, so that a load cut off by a crash resumes before judging.
SETTLE_SECONDS = 2.0
_UNFINISHED = {".tmp", ".part", ".partial", ".filepart", ".crdownload", ".swp"}
_UNNAMED_FEED = "census"

Look = tuple[int, int]  # size and time of change


class DropFolder:
    def __init__(self, service: Service, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"--watch {folder} is not a folder")
        self._service = service
        self._folder = folder
        self._seen: dict[Path, tuple[Look, float]] = {}
        self._handled: dict[Path, Look] = {}

    async def run(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            for path, look in await asyncio.to_thread(self._settled_files):
                if not self._service.has_whole_book() or not await self._service.caught_up():
                    break
                try:
                    await self._take(path, look)
                except (OSError, ServiceError) as error:
                    log.warning("%s will be tried again: %s", path, error)
                    await asyncio.sleep(10)
                else:
                    self._handled[path] = look

    def _settled_files(self) -> list[tuple[Path, Look]]:
        """New files that have stopped changing, oldest extract first."""
        now, seen, settled = time.monotonic(), {}, []
        for path in (*self._folder.glob("*"), *self._folder.glob("*/*")):
            hidden = any(
                part.startswith((".", "~")) for part in path.relative_to(self._folder).parts
            )
            try:
                if hidden or path.suffix.lower() in _UNFINISHED or not path.is_file():
                    continue
                look, day = _look(path), _extract_date(path)
            except OSError:
                continue
            before = self._seen.get(path)
            seen[path] = before if before and before[0] == look else (look, now)
            if now - seen[path][1] >= SETTLE_SECONDS and self._handled.get(path) != look:
                settled.append((day, look[1], path, look))
        self._seen = seen
        names = {self._name(path) for path in seen}
        self._service.held_files = {
            n: why for n, why in self._service.held_files.items() if n in names
        }
        return [(path, look) for *_, path, look in sorted(settled)]

    def _name(self, path: Path) -> str:
        return name_of(path.relative_to(self._folder))

    async def _take(self, path: Path, look: Look) -> None:
        service, name = self._service, self._name(path)
        source = name_of(Path(path.parent.name)) if path.parent != self._folder else None
        source = source or service.state.settings.census.source
        # By content, so that a copy of an old extract with a new time cannot pass for a new one.
        identity = stable_id(await asyncio.to_thread(_checksum, path), source, date_in_name(path))
        history = await service.in_writer(service.state.store.messages, ["file"])
        service.held_files = {n: why for n, why in service.held_files.items() if n != name}
        if any(m["file_id"] == identity and m["state"] != "held" for m in history):
            return
        load = uuid.uuid4().hex
        still_open, done = (LoadMark(load=load, done=done) for done in (False, True))
        await service.append(Entry(Batch(marks=[still_open])))
        try:
            batch, outcome = await asyncio.to_thread(self._read, path, source, history)
            if _look(path) != look:
                await service.append(Entry(Batch(marks=[done])))
                return
            for piece in batch.pieces():
                await service.append(Entry(Batch(piece.facts, piece.rejects, [still_open])))
        except InputError as error:
            outcome = {"state": "held", "reason": str(error)}
            service.held_files = service.held_files | {name: str(error)}
        message = {"kind": "file", "file_id": identity, "name": name, "source": source} | outcome
        message["id"] = stable_id(identity, outcome["state"])
        await service.append(Entry(Batch(marks=[done]), messages=[message]))
        level = logging.INFO if outcome["state"] == "loaded" else logging.WARNING
        log.log(
            level, "%s %s: %s", name, outcome["state"], outcome.get("reason") or outcome["changes"]
        )

    def _read(self, path: Path, source: str | None, history: list[Json]) -> tuple[Batch, Json]:
        settings = self._service.state.settings
        census = settings.census.model_copy(update={"source": source})
        file = InputFile(path, settings.model_copy(update={"census": census}), _extract_date(path))
        for note in file.notes:
            log.info("%s: %s", self._name(path), note)
        batches = list(file.batches())
        whole = Batch(
            pl.concat([facts.NO_FACTS, *(batch.facts for batch in batches)]),
            [reject for batch in batches for reject in batch.rejects],
        )
        if file.extract is None or not file.extract.could_be_full:
            return whole, {"state": "loaded", "changes": {"events": len(whole.facts)}}
        return self._as_changes(file.extract, history)

    def _as_changes(self, extract: Extract, history: list[Json]) -> tuple[Batch, Json]:
        day = dates.iso(extract.day)
        earlier = [m for m in history if m["source"] == extract.source and "extract_date" in m]
        latest = max((m["extract_date"] for m in earlier), default="")
        if extract.day > dates.today() + 1:
            raise InputError(f"its date, {day}, has not come yet")
        if str(day) < latest:
            reason = f"it is of {day}, and the extract of {latest} is in already"
            return Batch(), {"state": "skipped", "reason": reason}
        # A second extract of the same day replaces the first.
        stamp = extract.day * dates.MICROSECONDS_A_DAY + sum(
            m["extract_date"] == day for m in earlier
        )
        state = self._service.state
        with state.store.snapshot() as reader:
            changes = changes_in(extract, reader.all_facts(), stamp, state.settings.census)
        outcome = {"state": "loaded", "extract_date": day, "changes": changes.counts}
        return Batch(
            pl.concat([changes.facts, _heartbeat(extract, stamp)]), extract.batch.rejects
        ), outcome


def _heartbeat(extract: Extract, stamp: int) -> pl.DataFrame:
    """An extract speaks for its date even when it brings no new death."""
    said = facts.spoken_for(extract.day, extract.source or _UNNAMED_FEED, "heartbeat", stamp)
    return said if extract.layout.tells_deaths else facts.NO_FACTS


def _look(path: Path) -> Look:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _extract_date(path: Path) -> date:
    return date_in_name(path) or file_date(path)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
