"""Facts: valid events as the rows of one table, and the rule for which of them stand.

Dates are days from 1970, `recorded_at` is microseconds from 1970, and `attributes` is a JSON
object of strings. `policy_id` is null on a death, so (life_id, policy_id) is the slot that
rival facts compete for.

A cell of grouped experience takes the place of a life, with one slot for its deaths and one for
its exposure, since they often come in separate files.

`listed` marks a fact made from a census row, and tells what the row said of the life: alive,
dead, unknown (no column for deaths), exit_undated, or vanished (from a later full extract).
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from monitor.dates import to_day, to_microseconds
from monitor.events import Event

# The ORDER of these columns is part of a stored format, in SQLite, on Kafka and in backups: see
# monitor/service/fact_lines.py. To add, move or drop one is to change that format.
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
        "escalation": pl.Float64,
        "payment_start_date": pl.Int32,
        "guarantee_end_date": pl.Int32,
        "contingent_on": pl.String,
        "survivor_share": pl.Float64,
        "listed": pl.String,
        "repeated_rows": pl.Int32,
        "conflicting_rows": pl.Int32,
        "age_from": pl.Int16,
        "age_to": pl.Int16,
        "period_start": pl.Int32,
        "period_end": pl.Int32,
        "deaths": pl.Float64,
        "exposure": pl.Float64,
        "exposure_type": pl.String,
    }
)
SLOT = ["life_id", "policy_id"]
NO_FACTS = pl.DataFrame(schema=SCHEMA)

_DATES = [
    *("birth_date", "start_date", "end_date", "date_of_death"),
    *("complete_through", "period_start", "period_end"),
    *("payment_start_date", "guarantee_end_date"),
]
_FROM_CENSUS = ["listed", "repeated_rows", "conflicting_rows"]
_CELL = ["source", "sex", "age_from", "age_to", "period_start", "period_end", "attributes"]
# Content breaks the tie that a reused event_id leaves, so that arrival order never does.
_PRECEDENCE = list(dict.fromkeys(["recorded_at", "event_id", *SCHEMA]))


def standing(facts: pl.DataFrame) -> pl.DataFrame:
    """The latest fact in each slot. Of two equal facts, the later row."""
    facts = facts.filter(pl.col("life_id").is_not_null())
    contested = may_repeat(facts[SLOT].hash_rows())
    if not contested.any():
        return facts
    rivals = facts.filter(contested).sort(_PRECEDENCE, maintain_order=True)
    return pl.concat([facts.filter(~contested), rivals.unique(SLOT, keep="last")])


def may_repeat(hashes: pl.Series) -> pl.Series:
    """Whether each comes more than once. Two rows of one hash only go the slow way."""
    ordered = np.sort(hashes.to_numpy())
    return hashes.is_in(pl.Series(ordered[1:][ordered[1:] == ordered[:-1]]).implode())


def effective_deaths(facts: pl.DataFrame) -> pl.DataFrame:
    """The standing deaths, less any that a census gave and a later census has taken back."""
    deaths = facts.filter(facts["type"] == "death")
    if not deaths["listed"].count():
        return deaths
    listings = facts["type", "life_id", "listed", "recorded_at", "event_id"]
    listings = listings.filter(pl.col("type") == "policy", pl.col("listed").is_not_null())
    doubtful = deaths.filter(listed="dead").join(listings.filter(listed="dead"), "life_id", "anti")
    if doubtful.is_empty():
        return deaths
    # Debezium's changes can share a time, and then their place in the log, which starts their id,
    # orders them. Rows of one file have no order, and the death stands.
    place = pl.col("event_id").str.extract("^(.*):").fill_null("")
    denials = listings.filter(pl.col("listed") != "unknown")
    denials = denials.select("life_id", denied="recorded_at", denied_place=place)
    same_time = pl.col("denied") == pl.col("recorded_at")
    later = (pl.col("denied") > pl.col("recorded_at")) | (
        same_time & (pl.col("denied_place") > place)
    )
    reversed_ = doubtful.join(denials, "life_id").filter(later)
    return deaths.join(reversed_, "life_id", "anti")


def from_events(events: Iterable[Event]) -> pl.DataFrame:
    by_type: dict[str, list[dict[str, Any]]] = {}
    for event in events:
        by_type.setdefault(event.type, []).append(event.__dict__)
    return pl.concat([NO_FACTS, *(_of_one_type(kind, rows) for kind, rows in by_type.items())])


def from_columns(rows: pl.DataFrame, **columns: pl.Expr) -> pl.DataFrame:
    """Facts from the given expressions over `rows`; every other column is null."""
    return rows.with_columns(
        columns.get(name, pl.lit(None)).cast(kind).alias(name) for name, kind in SCHEMA.items()
    ).select(SCHEMA.names())


def from_cells(cells: pl.DataFrame) -> pl.DataFrame:
    """Experience facts from rows with the columns of the event."""
    cells = cells.with_columns(age_to=pl.coalesce("age_to", "age_from"))
    shared = {name: pl.col(name) for name in ("recorded_at", "event_id", *_CELL)} | {
        "type": pl.lit("experience"),
        # No real id holds a control character.
        "life_id": pl.concat_str(pl.col(_CELL).cast(pl.String).fill_null(""), separator="\x1f"),
    }
    halves = {
        "deaths": {},
        "exposure": {"exposure_type": pl.col("exposure_type").fill_null("central")},
    }
    return pl.concat(
        from_columns(
            cells.filter(pl.col(half).is_not_null()),
            policy_id=pl.lit(half),
            **{half: pl.col(half)} | shared | more,
        )
        for half, more in halves.items()
    )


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


def to_event_lines(facts: pl.DataFrame) -> pl.Series:
    """Each fact as the event that gives it."""
    spelt = facts.with_columns(
        pl.col(_DATES).cast(pl.Date).cast(pl.String),
        pl.col("recorded_at").cast(pl.Datetime("us")).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"),
        pl.when(pl.col("type") != "experience").then(pl.col(SLOT)),
    ).rename({name: f"mortmon_{name}" for name in _FROM_CENSUS})
    fields = _json_object([name for name in spelt.columns if name != "attributes"])
    fields = fields.str.strip_suffix("}")
    attributes = pl.lit(',"attributes":') + pl.col("attributes")
    return spelt.select(fields + attributes.fill_null("") + "}").to_series()


def _json_object(columns: list[str]) -> pl.Expr:
    # Quotes inside a value are escaped, so the pattern can only match a whole null field.
    return pl.struct(columns).struct.json_encode().str.replace_all(r',"[a-z_]+":null', "")


def _of_one_type(kind: str, events: list[dict[str, Any]]) -> pl.DataFrame:
    def column(field: str) -> pl.Series:
        name, values = field.removeprefix("mortmon_"), [event[field] for event in events]
        if name in _DATES:
            values = [value and to_day(value) for value in values]
        elif name == "recorded_at":
            values = [*map(to_microseconds, values)]
        elif name == "attributes":
            values = [*map(attributes_text, values)]
        return pl.Series(name, values, SCHEMA[name])

    rows = pl.DataFrame([*map(column, events[0])])
    if kind == "experience":
        return from_cells(rows)
    columns = {name: pl.col(name) for name in rows.columns}
    if kind != "heartbeat":
        columns["life_id"] = pl.coalesce("life_id", "policy_id")
    if kind == "policy":
        columns["annual_amount"] = pl.col("annual_amount").fill_null(1.0)
    if kind in ("death", "death_reversed"):
        del columns["policy_id"]
    return from_columns(rows, **columns)
