"""A sheet: rows of text cells that remember their line numbers."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from monitor.sheets.columns import among

SCHEMA = pl.Schema({"line": pl.Int64(), "cells": pl.List(pl.String), "problem": pl.String()})
# How far down a header is looked for.
HEAD_ROWS = 100


class Row(NamedTuple):
    line: int
    cells: list[str]
    problem: str | None = None

    def at(self, index: int) -> str:
        """A cell, or '' where the row is short."""
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    name: str  # of the file, and of the tab if there are several
    rows: pl.DataFrame  # in the order of their lines; none is blank
    tab: str = ""
    # Whether 1.234 has a decimal point unless the other numbers say otherwise.
    point_is_decimal: bool = True
    # Whether the last line has no line end, as when a file is cut short.
    ends_abruptly: bool = False

    def head(self, rows: int = HEAD_ROWS) -> list[Row]:
        return [
            Row(line, [cell.strip() for cell in cells], problem)
            for line, cells, problem in self.rows.head(rows).iter_rows()
        ]

    def below(self, line: int) -> "Sheet":
        return replace(self, rows=self.rows[int((self.rows["line"] <= line).sum()) :])

    def title_above(self, line: int) -> str:
        return " ".join(c for row in self.head() if row.line < line for c in row.cells if c)

    def place(self, line: int) -> str:
        return f"{self.name} line {line}"


def cell(index: int) -> pl.Expr:
    """A column of a sheet's rows, trimmed, with '' where a row is short."""
    return pl.col("cells").list.get(index, null_on_oob=True).fill_null("").str.strip_chars()


def without_blanks(rows: pl.DataFrame) -> pl.DataFrame:
    no_text = ~pl.col("cells").list.join("").str.contains(r"\S")
    return rows.filter(~among(rows, cell(0) == "", no_text & pl.col("problem").is_null()))
