"""A census: one CSV row for each policy, with its death if there was one."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import polars as pl

from monitor import facts
from monitor.dates import DATE_PATTERN, EARLIEST, MICROSECONDS_A_DAY
from monitor.errors import InputError
from monitor.events import ID_PATTERN, LARGEST_AMOUNT, LONGEST_ID
from monitor.identity import digest
from monitor.readers.batch import BATCH_ROWS, Batch, Reject
from monitor.readers.csv_rows import Row, csv_rows

REQUIRED = ["policy_id", "birth_date", "sex", "start_date"]
OPTIONAL = ["life_id", "end_date", "date_of_death", "annual_amount"]
_FIELDS = REQUIRED + OPTIONAL
_DATES = ["birth_date", "start_date", "end_date", "date_of_death"]


class Census:
    """Reads the header at once, and the rows as it is iterated."""

    def __init__(self, lines: Iterable[bytes], name: str, extract_day: int) -> None:
        self._name = name
        self._recorded_at = extract_day * MICROSECONDS_A_DAY
        self._rows = csv_rows(lines)
        self.columns = self._read_header()
        self.attributes = sorted(set(self.columns) - set(_FIELDS) - {""})

    def __iter__(self) -> Iterator[Batch]:
        while rows := list(islice(self._rows, BATCH_ROWS)):
            yield self._convert(rows)

    def _read_header(self) -> list[str]:
        header = next(self._rows, Row(1, b"", []))
        place = f"{self._name} line {header.line}"
        if header.problem:
            raise InputError(f"{place}: the header {header.problem}")
        columns = [_column_name(cell) for cell in header.cells]
        if missing := [column for column in REQUIRED if column not in columns]:
            raise InputError(
                f"{place}: the header has no {', '.join(missing)}. A census is comma-separated "
                f"UTF-8 text whose first row names {', '.join(REQUIRED)}"
            )
        if repeated := {column for column in columns if column and columns.count(column) > 1}:
            raise InputError(f"{place}: the header names {', '.join(sorted(repeated))} twice")
        return columns

    def _convert(self, rows: list[Row]) -> Batch:
        width = len(self.columns)
        whole = [row for row in rows if len(row.cells) == width]
        bad = [
            (row, row.problem or f"has {len(row.cells)} cells where the header has {width}")
            for row in rows
            if len(row.cells) != width
        ]
        table = self._table(whole)
        problems = table.select(_first_problem()).to_series()
        bad += [(whole[index], problems[index]) for index in problems.is_not_null().arg_true()]
        return Batch(
            self._facts(table.filter(problems.is_null())),
            [Reject.of(f"{self._name} line {row.line}", why, row.raw) for row, why in sorted(bad)],
        )

    def _table(self, rows: list[Row]) -> pl.DataFrame:
        """Each field as text (null where blank) and, under `parsed_…`, as a value."""
        cells = dict(
            zip(self.columns, zip(*(row.cells for row in rows), strict=True), strict=False)
        )
        blank = [""] * len(rows)
        text = pl.DataFrame(
            {name: cells.get(name, blank) for name in _FIELDS},
            schema=dict.fromkeys(_FIELDS, pl.String),
        ).select(pl.all().str.strip_chars().replace("", None))
        values = list(zip(*(cells.get(name, blank) for name in self.attributes), strict=True))
        spelt = {
            distinct: facts.attributes_text(
                dict(zip(self.attributes, map(str.strip, distinct), strict=True))
            )
            for distinct in set(values)
        }
        return text.with_columns(
            *(_day(name).alias(f"parsed_{name}") for name in _DATES),
            parsed_annual_amount=pl.col("annual_amount").cast(pl.Float64, strict=False),
            attributes=pl.Series([spelt[v] for v in values] or [None] * len(rows), dtype=pl.String),
        )

    def _facts(self, table: pl.DataFrame) -> pl.DataFrame:
        content = pl.concat_str(pl.col(*_FIELDS, "attributes").fill_null(""), separator="\x1f")
        ids = [digest(row) for row in table.select(content.cast(pl.Binary)).to_series().to_list()]
        table = table.with_columns(event_id=pl.Series(ids, dtype=pl.String))
        shared = {
            "recorded_at": pl.lit(self._recorded_at),
            "event_id": pl.col("event_id"),
            "life_id": pl.coalesce("life_id", "policy_id"),
        }
        policies = facts.from_columns(
            table,
            type=pl.lit("policy"),
            annual_amount=pl.col("parsed_annual_amount").fill_null(1.0),
            **shared,
            **{name: pl.col(name) for name in ("policy_id", "sex", "attributes")},
            **{name: pl.col(f"parsed_{name}") for name in ("birth_date", "start_date", "end_date")},
        )
        deaths = facts.from_columns(
            table.filter(pl.col("date_of_death").is_not_null()),
            type=pl.lit("death"),
            date_of_death=pl.col("parsed_date_of_death"),
            **shared,
        )
        return pl.concat([policies, deaths])


def _column_name(cell: str) -> str:
    # "Date of Death" must not pass for an attribute: the book would seem to have no deaths.
    letters = re.sub("[^a-z0-9]", "", cell.lower())
    return next((name for name in _FIELDS if name.replace("_", "") == letters), cell.strip())


def _day(name: str) -> pl.Expr:
    day = pl.col(name).str.to_date("%Y-%m-%d", strict=False)
    valid = pl.col(name).str.contains(f"^{DATE_PATTERN}$") & (day >= EARLIEST)
    return pl.when(valid).then(day.cast(pl.Int32))


def _first_problem() -> pl.Expr:
    """The rules of the policy and death events, on whole columns."""
    rules = {f"{name}: is required": pl.col(name).is_null() for name in REQUIRED}
    for name in ("policy_id", "life_id"):
        rules[f"{name}: is too long or holds control characters"] = (
            pl.col(name).str.len_chars() > LONGEST_ID
        ) | ~pl.col(name).str.contains(ID_PATTERN)
    for name in _DATES:
        rules[f"{name}: should be a date from {EARLIEST.year} on, written YYYY-MM-DD"] = (
            pl.col(name).is_not_null() & pl.col(f"parsed_{name}").is_null()
        )
    amount_in_range = pl.col("parsed_annual_amount").is_between(0, LARGEST_AMOUNT).fill_null(False)
    start = pl.col("parsed_start_date")
    rules |= {
        "sex: should be 'M' or 'F'": ~pl.col("sex").is_in(["M", "F"]),
        f"annual_amount: should be a plain number from 0 to {LARGEST_AMOUNT:g}": (
            pl.col("annual_amount").is_not_null() & ~amount_in_range
        ),
        "start_date: is before birth_date": start < pl.col("parsed_birth_date"),
        "end_date: is before start_date": pl.col("parsed_end_date") < start,
    }
    return pl.coalesce(pl.when(broken).then(pl.lit(reason)) for reason, broken in rules.items())
