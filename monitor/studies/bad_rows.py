"""The rows of a study's file that are set aside, named and counted."""

import logging
from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Floats
from monitor.errors import InputError
from monitor.sheets.named import Table

log = logging.getLogger(__name__)

_MOST_NAMED = 20
_TOTAL = r"(?i)^(grand |sub-? ?)?(totals?|sum|summe|gesamt):?$"


def report_set_aside(name: str, rows: pl.DataFrame) -> int:
    """Those of `rows` that have a problem."""
    bad = rows.select("line", "problem").drop_nulls()
    for line, problem in bad.head(_MOST_NAMED).iter_rows():
        log.warning("set aside %s line %d: %s", name, line, problem)
    if len(bad):
        log.warning("%s: the figures leave out %d of %d rows", name, len(bad), len(rows))
    return len(bad)


class PolicyRows:
    """A table of policies under inspection. A row keeps the first problem that is found."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._problems = table.rows["problem"].clone()
        self.good = self._problems.is_null().to_numpy(writable=True)
        totals = pl.col(pl.String).exclude("problem").str.contains(_TOTAL)
        is_total = table.rows.with_columns(is_total=pl.any_horizontal(False, totals))["is_total"]
        self.set_aside(is_total.to_numpy(), "is a total")

    def numbers(self, blanks: Mapping[str, float | None]) -> dict[str, Floats]:
        """Those of these fields that the table has, each with what a blank means, if anything."""
        present = {field: blank for field, blank in blanks.items() if field in self.table.fields}
        return dict(zip(present, self.matrix(present).T, strict=True))

    def matrix(self, blanks: Mapping[str, float | None]) -> Floats:
        """Rows by fields."""
        matrix = np.empty((len(self.good), len(blanks)), order="F")
        for column, values in zip(matrix.T, self.table.numbers(list(blanks)), strict=True):
            blank = blanks[values.name]
            column[:] = (values if blank is None else values.fill_null(blank)).to_numpy()
            self.set_aside(unread := ~np.isfinite(column), f"{values.name} is not a number")
            column[unread] = 0
        return matrix

    def set_aside(self, bad: NDArray[np.bool_], problem: str) -> None:
        if len(newly := np.flatnonzero(bad & self.good)):
            self.good[newly] = False
            self._problems.scatter(newly, problem)

    def settle(self) -> dict[str, int]:
        """Names what was set aside, and counts both kinds of row."""
        name, rows = self.table.name, self.table.rows.with_columns(problem=self._problems)
        rejected = report_set_aside(name, rows)
        if rejected == len(rows):
            raise InputError(f"{name} has no usable row")
        return {"used": len(rows) - rejected, "rejected": rejected}
