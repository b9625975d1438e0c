"""Numbers by age in a sheet: the SOA's CSV export, HMD and ONS files, and plain sheets."""

import re
from collections.abc import Iterator
from itertools import takewhile

import polars as pl

from engine.tables.life_table import TableError
from monitor.bases.grid import FIRST_YEAR, Grid, Measure, TableFile, add_cell
from monitor.bases.xtbml import check_scaling, second_axis
from monitor.sheets.numbers import read_numbers
from monitor.sheets.sheet import Row, Sheet
from monitor.sheets.words import NULL_WORDS, heading, plain, sex_named_in, words_in

_AGE_HEADINGS = {"age", "ages", "x", "agex", "alter", "eta", "edad", "leeftijd", "attainedage"}
_YEAR_HEADINGS = {"year", "years", "calendaryear", "cohort", "birthyear", "yearofbirth"}
_SEX_HEADINGS = {"sex", "gender"}
_LONGEST_TABLE = 200_000
_MEASURES: dict[str, Measure] = {
    **dict.fromkeys(["q", "qx", "qy"], "qx"),
    **dict.fromkeys(["m", "mx", "mu", "mux"], "mx"),
    **dict.fromkeys(["l", "lx", "ly", "survivors"], "lx"),
}


def read_sheet(sheet: Sheet) -> TableFile | None:
    """None if nothing in the sheet looks like a table by age."""
    rows = sheet.head(_LONGEST_TABLE)
    if any(row.cells[0] == "Row\\Column" for row in rows):
        return _soa_export(sheet, rows)
    for index, row in enumerate(rows[:-1]):
        age = _age_column(row, rows[index + 1])
        if age is not None:
            title = sheet.title_above(row.line)
            above = rows[index - 1] if index else None
            grids = list(_grids(sheet, _labels(row, above), rows[index + 1 :], age))
            by_year = [c for c in row.cells if heading(c) in _YEAR_HEADINGS]
            name = " ".join(
                [title or sheet.name, *(c for c in by_year if "year" not in c.lower()[:4])]
            )
            outright = "calendaryear" in map(heading, by_year)
            return TableFile(
                name[:200],
                grids,
                calendar_by_default=bool(by_year),
                headed_calendar=outright,
                about=f"{title} {row.cells[age]}",
            )
    return None


def _age(text: str) -> int | None:
    match = re.fullmatch(r"([0-9]{1,3})([.,]0*|\s*\+)?", text)
    return int(match[1]) if match else None


def _age_column(row: Row, following: Row) -> int | None:
    named = [n for n, cell in enumerate(row.cells) if heading(cell) in _AGE_HEADINGS]
    corner = [0] if not row.cells[0] and len(row.cells) > 1 else []
    return next((n for n in named or corner if _age(following.at(n)) is not None), None)


def _labels(header: Row, above: Row | None) -> list[str]:
    """Where a row above names sexes over several columns, as the ONS does, it joins the label."""
    labels, over = [], ""
    spans = above.cells if above and above.line == header.line - 1 else []
    named = len({sex_named_in(cell) for cell in spans} - {None}) > 1
    for index, cell in enumerate(header.cells):
        over = (spans[index] if named and index < len(spans) else "") or over
        labels.append(f"{over} {cell}" if cell and sex_named_in(over) else cell)
    return labels


