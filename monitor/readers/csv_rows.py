"""Splitting CSV into rows that keep their line numbers, so that one bad row costs only itself."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from monitor.readers.batch import LONGEST_RECORD, TOO_LONG


class Row(NamedTuple):
    line: int
    raw: bytes
    cells: list[str]
    problem: str | None = None


def csv_rows(lines: Iterable[bytes]) -> Iterator[Row]:
    """Every row that is not blank."""
    source = enumerate(lines, 1)
    put_back: deque[tuple[int, bytes]] = deque()
    while numbered := put_back.popleft() if put_back else next(source, None):
        number, raw = numbered
        taken = [numbered]
        try:
            if b'"' in raw:
                cells = next(csv.reader(_continuing(taken, put_back, source), strict=True))
                raw = b"".join(line for _, line in taken)
            else:
                cells = raw.decode().rstrip("\r\n").split(",")
        except (csv.Error, UnicodeDecodeError) as error:
            # A stray quote must not swallow the good rows after it.
            put_back.extendleft(reversed(taken[1:]))
            broken = isinstance(error, csv.Error) or len(taken) > 1
            yield Row(number, raw, [], "has a stray quote" if broken else "is not UTF-8 text")
            continue
        if len(raw) > LONGEST_RECORD:
            yield Row(number, raw, [], TOO_LONG)
        elif any(map(str.strip, cells)):
            yield Row(number, raw, cells)


def _continuing(
    taken: list[tuple[int, bytes]],
    put_back: deque[tuple[int, bytes]],
    source: Iterator[tuple[int, bytes]],
) -> Iterator[str]:
    """The row's first line, and more for as long as the parser asks."""
    yield taken[0][1].decode()
    while numbered := put_back.popleft() if put_back else next(source, None):
        taken.append(numbered)
        yield numbered[1].decode()
