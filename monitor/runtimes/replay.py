"""The core run once over files."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import polars as pl

from monitor import dates, facts
from monitor.book.book import Book
from monitor.book.feeds import Feeds, words_in
from monitor.book.findings import NO_FINDINGS
from monitor.book.signed_rows import lean
from monitor.readers.batch import Batch, Reject, about_dates
from monitor.readers.set_aside import pensions_in
from monitor.results.reading import Reading, check_as_of, evaluate
from monitor.results.signals import Restarts
from monitor.results.snapshot import take_snapshot
from monitor.settings import Settings

FACTS_AT_ONCE = 150_000


@dataclass(frozen=True)
class Replay:
    reading: Reading
    facts: pl.DataFrame  # those that stand
    findings: pl.DataFrame  # life_id, finding, count
    rejects: list[Reject]


def replay(
    settings: Settings,
    batches: Iterable[Batch],
    as_of: int | None = None,
    known_at: int | None = None,
    restarts: Restarts | None = None,
) -> Replay:
    if as_of is not None:
        check_as_of(settings, as_of)
    tables, rejects = [facts.NO_FACTS], dict[str, Reject]()
    for batch in batches:
        tables.append(batch.facts)
        rejects |= {reject.id: reject for reject in batch.rejects}
    everything = pl.concat(tables)
    if known_at is not None:
        everything = everything.filter(
            pl.col("recorded_at") < (known_at + 1) * dates.MICROSECONDS_A_DAY
        )
    standing = facts.standing(everything)

    today = dates.today() if known_at is None else min(known_at, dates.today())
    feeds = Feeds(settings.reporting)
    feeds.hear(words_in(everything))
    book = Book(settings, horizon=(feeds.reach(today).frontier or 0) if as_of is None else as_of)
    book.feeds = feeds
    findings = _load(book, standing)
    book.note_rejects(
        (about_dates(reject.reason) for reject in rejects.values()),
        pensions_in(((name, reject.record) for name, reject in rejects.items()), settings),
    )
    return Replay(
        evaluate(take_snapshot(book, as_of, today), restarts or {}),
        standing,
        findings,
        [*rejects.values()],
    )


def _load(book: Book, standing: pl.DataFrame) -> pl.DataFrame:
    """In pieces of whole lives, each prepared while the last is applied. Gives the findings."""
    count = len(standing) // FACTS_AT_ONCE + 1
    places = standing.select(piece=pl.col("life_id").hash() % count).with_row_index()
    filled, findings = lean(standing), [NO_FINDINGS]
    columns = {name: pl.col(name) for name in filled.columns}
    with ThreadPoolExecutor(1) as applier:
        applied = applier.submit(lambda: None)
        for piece in places.partition_by("piece"):
            change = book.prepare(facts.from_columns(filled[piece["index"]], **columns))
            findings.append(change.after.findings)
            applied.result()
            applied = applier.submit(book.apply, change)
        applied.result()
    return pl.concat(findings)
