"""A copy of what a reading needs from the book. Taking it is quick, so ingestion hardly waits."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Ints
from monitor.book.book import Book
from monitor.book.feeds import Reach
from monitor.book.grouping import Cohort, Grouping
from monitor.book.holdings import Holdings
from monitor.book.ledger import Experience
from monitor.book.mix import ByCell
from monitor.book.rates import Rates, Rows
from monitor.book.rises import Rises
from monitor.book.signed_rows import SignedRows
from monitor.book.sizes import SizeSamples
from monitor.dates import to_day
from monitor.settings import Settings


@dataclass(frozen=True)
class Part:
    """One cohort, day by day from the ledger's first day."""

    key: dict[str, str]
    rows: list[int]
    lives: Experience
    cells: Experience | None
    # The days that a grouped cell usually covers.
    span: int
    # Empty without a model by cause.
    mix: ByCell


@dataclass(frozen=True)
class Snapshot:
    settings: Settings
    as_of: int | None
    today: int
    reach: Reach
    days: Ints
    parts: list[Part]
    counts: dict[str, int]
    cells: pl.DataFrame
    holdings: Holdings
    spells: SignedRows
    reports: SignedRows
    set_aside: tuple[pl.DataFrame, ...]
    sizes: SizeSamples
    rises: Rises
    grouping: Grouping
    rates: Rates
    rows: Rows

    @property
    def start(self) -> int:
        """The index in `days` of the first day that is monitored."""
        return int(np.searchsorted(self.days, to_day(self.settings.start)))

    @property
    def months(self) -> NDArray[np.datetime64]:
        """The month of each monitored day."""
        return self.days[self.start :].astype("datetime64[D]").astype("datetime64[M]")


def take_snapshot(book: Book, as_of: int | None, today: int) -> Snapshot:
    """Without `as_of`, up to the frontier; without a frontier, no day is counted at all."""
    reach = book.feeds.reach(today)
    if as_of is None and reach.frontier is not None and reach.frontier >= book.start:
        as_of = reach.frontier
    through = book.start - 1 if as_of is None else as_of
    cells = _counted_cells(book, through)
    outside = {"cells_outside_table": int(cells["outside_table"].sum())}
    return Snapshot(
        settings=book.settings,
        as_of=as_of,
        today=today,
        reach=reach,
        days=np.arange(book.origin, through + 1),
        parts=_parts(book, cells, through),
        counts=dict(book.counts) | book.ledger.flagged(through) | outside,
        cells=cells,
        holdings=book.holdings,
        spells=book.spells,
        reports=book.reports,
        set_aside=book.set_aside,
        sizes=book.ledger.sizes.samples(through),
        rises=book.rises,
        grouping=book.grouping,
        rates=book.rates,
        rows=book.rows,
    )


def _counted_cells(book: Book, through: int) -> pl.DataFrame:
    """Those that lie within training or monitoring, and touch no excluded period."""
    first, last, training = pl.col("first"), pl.col("last"), book.settings.training
    in_training = (first >= book.origin) & (last <= to_day(training.end)) if training else False
    clear = (
        (last < to_day(gap.start)) | (first > to_day(gap.end)) for gap in book.settings.exclude
    )
    cells = book.cells.each(((first >= book.start) & (last <= through)) | in_training, *clear)
    # Sorted, so that floating-point sums do not depend on order of arrival.
    return cells.sort(pl.exclude("cohort"))


def _parts(book: Book, cells: pl.DataFrame, through: int) -> list[Part]:
    rows: dict[Cohort, dict[int, str]] = {}  # and the sex of each
    # Rows that a change under way has opened are not in the ledger yet.
    for row, (sex, cohort) in enumerate(book.grouping.row_cohorts()[: len(book.rows.table)]):
        rows.setdefault(cohort, {})[row] = sex
    cohorts = book.grouping.cell_cohorts()
    grouped = {
        cohorts[key[0]]: own for key, own in cells.partition_by("cohort", as_dict=True).items()
    }
    parts = []
    for cohort in sorted(rows.keys() | grouped.keys()):
        own_rows = rows.get(cohort, {})
        lives = book.ledger.experience([*own_rows], through)
        summed, span = None, 1
        if (own := grouped.get(cohort)) is not None:
            summed = Experience.zeros(len(lives.deaths))
            summed.add_cells(own.with_columns(day=pl.col("last") - book.origin))
            span = round(float(np.median(own["last"] - own["first"] + 1)))
        if summed is not None or lives.exposure.any():
            mix = book.mix.by_cell(own_rows, through) if book.mix else {}
            parts.append(Part(book.grouping.key(cohort), [*own_rows], lives, summed, span, mix))
    return parts
