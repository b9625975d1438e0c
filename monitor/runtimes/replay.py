"""The core run once over files."""

from collections.abc import Iterable

import polars as pl

from monitor import dates, facts
from monitor.book.book import Book
from monitor.book.feeds import words_in
from monitor.readers.batch import Batch
from monitor.results.reading import Reading, check_as_of, read_book
from monitor.settings import Settings


def replay(settings: Settings, batches: Iterable[Batch], as_of: int | None = None) -> Reading:
    if as_of is not None:
        check_as_of(settings, as_of)
    tables, rejected = [facts.NO_FACTS], set[str]()
    for batch in batches:
        tables.append(batch.facts)
        rejected.update(reject.id for reject in batch.rejects)
    everything = pl.concat(tables)

    today = dates.today()
    book = Book(settings, horizon=today + 1 if as_of is None else as_of)
    book.apply(book.prepare(facts.standing(everything)))
    book.feeds.hear(words_in(everything))
    book.rejected = len(rejected)
    return read_book(book, as_of, today)
