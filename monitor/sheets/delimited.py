"""Text split into rows and cells, in such a way that one bad row costs only itself."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

import polars as pl

from monitor import limits
from monitor.errors import InputError
from monitor.sheets.sheet import SCHEMA, Row, Sheet, without_blanks

SEPARATORS = [",", ";", "\t", "|"]
_SPACES = " "
_SAMPLE_LINES = 300


def split_text(text: str, name: str, separator: str | None = None) -> Sheet:
    if "\0" in text[:10_000]:
        raise InputError(f"{name} is not text, an Excel workbook or a Parquet file")
    if "\r" in text:
        text = text.replace("\r\n", "\n") if "\r\r" not in text else text
        text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
    if declared := re.match(r'"?sep=(.)"?$', text, re.IGNORECASE | re.MULTILINE):
        separator, text = separator or declared[1], text[declared.end() :]
    # With an empty line in front, polars cannot take the first bytes for a compressed file's.
    lines = pl.read_lines(b"\n" + text.encode()).to_series()[1:]
    sample = [line for line in lines[:_SAMPLE_LINES] if line.strip()]
    if sample and len(sample[0]) > limits.LONGEST_RECORD:
        raise InputError(f"{name}: its first line {limits.TOO_LONG}")
    separator = separator or _likeliest_separator(sample)
    all_short = not (lines.str.len_bytes() > limits.LONGEST_RECORD).any()
    is_quoted = '"' in text and separator != _SPACES
    by_line = not is_quoted or (all_short and lines.str.contains(_whole_row(separator)).all())
    if by_line:
        rows = _cells(lines, separator, is_quoted).to_frame("cells")
        rows = rows.select(
            line=pl.int_range(1, pl.len() + 1), cells="cells", problem=pl.lit(None, pl.String)
        )
    else:
        columns = zip(*_quoted_rows(lines.to_list(), separator), strict=True)
        rows = pl.DataFrame(dict(zip(SCHEMA, columns, strict=True)), schema=SCHEMA)
    if not (by_line and all_short) or "\ufffd" in text:
        rows = _with_problems(rows)
    return Sheet(
        name,
        without_blanks(rows),
        point_is_decimal=separator in (",", _SPACES),
        ends_abruptly=bool(text[text.rfind("\n") + 1 :].strip()),
    )


def _whole_row(separator: str, *, simple: bool = False) -> str:
    """A line that is a row by itself. In a simple one, the quotes hide no separator or quote."""
    mark = rf"\x{{{ord(separator):x}}}"
    quoted = f'"[^"{mark}]*"' if simple else '"(?:[^"]|"")*"'
    one = f'(?:{quoted}|[^" {mark}][^"{mark}]*)?' if simple else f'(?: *{quoted}|[^"{mark}]*)'
    return f"^{one}(?:{mark}{one})*$"


def _cells(lines: pl.Series, separator: str, is_quoted: bool) -> pl.Series:
    if separator == _SPACES:
        return lines.str.extract_all(r"\S+")
    if not is_quoted:
        return lines.str.split(separator)
    simple = lines.str.contains(_whole_row(separator, simple=True))
    cells = lines.str.replace_all('"', "", literal=True).str.split(separator)
    if simple.all():
        return cells
    others = csv.reader(lines.filter(~simple), delimiter=separator, skipinitialspace=True)
    both = pl.concat([cells, pl.Series(list(others), dtype=cells.dtype)])
    return both.gather(pl.int_range(len(cells), eager=True).zip_with(simple, _after(~simple)))


def _after(chosen: pl.Series) -> pl.Series:
    """Where each chosen row is, once they are all put after the end."""
    return chosen.cum_sum().cast(pl.Int64) + len(chosen) - 1


def _with_problems(rows: pl.DataFrame) -> pl.DataFrame:
    whole = pl.col("cells").list.join(",")
    problem = pl.coalesce(
        "problem",
        pl.when(whole.str.len_bytes() > limits.LONGEST_RECORD).then(pl.lit(limits.TOO_LONG)),
        pl.when(whole.str.contains("\ufffd", literal=True)).then(
            pl.lit("has bytes that are not text in the file's encoding")
        ),
    )
    return rows.with_columns(problem=problem)


def _likeliest_separator(sample: list[str]) -> str:
    """The one that gives the most lines the same width, and then the greatest width."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample]

    def fit(separator: str) -> tuple[int, int]:
        widths = Counter(line.count(separator) for line in unquoted if separator in line)
        return max(((lines, width) for width, lines in widths.items()), default=(0, 0))

    # On a tie the comma loses, since it also turns up in numbers and names.
    best = max(reversed(SEPARATORS), key=fit)
    aligned = sum(len(line.split()) > 1 for line in sample)
    return best if fit(best)[0] * 4 > aligned else _SPACES


def _quoted_rows(lines: list[str], separator: str) -> Iterator[Row]:
    index = 0
    while index < len(lines):
        first = index
        rest = (lines[n] + "\n" for n in range(first, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                if first + reader.line_num > index + 1 and _swallows_rows(cells, separator):
                    raise csv.Error
                yield Row(index + 1, cells)
                index = first + reader.line_num
        except csv.Error:
            yield _lenient_row(index + 1, lines[index], separator)
            index += 1


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Two stray quotes can pair up and make one cell of the rows between them."""
    return any("\n" in cell and cell.count(separator) >= max(3, len(cells) - 1) for cell in cells)


def _lenient_row(number: int, line: str, separator: str) -> Row:
    if len(line) > limits.LONGEST_RECORD:
        return Row(number, [line], limits.TOO_LONG)
    if line.count('"') % 2:
        return Row(number, line.split(separator), "has a stray quote")
    # Spaces after a closing quote, most likely.
    return Row(number, next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
