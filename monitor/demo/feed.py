"""The compose stack's feed: the demo's book month by month, and then each day as it ends.

Every run sends the same events, so a restart only repeats them.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import polars as pl

from monitor import dates, facts
from monitor.dates import MICROSECONDS_A_DAY, iso, to_date, to_day
from monitor.demo import book
from monitor.errors import InputError, ServiceError
from monitor.readers.batch import Batch
from monitor.runtimes.ingest import ingest
from monitor.settings import Settings, load_settings

SOURCE = "demo"


def run_feed(settings: Settings, target: str, pause: float) -> None:
    if settings.reporting.feeds != [SOURCE]:
        raise InputError(
            f'simulated lives go only to a book with reporting.feeds = ["{SOURCE}"]; '
            "for a real book, remove the feed"
        )
    for day, sent in loads(settings):
        while day >= dates.today():
            time.sleep(60)
        ingest(target, [Batch(sent)], settings.kafka)
        print(f"sent {len(sent):,} events, complete through {iso(day)}", flush=True)
        time.sleep(pause)


def loads(settings: Settings) -> Iterator[tuple[int, pl.DataFrame]]:
    """Each load, after the last day that it speaks for."""
    waiting: list[pl.DataFrame] = []
    for day, recorded in enumerate(_days(settings), to_day(settings.start)):
        waiting.append(recorded)
        if to_date(day + 1).day == 1 or day >= dates.today() - 1:
            sent = pl.concat([*waiting, facts.spoken_for(day, SOURCE, "heartbeat")], rechunk=True)
            yield day, sent.with_columns(source=pl.lit(SOURCE))
            waiting = []


def _days(settings: Settings) -> Iterator[pl.DataFrame]:
    """What is recorded on each day from the start, without end."""
    history = book.simulate(settings)
    recorded = history["recorded_at"].to_numpy() // MICROSECONDS_A_DAY
    for day in count(to_day(settings.start)):
        first, after = recorded.searchsorted([day, day + 1]).tolist()
        yield history[first:after]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", type=Path, required=True)
    parser.add_argument("--to", required=True, help="kafka://HOST:PORT or http://HOST:PORT")
    parser.add_argument("--pause", type=float, required=True, help="seconds between loads")
    given = parser.parse_args()
    try:
        run_feed(load_settings(given.config), given.to, given.pause)
    except (InputError, ServiceError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
