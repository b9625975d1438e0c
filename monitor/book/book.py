"""Everything derived from the facts. It lives in memory and can always be rebuilt."""

from collections import Counter
from dataclasses import dataclass

import polars as pl

from monitor.book.feeds import Feeds
from monitor.book.grouping import Grouping
from monitor.book.holdings import Holdings
from monitor.book.ledger import Ledger
from monitor.book.lives import Lives, assemble
from monitor.book.rates import Rates
from monitor.dates import to_day
from monitor.facts import NO_FACTS
from monitor.settings import Settings


@dataclass(frozen=True)
class Change:
    """Some lives as they were and as they are now."""

    before: Lives | None
    after: Lives


class Book:
    def __init__(self, settings: Settings, horizon: int) -> None:
        """`horizon` is the last day that can be counted."""
        self.settings = settings
        self.start = to_day(settings.start)
        self.horizon = max(horizon, self.start)
        self.grouping = Grouping(settings.cohorts)
        self.rates = Rates(settings.basis)
        self.ledger = Ledger(self.start, self.horizon, self.rates, self.grouping.band_of_age)
        self.holdings = Holdings()
        self.feeds = Feeds(settings.reporting.retired_feeds)
        self.counts: Counter[str] = Counter()
        self.rows = 0
        self.rejected = 0
        self.apply(self.prepare(NO_FACTS))

    def prepare(self, after: pl.DataFrame, before: pl.DataFrame = NO_FACTS) -> Change:
        """The slow half of a change, and the half that can fail. No result moves yet."""
        old = None if before.is_empty() else assemble(before, self.grouping)
        return Change(old, assemble(after, self.grouping))

    def apply(self, change: Change) -> None:
        self.rows = self.grouping.rows
        for lives, sign in ((change.before, -1), (change.after, 1)):
            if lives is not None:
                self.ledger.post(lives.spells, sign, self.rows)
                self.holdings = self.holdings.posted(lives.policies, sign)
                self.counts.update({name: sign * count for name, count in lives.counts.items()})
