"""Any input file: events, a census or grouped experience, told apart by its content."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from itertools import chain
from pathlib import Path

from monitor.dates import to_day
from monitor.errors import InputError, Undecided
from monitor.readers.batch import Batch, Reject
from monitor.readers.census.extract import Extract, read_extract
from monitor.readers.census.layout import fields_named
from monitor.readers.grouped.cells import Grouped, read_cells
from monitor.readers.grouped.layouts import long_form
from monitor.readers.headings import quoted
from monitor.readers.how_read import HowRead, reading_settings
from monitor.readers.json_lines import read_json
from monitor.settings.inputs import Inputs
from monitor.sheets.opening import sheets_in
from monitor.sheets.sheet import Row, Sheet
from monitor.sheets.source import blocks, marked_encoding, name_of

log = logging.getLogger(__name__)

_EVENT_SUFFIXES = {".jsonl", ".ndjson", ".json"}
_STARTS_AS_JSON = re.compile(r'\ufeff?\s*(\[\s*)*(\{\s*"|\[\s*\]\s*$)')

Advance = Callable[[float], None]


class InputFile:
    """Sheets are read whole, at once, since their last row can decide how to read the first."""

    def __init__(self, path: Path, inputs: Inputs, extract_date: date | None = None) -> None:
        self.path, self._name, self._inputs = path, name_of(path), inputs
        self.extract: Extract | None = None
        self.grouped: list[Grouped] = []
        self._blocks = blocks(path)
        self._first = next(self._blocks, (b"", 1.0))
        head = self._first[0][:400]
        text = head.decode(marked_encoding(head) or "utf-8", errors="ignore")
        suffixes = {suffix.lower() for suffix in path.suffixes}
        self.holds_events = bool(_EVENT_SUFFIXES & suffixes or _STARTS_AS_JSON.match(text))
        self.dated_by_file_time = extract_date is None
        self.extract_date = extract_date or file_date(path)
        if not self.holds_events:
            self._read_sheets()

    @property
    def notes(self) -> list[str]:
        notes = [note for part in self.grouped for note in part.notes]
        if self.extract:
            notes += self.extract.notes
        if self.extract and self.dated_by_file_time:
            notes.append(
                f"it is taken as extracted on {self.extract_date}, the file's date, and as "
                "complete up to then; if it is older, give --extract-date"
            )
        elif self.belies_its_date:
            notes.append(
                f"it is taken as extracted on {self.extract_date}, though its name or its deaths "
                "say otherwise; see --extract-date and census.extract_date"
            )
        return list(dict.fromkeys(notes))

    @property
    def belies_its_date(self) -> bool:
        """Whether a census that was given a date seems to be of another."""
        if self.extract is None or self.dated_by_file_time:
            return False
        later = self.extract.batch.facts["date_of_death"] > self.extract.day + 1
        return date_in_name(self.path) not in (None, self.extract_date) or later.any()

    def batches(self, advance: Advance = lambda share: None) -> Iterator[Batch]:
        """`advance` hears of each further share of the file that is done."""
        any_good = False
        first_bad: Reject | None = None
        for batch in self._events(advance) if self.holds_events else self._pieces(advance):
            any_good = any_good or not batch.facts.is_empty()
            first_bad = first_bad or next(iter(batch.rejects), None)
            yield batch
        # A file with nothing but bad records is the wrong file, and no result should rest on it.
        if not any_good and first_bad:
            raise InputError(
                f"{self._name} has no usable record. {first_bad.where}: {first_bad.reason}"
            )
        if not any_good:
            log.warning("%s holds no records", self._name)

    def _events(self, advance: Advance) -> Iterator[Batch]:
        def counted() -> Iterator[bytes]:
            done = 0.0
            for block, share in chain([self._first], self._blocks):
                yield block
                advance(share - done)
                done = share

        return read_json(counted(), self._name, self._inputs)

    def _pieces(self, advance: Advance) -> Iterator[Batch]:
        parts = [self.extract] if self.extract else self.grouped
        pieces = [piece for part in parts for piece in part.batch.pieces()]
        if self.extract and len(spoken := self.extract.spoken_without_deaths()):
            pieces.append(Batch(spoken))
        how = HowRead(name=name_of(Path(self.path.name)), settings=reading_settings(self._inputs))
        if self.extract:
            how.header, how.columns = self.extract.header, self.extract.layout.columns
            how.dated_by_file_time = self.dated_by_file_time
        for piece in pieces:
            yield replace(piece, how_read=how)
            advance(1 / len(pieces))

    def _read_sheets(self) -> None:
        files, day = self._inputs.files, to_day(self.extract_date)
        censuses: list[tuple[int, Sheet, Row]] = []
        for sheet in sheets_in(
            # Not kept under a name, so that its memory is free once the sheets are made.
            b"".join(block for block, _ in chain([self._first], self._blocks)),
            self._name,
            tab=files.sheet,
            encoding=files.encoding,
            separator=files.separator,
        ):
            scored = [(fields_named(row.cells, self._inputs.census), row) for row in sheet.head()]
            score, header = max(scored, key=lambda pair: pair[0], default=(0, None))
            with _naming(sheet):
                if score < 4 and (long := long_form(sheet, self._inputs.experience)):
                    self.grouped.append(read_cells(sheet, long, self._inputs, day))
                elif header is not None:
                    censuses.append((score, sheet, header))
        if self.grouped:
            return
        if not censuses:
            raise InputError(f"{self._name} is empty")
        if len(rivals := [sheet.tab for score, sheet, _ in censuses if score >= 4]) > 1:
            raise Undecided(
                f"{self._name} has a census on several sheets", "files.sheet", quoted(rivals)
            )
        _, sheet, header = max(censuses, key=lambda found: found[0])
        with _naming(sheet):
            if header.problem:
                raise InputError(f"line {header.line}: the header {header.problem}")
            self.extract = read_extract(sheet, header, self._inputs, day)


@contextmanager
def _naming(sheet: Sheet) -> Iterator[None]:
    try:
        yield
    except Undecided as doubt:
        problem = f"{sheet.name}: {doubt.problem}"
        raise Undecided(problem, doubt.setting, doubt.choices, doubt.also) from None
    except InputError as error:
        raise InputError(f"{sheet.name}: {error}") from error


def file_date(path: Path) -> date:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC).date()


def date_in_name(path: Path) -> date | None:
    """As in book-2024-03-31.csv or book_20240331.xlsx."""
    match = re.search(
        r"(?<![0-9])((?:19|20)[0-9]{2})([-_.]?)([0-9]{2})\2([0-9]{2})(?![0-9])", path.name
    )
    with suppress(ValueError):
        return date(int(match[1]), int(match[3]), int(match[4])) if match else None
    return None
