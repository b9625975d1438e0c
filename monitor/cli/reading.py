"""Reading files for a command, with a progress bar and a word on each bad record."""

import json
import logging
import threading
from collections.abc import Iterator
from datetime import date
from functools import cache, partial
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from monitor.alarms.record import Record
from monitor.book.birthdays import year_of
from monitor.dates import to_day
from monitor.errors import InputError
from monitor.readers.batch import Batch
from monitor.readers.files import InputFile
from monitor.results.reading import Json, Reading
from monitor.results.signals import Restarts
from monitor.results.status import checks, status, valuation_inputs
from monitor.runtimes.replay import Replay, replay
from monitor.settings import Settings, load_settings
from monitor.settings.capital import Internal
from monitor.settings.inputs import Inputs
from monitor.sheets.source import read_bytes
from monitor.valuation.result import capital

log = logging.getLogger(__name__)

_REJECTS_ON_SCREEN = 20


class Files:
    def __init__(
        self,
        paths: list[Path],
        inputs: Inputs,
        extract_date: date | None,
        *,
        borrowed: bool = False,
    ) -> None:
        """`borrowed` says that any date in the settings is a service's, for its first extract."""
        self._borrowed = borrowed and extract_date is None
        self._paths = paths
        self._inputs = inputs
        self._extract_date = extract_date or inputs.census.extract_date
        self.events = self.rejects = 0
        # Before any work, so that a mistyped last name does not leave half a load.
        if missing := [path for path in paths if not path.exists()]:
            raise InputError(f"cannot read {missing[0]}: there is no such file")

    def __iter__(self) -> Iterator[Batch]:
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            advance = partial(
                progress.advance, progress.add_task("Reading", total=len(self._paths))
            )
            for path in self._paths:
                file = InputFile(path, self._inputs, self._extract_date)
                if self._borrowed and file.belies_its_date:
                    file = InputFile(path, self._inputs)
                for note in file.notes:
                    log.info("%s: %s", path, note)
                for batch in file.batches(advance):
                    self._count(batch, all_shown=not console.is_terminal)
                    yield batch
        if self.rejects > _REJECTS_ON_SCREEN and console.is_terminal:
            more = self.rejects - _REJECTS_ON_SCREEN
            log.warning("set aside %d more; `mortmon check --rejects FILE` lists them all", more)

    def _count(self, batch: Batch, *, all_shown: bool) -> None:
        self.events += len(batch.facts)
        for reject in batch.rejects:
            self.rejects += 1
            if all_shown or self.rejects <= _REJECTS_ON_SCREEN:
                log.warning("set aside %s: %s", reject.where, reject.reason)


def replay_files(
    paths: list[Path],
    settings: Settings,
    as_of: date | None,
    extracted: date | None,
    known_at: date | None = None,
    restarts: Restarts | None = None,
) -> Replay:
    files = Files(paths, settings, extracted)
    _wake_numba()
    result = replay(
        settings,
        files,
        to_day(as_of) if as_of else None,
        to_day(known_at) if known_at else None,
        restarts,
    )
    if not files.events:
        raise InputError("the files hold no events")
    if known_at and result.facts.is_empty():
        raise InputError(
            f"nothing was recorded by {known_at}; a census counts as recorded on its extract date"
        )
    return result


@cache
def _wake_numba() -> None:
    """Numba's first call is slow, and can pass while polars reads."""
    threading.Thread(target=year_of, args=[0]).start()


def read(
    paths: list[Path],
    config: Path,
    as_of: date | None,
    extracted: date | None,
    known_at: date | None = None,
    restarts: Restarts | None = None,
) -> Reading:
    return replay_files(paths, load_settings(config), as_of, extracted, known_at, restarts).reading


def capital_of(reading: Reading) -> Json:
    if reading.as_of is None:
        raise InputError("there is no day to value the book on; give --as-of")
    _warn(checks(reading)[2])
    settings = reading.settings
    return capital(valuation_inputs(reading), settings, settings.capital.internal or Internal())


def status_of(reading: Reading) -> Json:
    result = status(reading)
    _warn(result["notices"])
    return result


def _warn(found: list[dict[str, str]]) -> None:
    for notice in found:
        log.warning("note: %s", notice["message"])


def restarts_in(path: Path) -> Restarts:
    try:
        return Record(json.loads(read_bytes(path))["messages"]).restarts
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not the output of `mortmon alarms list --json`") from error
