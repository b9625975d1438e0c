"""Excel workbooks and Parquet files as sheets."""

import io
import re
import zipfile
from collections.abc import Iterator

import fastexcel
import polars as pl

from monitor import limits
from monitor.errors import InputError
from monitor.sheets.sheet import Sheet, without_blanks
from monitor.sheets.source import check_size

_DIMENSION = re.compile(rb'<dimension ref="(?:[A-Z]+[0-9]+:)?([A-Z]+)([0-9]+)"')


def workbook_sheets(content: bytes, name: str, tab: str | None) -> Iterator[Sheet]:
    try:
        if content.startswith(b"PK"):
            _check_archive(content, name)
        workbook = fastexcel.read_excel(content)
        tabs = workbook.sheet_names
        if tab is not None and tab not in tabs:
            raise InputError(f'{name} has no sheet "{tab}"; it has {", ".join(tabs)}')
        for each in tabs if tab is None else [tab]:
            cells = workbook.load_sheet(each, header_row=None, skip_rows=0, dtypes="string")
            if cells.width:
                place = f"{name} sheet {each}" if len(tabs) > 1 else name
                yield Sheet(place, _rows(cells.to_polars()), each)
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{name} is damaged, locked or not a workbook: {cause}") from error


def parquet_sheet(content: bytes, name: str) -> Sheet:
    try:
        scan = pl.scan_parquet(io.BytesIO(content))
        schema = scan.collect_schema()
        _check_shape(name, scan.select(pl.len()).collect().item(), len(schema))
        # By number, since polars would take a name such as * for a pattern.
        table = scan.collect()
        table.columns = [str(n) for n in range(table.width)]
        table = table.select(_as_text(n, kind) for n, kind in enumerate(schema.dtypes()))
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{name} is damaged or cut short: {error}") from error
    header = pl.DataFrame([schema.names()], schema=table.schema, orient="row")
    return Sheet(name, _rows(pl.concat([header, table])))


def _as_text(index: int, kind: pl.DataType) -> pl.Expr:
    column = pl.nth(index)
    if kind.is_nested():
        return pl.struct(column).struct.json_encode()
    text = column.cast(pl.String)
    # pandas stores whole numbers as floats once one is missing.
    return text.str.strip_suffix(".0") if kind.is_float() else text


def _rows(cells: pl.DataFrame) -> pl.DataFrame:
    return without_blanks(
        cells.select(
            line=pl.int_range(1, pl.len() + 1),
            cells=pl.concat_list(pl.all().cast(pl.String).fill_null("")),
            problem=pl.lit(None, pl.String),
        )
    )


def _check_archive(content: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(name, len(content), sum(member.file_size for member in archive.infolist()))
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                with archive.open(member) as sheet:
                    corner = _DIMENSION.search(sheet.read(4096))
                if corner:
                    columns = sum((c - 64) * 26**n for n, c in enumerate(reversed(corner[1])))
                    # Formatting alone can stretch a short sheet to the last column.
                    _check_shape(name, int(corner[2]), columns, any_width=True)


def _check_shape(name: str, rows: int, columns: int, *, any_width: bool = False) -> None:
    if rows * columns > limits.MOST_CELLS or (columns > limits.MOST_COLUMNS and not any_width):
        raise InputError(
            f"{name} has {rows:,} rows by {columns:,} columns; the limits are "
            f"{limits.MOST_COLUMNS:,} columns and {limits.MOST_CELLS:,} cells"
        )
