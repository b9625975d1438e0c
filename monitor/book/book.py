"""Everything derived from the facts. It lives in memory and can always be rebuilt."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from monitor.book.cells import assemble_cells
from monitor.book.feeds import Feeds
from monitor.book.findings import findings_in, unreadable_causes
from monitor.book.grouping import Grouping
from monitor.book.holdings import Holdings
from monitor.book.ledger import Ledger
from monitor.book.lives import Lives, assemble, death_reports
from monitor.book.mix import Mix
from monitor.book.rates import Rates
from monitor.book.records import life_key, part_key, records_in
from monitor.book.rises import Rises
from monitor.book.signed_rows import SignedRows
from monitor.book.tally import tally
from monitor.dates import to_day
from monitor.facts import NO_FACTS
from monitor.settings import Settings


@dataclass(frozen=True)
class Contribution:
    lives: Lives
    cells: pl.DataFrame
    findings: pl.DataFrame  # life_id, finding, count
    spells: pl.DataFrame  # left empty unless the settings have scenarios
    reports: pl.DataFrame
    counts: Counter[str]


@dataclass(frozen=True)
class Change:
    """Some lives and cells as they were and as they are now."""

    before: Contribution | None
    after: Contribution


class Book:
    def __init__(self, settings: Settings, horizon: int) -> None:
        """`horizon` is the last day that can be counted."""
        self.settings = settings
        self.start = to_day(settings.start)
        # The ledger's first day.
        self.origin = to_day(settings.training.start) if settings.training else self.start
        self.horizon = max(horizon, self.start)
        self.grouping = Grouping(settings.cohorts)
        self.rates = Rates(settings.basis)
        self.rises = Rises(settings.amounts, settings.start)
        self.rows = self.rates.for_rows(self.grouping)
        self.ledger = Ledger(self.origin, self.horizon, self.rates.tables)
        self._model = settings.causes.model if settings.causes else None
        self.mix = self._model and Mix(
            self.origin, self.horizon, self.rates.tables, self.grouping, self._model
        )
        nothing = self._of(NO_FACTS)
        self.holdings = Holdings.like(nothing.lives.policies)
        self.cells = SignedRows.like(nothing.cells)
        self.spells = SignedRows.like(nothing.spells)
        self.reports = SignedRows.like(nothing.reports)
        self.feeds = Feeds(settings.reporting)
        self.counts: Counter[str] = Counter()
        # The policies on records that were set aside: id (the reject's), life, part and amount.
        self.set_aside: tuple[pl.DataFrame, ...] = ()

    def prepare(self, after: pl.DataFrame, before: pl.DataFrame = NO_FACTS) -> Change:
        """The slow half of a change, and the half that can fail. No result moves yet."""
        return Change(None if before.is_empty() else self._of(before), self._of(after))

    def apply(self, change: Change) -> None:
        if self.grouping.rows != len(self.rows.table):
            self.rows = self.rates.for_rows(self.grouping)
        for part, sign in ((change.before, -1), (change.after, 1)):
            if part is not None:
                self.ledger.post(part.lives.spells, sign, self.rows)
                if self.mix:
                    self.mix.post(part.lives.spells, sign, self.rows)
                self.holdings = self.holdings.posted(part.lives.policies, sign)
                self.cells = self.cells.posted(part.cells, sign)
                self.spells = self.spells.posted(part.spells, sign)
                self.reports = self.reports.posted(part.reports, sign)
                self.counts.update({name: sign * count for name, count in part.counts.items()})

    def note_rejects(self, about_dates: Iterable[bool], pensions: pl.DataFrame) -> None:
        """`pensions` are as monitor/readers/set_aside.py gives them."""
        for is_date in about_dates:
            self.counts.update(rejected=1, impossible_dates=int(is_date))
        if len(pensions):
            life = pl.when(pl.col("life_id").is_not_null()).then(life_key())
            self.set_aside += (pensions.select("id", "amount", life=life, part=part_key()),)

    def forget_rejects(self, ids: frozenset[str]) -> None:
        """Their records have been erased."""
        if ids and self.set_aside:
            self.set_aside = (pl.concat(self.set_aside).filter(~pl.col("id").is_in(list(ids))),)

    def _of(self, facts: pl.DataFrame) -> Contribution:
        records = records_in(facts, self._model.classifier if self._model else None)
        lives = assemble(records, self.grouping, self.rises, self.settings.quality.identifiers)
        cells, unusable = assemble_cells(facts, self.grouping, self.rates)
        own = findings_in(records, cohorts_by_attributes=self.grouping.goes_by_attributes)
        findings = pl.concat([own, *unreadable_causes(records), unusable])
        spells = lives.spells["birth_date", "sex", "first", "last", "died"]
        reports = death_reports(records, lives, self.grouping)
        spells = spells if self.settings.scenarios else spells.clear()
        counts = tally(records)
        counts.update(cells=len(cells))
        if len(findings):
            counts.update(dict(findings.group_by("finding").agg(pl.sum("count")).iter_rows()))
        return Contribution(lives, cells, findings, spells, reports, counts)
