"""The stored facts as the events that give them."""

from collections.abc import Iterator

import polars as pl

from monitor import dates, facts
from monitor.service.store_reader import StoreReader


def event_lines(reader: StoreReader) -> Iterator[bytes]:
    for piece in reader.all_facts():
        yield _text(piece)
    # Last, so that a service which is sent them judges nothing before it has every fact.
    yield _text(_heartbeats(reader))


def _heartbeats(reader: StoreReader) -> pl.DataFrame:
    """Only the day of a heartbeat is stored, so each is given as recorded on that day."""
    days = [(word.source, word.day) for word in reader.words() if word.kind == "heartbeat"]
    return facts.from_columns(
        pl.DataFrame(days, {"source": pl.String, "day": pl.Int64}, orient="row"),
        type=pl.lit("heartbeat"),
        event_id="heartbeat-" + pl.col("day").cast(pl.String),
        recorded_at=pl.col("day") * dates.MICROSECONDS_A_DAY,
        source=pl.col("source"),
        complete_through=pl.col("day"),
    )


def _text(rows: pl.DataFrame) -> bytes:
    return str((facts.to_event_lines(rows) + "\n").str.join("").item()).encode()
