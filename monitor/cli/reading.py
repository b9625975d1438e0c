"""Reading files for a command, with a progress bar and a word on each bad record."""

import logging
from collections.abc import Iterator
from datetime import date
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.progress import DownloadColumn, Progress

from monitor.dates import to_day
from monitor.errors import InputError
from monitor.readers.batch import Batch
from monitor.readers.files import read_files
from monitor.results.reading import Json
from monitor.results.status import status
from monitor.runtimes.replay import replay
from monitor.settings import Kafka, load_settings

log = logging.getLogger(__name__)

_REJECTS_ON_SCREEN = 20


class _Files:
    def __init__(self, paths: list[Path], extract_date: date | None) -> None:
        self._paths = paths
        self._extract_date = extract_date
        self.events = self.rejects = 0
        try:
            # Before any work, so that a mistyped last name does not leave half a load.
            self._size = sum(path.stat().st_size for path in paths)
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from error

    def __iter__(self) -> Iterator[Batch]:
        console = Console(stderr=True)
        columns = (*Progress.get_default_columns(), DownloadColumn())
        with Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as progress:
            advance = partial(progress.advance, progress.add_task("Reading", total=self._size))
            for batch in read_files(self._paths, self._extract_date, advance):
                self.events += len(batch.facts)
                for reject in batch.rejects:
                    self.rejects += 1
                    if self.rejects <= _REJECTS_ON_SCREEN or not console.is_terminal:
                        log.warning("set aside %s: %s", reject.where, reject.reason)
                yield batch
        if self.rejects > _REJECTS_ON_SCREEN and console.is_terminal:
            more = self.rejects - _REJECTS_ON_SCREEN
            log.warning("set aside %d more; send standard error to a file to list them all", more)


def status_of(paths: list[Path], config: Path, as_of: date | None, extracted: date | None) -> Json:
    settings = load_settings(config)
    files = _Files(paths, extracted or settings.census.extract_date)
    result = status(replay(settings, files, None if as_of is None else to_day(as_of)))
    if not files.events:
        raise InputError("the files hold no events")
    for notice in result["notices"]:
        log.warning("note: %s", notice["message"])
    return result


def send(paths: list[Path], target: str, config: Path | None, extracted: date | None) -> None:
    from monitor.runtimes.ingest import ingest  # replay has no use for its HTTP and Kafka clients

    settings = load_settings(config) if config else None
    files = _Files(paths, extracted or (settings.census.extract_date if settings else None))
    ingest(target, files, settings.kafka if settings else Kafka())
    print(f"Sent {files.events:,} events to {target}; {files.rejects:,} set aside.")
