"""A service's store, and the book and record that are kept in step with it."""

import logging
import threading
import time
from collections import Counter
from contextlib import closing
from itertools import islice

from monitor import dates
from monitor.alarms.loads import Loads
from monitor.alarms.record import Record
from monitor.book.book import Book
from monitor.readers.batch import BATCH_ROWS, about_dates
from monitor.readers.set_aside import pensions_in
from monitor.results.reading import Json, Reading, check_as_of, evaluate
from monitor.results.snapshot import take_snapshot
from monitor.service.contest import Contest
from monitor.service.entry import Entry, advance
from monitor.service.erasure import ERASURE, Erased
from monitor.service.sent_files import SentFiles
from monitor.service.store import Store
from monitor.service.store_reader import StoreReader
from monitor.settings import Settings
from monitor.threads import one_ahead

log = logging.getLogger(__name__)

ANNOUNCEMENTS = ["alarm", "stale_feed", "capital"]
_DAYS_AHEAD = 400
_REJECTS_LOGGED = 5


class State:
    """One thread calls `apply`; any may call `read`."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings = settings
        self.store = store
        with store.explaining_failures():
            self.positions = store.positions()
            self.record = Record(store.messages([*ANNOUNCEMENTS, "capital_request"]))
            self.sent_files = SentFiles()
            for message in store.each_message(["file"]):
                self.sent_files.add(message)
            self._erased = Erased().plus(store.messages([ERASURE]))
            # On the store's own connection, so that the index that this builds serves intake too.
            self._book = _rebuild(settings, store, dates.today() + _DAYS_AHEAD)
        self.events_seen: Counter[str] = Counter()
        # Goes up whenever a reading could differ.
        self.version = 0
        self._lock = threading.Lock()
        # Readings queue, so that a crowd of them shares one.
        self._reading_lock = threading.Lock()
        # The last day that each feed had spoken for, as of the last entry.
        self.spoken = self._book.feeds.reach(dates.today()).by_feed
        self._last_reading: tuple[object, Reading] | None = None
        self.loads = Loads(settings.service.trickle_events_per_second, time.monotonic())

    def apply(self, entry: Entry) -> None:
        """1. Work out the change, which may fail. 2. Commit it. 3. Show it to readers."""
        # 1
        with self.store.explaining_failures():
            contest = Contest(self.store, self._erased, entry)
        change = self._book.prepare(contest.after, contest.before) if contest.changes else None
        # 2
        new_messages = self.store.commit(entry, contest.outcome)
        # 3
        rejects = [message for message in new_messages if message["kind"] == "rejected"]
        with self._lock:
            self.loads.hear(
                0 if entry.restated else len(entry), entry.batch.marks, time.monotonic()
            )
            self._erased = contest.erased
            if change:
                self._book.apply(change)
            self._book.feeds.hear(contest.outcome.words)
            self.spoken = self._book.feeds.reach(dates.today()).by_feed
            _note_rejects(self._book, rejects)
            self._book.forget_rejects(contest.outcome.erased_rejects)
            restarts = self.record.restarts
            for message in new_messages:
                self.record.add(message)
                self.sent_files.add(message)
            is_news = bool(entry.words or entry.batch.marks or (len(entry) and not entry.restated))
            is_news = is_news or bool(contest.outcome.erased_rejects)
            if is_news or change or rejects or self.record.restarts is not restarts:
                self.version += 1
            advance(self.positions, entry.positions)
        if not entry.restated:
            if len(entry.batch.facts):
                self.events_seen.update(dict(entry.batch.facts["type"].value_counts().iter_rows()))
            _log_rejects(rejects)

    def keep_ahead_of_today(self) -> None:
        """Called by the thread that applies. It has work about once a year."""
        if self._book.horizon < dates.today() + 7:
            with self.store.snapshot() as reader:
                book = _rebuild(self.settings, reader, dates.today() + _DAYS_AHEAD)
            with self._lock:
                self._book = book

    def read(self, as_of: int | None = None) -> Reading:
        today = dates.today()
        if as_of is not None:
            check_as_of(self.settings, as_of)
        through = today + 1 if as_of is None else as_of
        if through > self._book.horizon:
            with self.store.snapshot() as reader:
                book = _rebuild(self.settings, reader, through)
            return evaluate(take_snapshot(book, as_of, today), self.record.restarts)
        reading = self._read(as_of, today, None)
        assert reading is not None
        return reading

    def read_unless_loading(self, now: float) -> Reading | None:
        return self._read(None, dates.today(), now)

    def _read(
        self, as_of: int | None, today: int, unless_loading_at: float | None
    ) -> Reading | None:
        with self._reading_lock:
            with self._lock:
                if unless_loading_at is not None and self.loads.under_way(unless_loading_at):
                    return None
                asked, restarts = (self.version, as_of, today), self.record.restarts
                if self._last_reading and self._last_reading[0] == asked:
                    return self._last_reading[1]
                snapshot = take_snapshot(self._book, as_of, today)
            self._last_reading = asked, evaluate(snapshot, restarts)
            return self._last_reading[1]


def _rebuild(settings: Settings, reader: StoreReader, horizon: int) -> Book:
    book = Book(settings, horizon)
    with closing(one_ahead(reader.all_facts())) as pieces:
        for standing in pieces:
            book.apply(book.prepare(standing))
    book.feeds.hear(reader.words())
    rejects = reader.each_message(["rejected"])
    while some := list(islice(rejects, BATCH_ROWS)):
        _note_rejects(book, some)
    return book


def _note_rejects(book: Book, rejects: list[Json]) -> None:
    if rejects:
        pensions = pensions_in(((each["id"], each["record"]) for each in rejects), book.settings)
        book.note_rejects((about_dates(each["reason"]) for each in rejects), pensions)


def _log_rejects(rejects: list[Json]) -> None:
    for reject in rejects[:_REJECTS_LOGGED]:
        log.warning("set aside %s: %s", reject["where"], reject["reason"])
    if len(rejects) > _REJECTS_LOGGED:
        more = len(rejects) - _REJECTS_LOGGED
        log.warning("set aside %d more; `mortmon rejects` lists them", more)
