"""Opening a table's file, and choosing among the things in it."""

import re
from pathlib import Path

from engine.tables.life_table import TableError
from monitor.bases import soa
from monitor.bases.grid import Grid, TableFile
from monitor.bases.sheet_tables import read_sheet
from monitor.bases.xtbml import read_xtbml
from monitor.errors import InputError
from monitor.sheets.opening import sheets_in
from monitor.sheets.source import decode, likely_encodings, marked_encoding, read_bytes
from monitor.sheets.words import SEX_OF_WORD, plain, sex_named_in, words_in


def open_table(name: str, folder: Path, tab: str | None = None) -> TableFile:
    """`name` is soa:ID, or a path from `folder`. In a workbook, the first sheet with a table."""
    scheme, _, table_id = name.partition(":")
    path = soa.table_path(table_id) if scheme.lower() == "soa" else folder / name
    try:
        content = read_bytes(path)
        head = content[:400].decode(marked_encoding(content) or "latin-1", errors="ignore")
        if head.lstrip("\ufeff \t\r\n").startswith("<"):
            declared = re.search(r"""encoding=["']([\w-]+)""", head)
            return read_xtbml(decode(content, name, declared[1] if declared else "utf-8"))
        for sheet in sheets_in(content, name, tab=tab, encoding=likely_encodings(content)[0]):
            if found := read_sheet(sheet):
                return found
    except (InputError, LookupError) as error:
        raise TableError(str(error)) from error
    raise TableError("no table was found in it: it needs a column headed age, with rates beside it")


def choose(grids: list[Grid], column: str | None, sex: str | None) -> Grid:
    """By `column` if given. Otherwise the one for this sex, and qx rather than mx or lx."""
    found = grids
    if column is not None:
        found = (
            [grid for grid in grids if grid.title == column]
            or [grid for grid in grids if plain(grid.title) == plain(column)]
            or [grid for grid in grids if set(words_in(column)) <= set(words_in(grid.title))]
        )
    found = [grid for grid in found if sex and _sex_of(grid) == sex] or found
    if len({_sex_of(grid) for grid in found}) == 1:
        for measure in ("qx", "mx", "lx"):
            if labelled := [grid for grid in found if grid.holds == measure]:
                found = labelled
                break
    if len(found) != 1:
        titles = ", ".join(f'"{grid.title[:100]}"' for grid in (found or grids)[:20])
        raise TableError(
            f"say with `column` which of these to use: {titles}" if grids else "it holds no rates"
        )
    return found[0]


def _sex_of(grid: Grid) -> str | None:
    letters = {SEX_OF_WORD[word] for word in words_in(grid.title) if word in ("m", "f")}
    return sex_named_in(grid.title) or (letters.pop() if len(letters) == 1 else None)
