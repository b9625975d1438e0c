"""Files of events or census rows, plain or gzipped."""

import codecs
import gzip
import io
import logging
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, date, datetime
from itertools import chain
from pathlib import Path

from monitor.dates import to_day
from monitor.errors import InputError
from monitor.readers.batch import Batch, Reject
from monitor.readers.census import Census
from monitor.readers.json_lines import read_json_lines

log = logging.getLogger(__name__)

_EVENT_SUFFIXES = {".jsonl", ".ndjson", ".json"}
_GZIP_MAGIC = b"\x1f\x8b"


def read_files(
    paths: Sequence[Path],
    extract_date: date | None = None,
    advance: Callable[[int], None] = lambda size: None,
) -> Iterator[Batch]:
    """Batches from each file in turn. `advance` hears of the bytes read."""
    for path in paths:
        try:
            with path.open("rb") as file:
                yield from _usable(path, _with_progress(path, file, extract_date, advance))
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise InputError(f"cannot read {path}: {cause}") from error


def _with_progress(
    path: Path, file: io.BufferedReader, extract_date: date | None, advance: Callable[[int], None]
) -> Iterator[Batch]:
    done = 0
    for batch in _read(path, file, extract_date):
        yield batch
        if file.seekable():
            advance(file.tell() - done)
            done = file.tell()


def _usable(path: Path, batches: Iterable[Batch]) -> Iterator[Batch]:
    """A file with nothing but bad records is the wrong file, and no result should rest on it."""
    any_good = False
    first_bad: Reject | None = None
    for batch in batches:
        any_good = any_good or not batch.facts.is_empty()
        first_bad = first_bad or next(iter(batch.rejects), None)
        yield batch
    if not any_good and first_bad:
        raise InputError(f"{path} has no usable record. {first_bad.where}: {first_bad.reason}")
    if not any_good:
        log.warning("%s holds no records", path)


def _read(path: Path, file: io.BufferedReader, extract_date: date | None) -> Iterator[Batch]:
    stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MAGIC) else file
    # Latin-1 maps each byte to itself, so this splits at any line end and decodes nothing.
    text = io.TextIOWrapper(stream, encoding="latin-1", newline="")
    lines = (line.encode("latin-1") for line in text)
    first = next(lines, b"").removeprefix(codecs.BOM_UTF8)
    if b"\0" in first or first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"{path} is not UTF-8 text; save it as CSV or JSON lines, in UTF-8")
    rest = chain([first], lines)
    if _EVENT_SUFFIXES & {suffix.lower() for suffix in path.suffixes} or first.startswith(b"{"):
        yield from read_json_lines(rest, _name(path))
    else:
        yield from _census(path, rest, extract_date)
    # Left attached, the wrapper would close the caller's file when it is collected.
    text.detach()


def _census(path: Path, lines: Iterable[bytes], extract_date: date | None) -> Census:
    extracted = extract_date or datetime.fromtimestamp(path.stat().st_mtime, UTC).date()
    census = Census(lines, _name(path), to_day(extracted))
    if extract_date is None:
        log.warning(
            "%s is taken as extracted on %s, the file's date, and as complete up to then. "
            "If it is older, give --extract-date",
            path,
            extracted,
        )
    if "date_of_death" not in census.columns:
        log.warning("%s has no date_of_death column, so it gives no deaths", path)
    if census.attributes:
        log.info("%s: columns kept as attributes: %s", path, ", ".join(census.attributes))
    return census


def _name(path: Path) -> str:
    return str(path).encode(errors="backslashreplace").decode()