def _grids(sheet: Sheet, labels: list[str], rows: list[Row], age: int) -> Iterator[Grid]:
    for row in rows:
        if row.problem:
            raise TableError(f"line {row.line} {row.problem}")
    rows = [row for row in rows if _age(row.at(age)) is not None]
    year, sex = (
        next((n for n, label in enumerate(labels) if heading(label) in names), None)
        for names in (_YEAR_HEADINGS, _SEX_HEADINGS)
    )
    columns = [n for n, label in enumerate(labels) if label and n not in (age, year, sex)]
    numbers = _numbers(sheet, rows, columns)
    grids: dict[str, dict[tuple[int, int], float]] = {}
    stems = [_stem_and_year(labels[column]) for column in columns]
    for column, (stem, own_year) in zip(columns, stems, strict=True):
        wide = own_year is not None and sum(other == stem for other, _ in stems) > 1
        values = numbers[column]
        if sum(value is not None for value in values) * 2 < sum(bool(r.at(column)) for r in rows):
            continue  # notes, not numbers
        for row, value in zip(rows, values, strict=True):
            if value is None and row.at(column).lower() not in NULL_WORDS:
                raise TableError(f"line {row.line}: '{row.at(column)}' is not a number")
            label = stem if wide else labels[column]
            label = label if sex is None else f"{row.at(sex)} {label}"
            when = own_year if wide else 0 if year is None else _year(row, year)
            if value is not None:
                add_cell(grids.setdefault(label, {}), _age(row.cells[age]) or 0, when or 0, value)
    for label, cells in grids.items():
        several_years = len({when for _, when in cells}) > 1
        yield Grid(label, cells, "year" if several_years else None, _measure(label))


def _numbers(sheet: Sheet, rows: list[Row], columns: list[int]) -> dict[int, list[float | None]]:
    texts = pl.Series([row.at(column) for column in columns for row in rows], dtype=pl.String)
    read = read_numbers(texts, prefer_point=sheet.point_is_decimal)
    if read.undecided.any():
        # In a table by age, 99,573 is a count of survivors: no rate has three decimals throughout.
        read = read_numbers(texts.str.replace_all(r"[.,]([0-9]{3})\b", "$1"))
    values = read.values.to_list()
    return {c: values[n * len(rows) : (n + 1) * len(rows)] for n, c in enumerate(columns)}


def _year(row: Row, index: int) -> int:
    if not re.fullmatch("[0-9]{4}", row.at(index)):
        raise TableError(f"line {row.line}: '{row.at(index)}' is not a year")
    return int(row.cells[index])


def _stem_and_year(label: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"(\D*?)[ _.]?([0-9]{4})([.,]0*)?", label)
    return (match[1], int(match[2])) if match and int(match[2]) >= FIRST_YEAR else (label, None)


def _measure(label: str) -> Measure | None:
    # Lx, in capitals, is years lived. A lone M is a sex.
    if re.search(r"\bLx\b", label) or plain(label) == "m":
        return None
    named = [word for word in [plain(label), *words_in(label)] if word in _MEASURES]
    return _MEASURES[max(named, key=len)] if set(named) - {"m"} else None


def _soa_export(sheet: Sheet, rows: list[Row]) -> TableFile:
    notes: dict[str, list[str]] = {}
    name, grids = "", []
    for index, row in enumerate(rows):
        notes[plain(row.cells[0])] = [cell for cell in row.cells[1:] if cell] or [""]
        name = notes.get("tablename", [""])[0]
        if row.cells[0] != "Row\\Column":
            continue
        check_scaling(notes.get("scalingfactor", [""])[0])
        body = list(takewhile(lambda below: below.cells[0].isdecimal(), rows[index + 1 :]))
        columns = [n for n, label in enumerate(row.cells) if label.isdecimal()]
        cells: dict[tuple[int, int], float] = {}
        for column, values in _numbers(sheet, body, columns).items():
            for below, value in zip(body, values, strict=True):
                if value is not None:
                    add_cell(cells, int(below.cells[0]), int(row.cells[column]), value)
                elif below.at(column):
                    raise TableError(f"line {below.line}: '{below.at(column)}' is not a number")
        axis = second_axis(notes.get("rowcolumnifapplicableid", ["Age"]), {c for _, c in cells})
        grids.append(Grid(notes.get("tabledescription", [""])[0], cells, axis))
    return TableFile(
        name,
        grids,
        notes.get("contenttype", [""])[0] or None,
        calendar_by_default=True,
        about=notes.get("tabledescription", [""])[0],
    )
