"""A table of policies for a study: named columns, with bad rows set aside, named and counted."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Floats
from monitor.errors import InputError
from monitor.sheets.numbers import read_numbers
from monitor.sheets.opening import sheets_in
from monitor.sheets.sheet import cell
from monitor.sheets.source import name_of, read_bytes

log = logging.getLogger(__name__)

_MOST_NAMED = 20
_TOTAL = r"(?i)(^|\|)\s*(grand |sub-? ?)?(totals?|sum|summe|gesamt):?\s*(\||$)"
_SCALED = re.compile(r"%|‰|000|per ?(cent|mille)|thousand|million|[(\[].?[km][)\]]", re.IGNORECASE)


class PolicyRows:
    def __init__(
        self, path: Path, field_of: Callable[[str], str | None], required: Sequence[str]
    ) -> None:
        """`field_of` tells what a heading names, if anything."""
        name = name_of(path)
        headers = []
        for sheet in sheets_in(read_bytes(path), name):
            found = (row for row in sheet.head() if {*map(field_of, row.cells)} >= {*required})
            if header := next(found, None):
                headers.append((sheet, header))
        if not headers:
            raise InputError(f"{name} has no header with the columns {', '.join(required)}")
        if len(headers) > 1:
            raise InputError(f"{name} has policies on several tabs; keep one")
        sheet, header = headers[0]
        self.sheet = sheet.below(header.line)
        self.columns: dict[str, int] = {}
        for index, title in enumerate(header.cells):
            if (field := field_of(title)) is None:
                continue
            if field in self.columns:
                raise InputError(f"{sheet.place(header.line)}: two columns give {field}")
            if _SCALED.search(title):
                raise InputError(f"{sheet.place(header.line)}: give {title} unscaled, as {field}")
            self.columns[field] = index
        if unused := [title for title in header.cells if title and not field_of(title)]:
            log.warning("%s: columns not used: %s", sheet.name, ", ".join(unused))
        self.good = np.ones(len(self.sheet.rows), dtype=bool)
        self._problems: list[tuple[int, str]] = []
        self._set_aside_broken_rows(header.cells)

    def _set_aside_broken_rows(self, titles: list[str]) -> None:
        problems, cells = self.sheet.rows["problem"], self.sheet.rows["cells"]
        for problem in problems.drop_nulls().unique(maintain_order=True):
            self.set_aside(problems.eq_missing(problem).to_numpy(), problem)
        self.set_aside(cells.list.join("|").str.contains(_TOTAL).to_numpy(), "is a total")
        widths = cells.list.len().to_numpy()
        self.set_aside(widths <= max(self.columns.values()), "has fewer cells than the header")
        if (widths > len(titles)).any():
            beyond = cells.list.slice(len(titles)).list.join("").str.strip_chars()
            self.set_aside((beyond != "").to_numpy(), "has more cells than the header")

    def texts(self, field: str) -> pl.Series:
        return self.sheet.rows.select(cell(self.columns[field])).to_series()

    def numbers(self, blanks: Mapping[str, float | None]) -> dict[str, Floats]:
        """Those of these fields that the table has, each with what a blank means, if anything.

        One decimal mark holds for them all.
        """
        fields = [field for field in blanks if field in self.columns]
        texts = self.sheet.rows.select(cell(self.columns[f]).alias(f) for f in fields)
        plain = texts.select(pl.all().cast(pl.Float64, strict=False))
        odd = pl.concat([texts[f].filter(plain[f].is_null()) for f in fields]).unique()
        if self.sheet.point_is_decimal and not odd.str.contains(",", literal=True).any():
            read = read_numbers(odd, ".")
        else:
            odd = pl.concat(texts.get_columns()).unique()
            read = read_numbers(odd, prefer_point=self.sheet.point_is_decimal)
            if read.undecided.any():
                raise InputError(
                    f"{self.sheet.name}: {odd.filter(read.undecided).min()!r} can be read in two "
                    "ways. Write numbers without thousands marks, and with one decimal mark"
                )
        found = {}
        for field in fields:
            values = texts[field].replace_strict(odd, read.values, default=plain[field])
            if (blank := blanks[field]) is not None:
                values = values.set(texts[field] == "", blank)
            numbers = values.to_numpy()
            self.set_aside(~np.isfinite(numbers), f"{field} is not a number")
            found[field] = np.where(np.isfinite(numbers), numbers, 0.0)
        return found

    def set_aside(self, bad: NDArray[np.bool_], problem: str) -> None:
        newly = np.flatnonzero(bad & self.good)
        self.good[newly] = False
        self._problems += [(self.sheet.rows["line"][int(n)], problem) for n in newly[:_MOST_NAMED]]

    def settle(self) -> dict[str, int]:
        """Names what was set aside, and counts both kinds of row."""
        named = [f"{self.sheet.place(n)}: {why}" for n, why in sorted(self._problems)[:_MOST_NAMED]]
        used = int(self.good.sum())
        rejected = len(self.good) - used
        for each in named:
            log.warning("set aside %s", each)
        if not used:
            raise InputError(f"{self.sheet.name} has no usable row")
        if rejected:
            log.warning("The figures leave out %d of %d rows", rejected, len(self.good))
        return {"used": used, "rejected": rejected}
