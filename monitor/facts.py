"""Facts: valid events as the rows of one table, and the rule for which of them stand.

Dates are days from 1970, `recorded_at` is microseconds from 1970, and `attributes` is a JSON
object of strings. `policy_id` is null on a death, so (life_id, policy_id) is the slot that
rival facts compete for. The text form of a row is stored, in SQLite and on Kafka.
"""

import json
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import polars as pl

from monitor.dates import to_day, to_microseconds
from monitor.events import Death, Event, Heartbeat, Policy, PolicyVoided

SCHEMA = pl.Schema(
    {
        "type": pl.String,
        "recorded_at": pl.Int64,
        "event_id": pl.String,
        "source": pl.String,
        "life_id": pl.String,
        "policy_id": pl.String,
        "birth_date": pl.Int32,
        "sex": pl.String,
        "start_date": pl.Int32,
        "end_date": pl.Int32,
        "annual_amount": pl.Float64,
        "attributes": pl.String,
        "date_of_death": pl.Int32,
        "cause": pl.String,
        "complete_through": pl.Int32,
    }
)
SLOT = ["life_id", "policy_id"]
NO_FACTS = pl.DataFrame(schema=SCHEMA)

_DATES = ["birth_date", "start_date", "end_date", "date_of_death", "complete_through"]
# Content breaks the tie that a reused event_id leaves, so that arrival order never does.
_PRECEDENCE = list(dict.fromkeys(["recorded_at", "event_id", *SCHEMA]))


def standing(facts: pl.DataFrame) -> pl.DataFrame:
    """The latest fact in each slot. Of two equal facts, the later row."""
    facts = facts.filter(pl.col("life_id").is_not_null())
    # A hash finds rivals fast; a collision only sends a fact the slow way.
    contested = facts.select(pl.struct(SLOT).hash().is_duplicated()).to_series()
    if not contested.any():
        return facts
    rivals = facts.filter(contested).sort(_PRECEDENCE, maintain_order=True)
    return pl.concat([facts.filter(~contested), rivals.unique(SLOT, keep="last")])


def from_events(events: Iterable[Event]) -> pl.DataFrame:
    rows = [_row(event) for event in events]
    if not rows:
        return NO_FACTS
    return pl.DataFrame(dict(zip(SCHEMA, zip(*rows, strict=True), strict=True)), schema=SCHEMA)


def from_columns(rows: pl.DataFrame, **columns: pl.Expr) -> pl.DataFrame:
    """Facts from the given expressions over `rows`; every other column is null."""
    return rows.with_columns(
        columns.get(name, pl.lit(None)).cast(kind).alias(name) for name, kind in SCHEMA.items()
    ).select(SCHEMA.names())


def attributes_text(attributes: Mapping[str, Any] | None) -> str | None:
    """One spelling for each meaning, so that 7 and "7" fall in one cohort. Blanks are left out."""
    if not attributes:
        return None
    texts = {
        name: value if isinstance(value, str) else json.dumps(value, sort_keys=True)
        for name, value in sorted(attributes.items())
        if value is not None and value != ""
    }
    return json.dumps(texts, separators=(",", ":"), ensure_ascii=False) if texts else None


def to_text(facts: pl.DataFrame) -> pl.Series:
    """The stored form of each fact: one line of JSON."""
    return facts.select(_json_object(SCHEMA.names())).to_series()


def from_text(lines: bytes) -> pl.DataFrame:
    return pl.read_ndjson(lines, schema=SCHEMA) if lines else NO_FACTS


def to_event_lines(facts: pl.DataFrame) -> pl.Series:
    """Each fact as the event that gives it."""
    spelt = facts.with_columns(
        pl.col(_DATES).cast(pl.Date).cast(pl.String),
        pl.col("recorded_at").cast(pl.Datetime("us")).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"),
    )
    fields = _json_object([name for name in SCHEMA if name != "attributes"]).str.strip_suffix("}")
    attributes = pl.lit(',"attributes":') + pl.col("attributes")
    return spelt.select(fields + attributes.fill_null("") + "}").to_series()


def _json_object(columns: list[str]) -> pl.Expr:
    # Quotes inside a value are escaped, so the pattern can only match a whole null field.
    return pl.struct(columns).struct.json_encode().str.replace_all(r',"[a-z_]+":null', "")


def _day(value: date | None) -> int | None:
    return None if value is None else to_day(value)


def _row(event: Event) -> tuple[object, ...]:
    head = (event.type, to_microseconds(event.recorded_at), event.event_id, event.source)
    if isinstance(event, Heartbeat):
        return (*head, *[None] * 10, to_day(event.complete_through))
    life_id = event.life_id or event.policy_id
    if isinstance(event, Policy):
        return (
            *head,
            life_id,
            event.policy_id,
            to_day(event.birth_date),
            event.sex,
            to_day(event.start_date),
            _day(event.end_date),
            1.0 if event.annual_amount is None else event.annual_amount,
            attributes_text(event.attributes),
            *[None] * 3,
        )
    if isinstance(event, Death):
        return (*head, life_id, *[None] * 7, to_day(event.date_of_death), event.cause, None)
    policy_id = event.policy_id if isinstance(event, PolicyVoided) else None
    return (*head, life_id, policy_id, *[None] * 9)
