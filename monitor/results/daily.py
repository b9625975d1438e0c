"""Each cohort's experience day by day, from lives and grouped cells together."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from monitor.book.book import Book
from monitor.book.grouping import Cohort
from monitor.book.ledger import Experience
from monitor.dates import to_day


@dataclass(frozen=True)
class Daily:
    cohort: Cohort
    rows: list[int]
    monitored: Experience
    # Deaths and expected deaths in the training period.
    trained: tuple[float, float]


def counted_cells(book: Book, through: int) -> pl.DataFrame:
    """A cell counts on its last day, if all of it lies in the training or the monitored period."""
    first, last = pl.col("first"), pl.col("last")
    training = (first >= book.origin) & (last <= _training_end(book))
    cells = book.cells.where(training | ((first >= book.start) & (last <= through)))
    # One row for each, sorted, so that floating-point sums do not depend on order of arrival.
    each = np.repeat(np.arange(len(cells)), cells["copies"].to_numpy())
    return cells.drop("copies")[each].sort(pl.all())


def daily_experience(book: Book, cells: pl.DataFrame, through: int) -> Iterator[Daily]:
    rows: dict[Cohort, list[int]] = {}
    # Rows that a change under way has opened are not in the ledger yet.
    for row, (_, cohort) in enumerate(book.grouping.row_cohorts()[: len(book.rows.table)]):
        rows.setdefault(cohort, []).append(row)
    cohorts = book.grouping.cell_cohorts()
    by_cohort = {
        cohorts[key[0]]: part for key, part in cells.partition_by("cohort", as_dict=True).items()
    }
    for cohort in sorted(rows.keys() | by_cohort.keys()):
        days = book.ledger.experience(rows.get(cohort, []), through)
        if (own := by_cohort.get(cohort)) is not None:
            days.add_cells(own.with_columns(day=pl.col("last") - book.origin))
        training = days[: _training_end(book) - book.origin + 1]
        yield Daily(
            cohort,
            rows.get(cohort, []),
            days[book.start - book.origin :],
            (float(training.deaths.sum()), float(training.expected.sum())),
        )


def _training_end(book: Book) -> int:
    return to_day(book.settings.training.end) if book.settings.training else book.origin - 1
