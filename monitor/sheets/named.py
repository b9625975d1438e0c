"""The one table in a file that has some named columns."""

import logging
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from monitor.errors import InputError, Undecided
from monitor.sheets.numbers import read_numbers
from monitor.sheets.opening import sheets_in
from monitor.sheets.sheet import Row, Sheet, cell
from monitor.sheets.source import name_of, read_bytes
from monitor.sheets.tidy_csv import read_tidy
from monitor.sheets.words import heading, plain

log = logging.getLogger(__name__)

_SCALED = re.compile(r"%|‰|000|per ?(cent|mille)|thousand|million|[(\[].?[km][)\]]", re.IGNORECASE)
FieldOf = Callable[[str], str | None]  # what a title names, if anything


@dataclass(frozen=True)
class Table:
    name: str
    fields: list[str]
    # `line`, `problem`, the fields, and any other columns. A field of numbers may be text still.
    rows: pl.DataFrame
    point_is_decimal: bool = True

    def numbers(self, fields: Sequence[str]) -> pl.DataFrame:
        """Null for a blank, and NaN for other text. One decimal mark holds for them all."""
        texts = self.rows.select(fields)
        if pl.String not in texts.dtypes:
            return texts
        simple = texts.select(pl.all().cast(pl.Float64, strict=False))
        odd = pl.concat([texts[f].filter(simple[f].is_null()) for f in fields]).unique()
        if self.point_is_decimal and not odd.str.contains(",", literal=True).any():
            read = read_numbers(odd, ".")
        else:
            odd = pl.concat(texts.get_columns()).unique()
            read = read_numbers(odd, prefer_point=self.point_is_decimal)
        if not (torn := odd.filter(read.undecided)).is_empty():
            row = self.rows.filter(pl.any_horizontal(pl.col(fields).is_in(torn.implode())))[0]
            raise InputError(
                f"{self.name} line {row['line'][0]}: "
                f"{next(row[f][0] for f in fields if row[f][0] in torn)} can be read in two ways. "
                "Write numbers without thousands marks, and with one decimal mark"
            )
        return pl.DataFrame(
            texts[field]
            .replace_strict(odd, read.values, default=simple[field])
            .fill_null(float("nan"))
            .set(texts[field] == "", None)
            for field in fields
        )


def read_table(
    path: Path, field_of: FieldOf, required: Sequence[str], textual: Collection[str]
) -> Table:
    """Every field that is not `textual` holds numbers."""
    name, content = name_of(path), read_bytes(path)

    def lacking(row: Row) -> list[str]:
        found = {*map(field_of, row.cells)}
        return [field for field in required if field not in found]

    tidy = read_tidy(content, lambda title: field_of(title) not in (None, *textual))
    if tidy and not lacking(tidy[0]):
        header, point_is_decimal = tidy[0], True
        texts = pl.col(pl.String).fill_null("").str.strip_chars()
        rows = tidy[1].with_columns(texts, problem=pl.lit(None, pl.String))
    else:
        sheet, header = _only_sheet(content, name, lacking, required)
        name, point_is_decimal, rows = sheet.name, sheet.point_is_decimal, None
    places = _places(header, field_of, textual, name)
    rows = _body(sheet, header, max(places.values())) if rows is None else rows
    if rows.is_empty():
        raise InputError(f"{name} has no rows below its header")
    rows = rows.rename({str(n): field for field, n in places.items()})
    return Table(name, list(places), rows, point_is_decimal)


def _only_sheet(
    content: bytes, name: str, lacking: Callable[[Row], list[str]], required: Sequence[str]
) -> tuple[Sheet, Row]:
    try:
        sheets = list(sheets_in(content, name))
    except Undecided as error:  # It would name a setting, and these files are read with none.
        raise InputError(f"{error.problem}; save it as UTF-8") from error
    nearest = [
        (sheet, min(sheet.head(), key=lambda row: len(lacking(row)), default=Row(0, [])))
        for sheet in sheets
    ]
    found = [(sheet, header) for sheet, header in nearest if not lacking(header)]
    if len(found) > 1:
        raise InputError(f"both {found[0][0].name} and {found[1][0].name} could be the data")
    if not found:
        fewest = min((lacking(header) for _, header in nearest), key=len, default=required)
        raise InputError(
            f"{name} has no column for {', '.join(fewest)}; it needs {', '.join(required)}"
        )
    return found[0]


def _places(header: Row, field_of: FieldOf, textual: Collection[str], name: str) -> dict[str, int]:
    titles, places = header.cells, {}
    for field in dict.fromkeys(filter(None, map(field_of, titles))):
        rivals = [n for n, title in enumerate(titles) if field_of(title) == field]
        # The field's own name wins over another word for it.
        best, *others = [n for n in rivals if heading(titles[n]) == plain(field)] or rivals
        if others:
            raise InputError(f"{name} line {header.line}: two columns give {field}")
        if field not in textual and _SCALED.search(titles[best]):
            raise InputError(f"{name} line {header.line}: give {titles[best]} unscaled, as {field}")
        places[field] = best
    if unused := [title for n, title in enumerate(titles) if title and n not in places.values()]:
        log.warning("%s: columns not used: %s", name, ", ".join(unused))
    return places


def _body(sheet: Sheet, header: Row, last_used: int) -> pl.DataFrame:
    width, cells = len(header.cells), pl.col("cells").list
    problems = [pl.when(cells.len() <= last_used).then(pl.lit("has fewer cells than the header"))]
    if (sheet.rows["cells"].list.len() > width).any():
        beyond = cells.slice(width).list.join("").str.contains(r"\S")
        problems.append(pl.when(beyond).then(pl.lit("has more cells than the header")))
    rows = sheet.below(header.line).rows.select(
        "line", pl.coalesce("problem", *problems), **{str(n): cell(n) for n in range(width)}
    )
    repeated_header = (pl.col(str(n)) == title for n, title in enumerate(header.cells))
    return rows.filter(~pl.all_horizontal(repeated_header))
