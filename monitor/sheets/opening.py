"""Telling a file's format from its content, whatever its name."""

from collections.abc import Iterator

from monitor import limits
from monitor.errors import InputError
from monitor.sheets.binary import parquet_sheet, workbook_sheets
from monitor.sheets.delimited import split_text
from monitor.sheets.sheet import Sheet
from monitor.sheets.source import decode

_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def sheets_in(
    content: bytes,
    name: str,
    *,
    tab: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> Iterator[Sheet]:
    if content.startswith(_WORKBOOK_MAGIC):
        sheets = workbook_sheets(content, name, tab)
    elif content.startswith(b"PAR1"):
        sheets = iter([parquet_sheet(content, name)])
    else:
        sheets = iter([split_text(decode(content, name, encoding), name, separator)])
    for sheet in sheets:
        if any(len(row.cells) > limits.MOST_COLUMNS for row in sheet.head(1)):
            raise InputError(f"{sheet.name} has more than {limits.MOST_COLUMNS:,} columns")
        yield sheet
