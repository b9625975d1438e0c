"""The compose stack's feed: the demo's book month by month, and then each day as it ends.

Every run sends the same events, so a restart only repeats them.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from datetime import date
from itertools import count
from pathlib import Path

import numpy as np
import polars as pl

from engine.tables.life_table import AGES
from monitor import dates, facts
from monitor.book.grouping import SEXES
from monitor.dates import DAYS_A_YEAR, MICROSECONDS_A_DAY, iso, to_date, to_day
from monitor.demo import book
from monitor.errors import InputError, ServiceError
from monitor.readers.batch import Batch
from monitor.runtimes.ingest import ingest
from monitor.settings import Settings, load_settings

SOURCE = "demo"
_LAST_SIMULATED = to_day(date(book.LAST_YEAR, 12, 31))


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
            sent = pl.concat([*waiting, _heartbeat(day)], rechunk=True)
            yield day, sent.with_columns(source=pl.lit(SOURCE))
            waiting = []


def _days(settings: Settings) -> Iterator[pl.DataFrame]:
    """What is recorded on each day from the start, without end."""
    recorded = pl.col("recorded_at") // MICROSECONDS_A_DAY
    history = book.simulate(settings).filter(recorded <= _LAST_SIMULATED)
    by_day = history.with_columns(day=recorded).partition_by("day", as_dict=True, include_key=False)
    for day in range(to_day(settings.start), _LAST_SIMULATED + 1):
        yield by_day.get((day,), facts.NO_FACTS)
    survivors = history.filter(type="policy").join(
        history.filter(type="death"), "life_id", "anti", maintain_order="left"
    )
    yield from _later_deaths(settings, survivors)


def _later_deaths(settings: Settings, survivors: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The demo's book ends with its last year. Heartbeats alone would then look like longevity."""
    random = np.random.default_rng(2)
    sex = survivors["sex"].replace_strict(SEXES, [0, 1]).to_numpy()
    birth, alive = survivors["birth_date"].to_numpy(), np.ones(len(survivors), dtype=bool)
    q = np.array([each.table.q[:, 0] for each in (settings.basis.male, settings.basis.female)])
    hazard = -np.log1p(-q) / DAYS_A_YEAR
    hazard[0, 80:90] *= book.FALL_TO
    for day in count(_LAST_SIMULATED + 1):
        age = np.minimum(((day - birth) / DAYS_A_YEAR).astype(np.int64), AGES - 1)
        dying = alive & (random.random(len(alive)) < hazard[sex, age])
        alive &= ~dying
        yield facts.from_columns(
            survivors["life_id"].gather(np.flatnonzero(dying)).to_frame(),
            type=pl.lit("death"),
            recorded_at=pl.lit(day * MICROSECONDS_A_DAY),
            event_id="death-" + pl.col("life_id"),
            life_id=pl.col("life_id"),
            date_of_death=pl.lit(day),
        )


def _heartbeat(day: int) -> pl.DataFrame:
    return facts.from_columns(
        pl.DataFrame({"day": [day]}),
        type=pl.lit("heartbeat"),
        recorded_at=pl.lit(day * MICROSECONDS_A_DAY),
        event_id=pl.lit(f"heartbeat-{iso(day)}"),
        complete_through=pl.col("day"),
    )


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
