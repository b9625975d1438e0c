"""Census files, drop folders and generated schemes, without a running service."""

from contextlib import closing, contextmanager
from datetime import date

from monitor.dates import MICROSECONDS_A_DAY, to_day
from monitor.demo.book import forces_of
from monitor.demo.scheme import Design, Scheme
from monitor.readers.batch import Batch
from monitor.readers.census.changes import changes_in
from monitor.readers.files import InputFile
from monitor.results.status import status
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.service.store import Store
from tests.support.builders import settings_with, status_of_files

JANUARY = '[amounts]\nincrease_day = "01-01"\n'


def scheme_of(members, **design):
    return Scheme(Design(members, **design), forces_of(settings_with()))


def status_of_census(folder, text, toml="", extracted="2022-12-31", as_of=None, **replaced):
    path = folder / "book.csv"
    path.write_text(text if isinstance(text, str) else text.write_csv())
    chosen = settings_with(toml, **replaced)
    return status_of_files([path], chosen, as_of or extracted, date.fromisoformat(extracted))


def notices_in(result):
    return {notice["code"]: notice["message"] for notice in result["notices"]}


class Extracts:
    """Takes full extracts as the drop folder does."""

    def __init__(self, folder, state):
        self._path, self.state, self._days = folder / "extract.csv", state, []

    def take(self, day, text):
        self._path.write_text(text if isinstance(text, str) else text.write_csv())
        extract = InputFile(self._path, self.state.settings, date.fromisoformat(str(day))).extract
        stamp = extract.day * MICROSECONDS_A_DAY + self._days.count(day)
        self._days.append(day)
        with self.state.store.snapshot() as reader:
            changes = changes_in(extract, reader.all_facts(), stamp, self.state.settings.census)
        self.state.apply(Entry(Batch(changes.facts, extract.batch.rejects)))
        return {name: count for name, count in changes.counts.items() if count}

    def status(self, as_of):
        return status(self.state.read(to_day(date.fromisoformat(as_of))))


@contextmanager
def extracts(folder, toml="", **replaced):
    with closing(Store(folder / "state")) as store:
        yield Extracts(folder, State(settings_with(toml, **replaced), store))
