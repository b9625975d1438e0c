"""The stored facts as the events that give them."""

from collections.abc import Iterator

import polars as pl

from monitor import dates, facts
from monitor.book.feeds import words_in
from monitor.service.store_reader import StoreReader


def event_lines(reader: StoreReader) -> Iterator[bytes]:
    unsaid = {word for word in reader.words() if word.kind == "deaths"}
    last = {word.source: word for word in sorted(unsaid) if word.day <= dates.today() + 1}
    for piece in reader.all_facts():
        unsaid.difference_update(words_in(piece))
        yield _text(piece)
    # Last, so that a service which is sent them judges nothing before it has every fact.
    # A feed may have spoken last by an extract with no deaths, which leaves no fact.
    extracts = (
        facts.spoken_for(word.day, word.source or None, "mortmon.extract")
        for word in last.values()
        if word in unsaid
    )
    yield _text(pl.concat([_heartbeats(reader), *extracts]))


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
