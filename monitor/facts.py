"""Facts: valid events as the rows of one table, and the rule for which of them stand.

Dates are days from 1970, `recorded_at` is microseconds from 1970, and `attributes` is a JSON
object of strings. Rival facts compete for a slot: a life's death, where `policy_id` is null, or one
tranche of a policy from one effective date. monitor/versions.py says on which days each applies.

A cell of grouped experience takes the place of a life, with one slot for its deaths and one for
its exposure, since they often come in separate files.

`listed` marks a fact made from a census row, and tells what the row said of the life: alive,
dead, unknown (no column for deaths), exit_undated, deferral_undated, or vanished (from a later
full extract).
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from monitor.dates import MICROSECONDS_A_DAY, to_day, to_microseconds
from monitor.events import Event, Extracted

# The ORDER of these columns is part of a stored format, in SQLite, on Kafka and in backups: see
# monitor/service/fact_lines.py. To add one is to change that format, and it must go at the end.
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
        "tranche": pl.String,
        "effective_from": pl.Int32,
        "observed_from": pl.Int32,
        "amount_date": pl.Int32,
        "spouse_share": pl.Float64,
        "spouse_birth_date": pl.Int32,
        "spouse_sex": pl.String,
        "notified_date": pl.Int32,
        "repeated_amount": pl.Float64,
        "conflicting_amount": pl.Float64,
        "lowest_amount": pl.Float64,
        "first_recorded": pl.Int32,
    }
)
POLICY = ["life_id", "policy_id"]
TRANCHE = [*POLICY, "tranche"]
SLOT = [*TRANCHE, "effective_from"]
# What a policy's fact keeps of those that it replaced, where that is less than its own amount or
# day of recording. Each is a minimum, so neither order nor repeats can change it.
INHERITED = ["lowest_amount", "first_recorded"]
RECORDED_DAY = (pl.col("recorded_at") // MICROSECONDS_A_DAY).cast(pl.Int32)
NO_FACTS = pl.DataFrame(schema=SCHEMA)

DATES = [
    *("birth_date", "start_date", "end_date", "date_of_death"),
    *("complete_through", "period_start", "period_end"),
    *("payment_start_date", "guarantee_end_date", "effective_from", "observed_from"),
    *("amount_date", "spouse_birth_date", "notified_date", "first_recorded"),
]
DROPPED_ROWS = ["repeated_rows", "conflicting_rows", "repeated_amount", "conflicting_amount"]
_OUR_OWN = ["listed", *DROPPED_ROWS, *INHERITED]
_CELL = ["source", "sex", "age_from", "age_to", "period_start", "period_end", "attributes"]
# Content breaks the tie that a reused event_id leaves, so that arrival order never does.
PRECEDENCE = [n for n in dict.fromkeys(["recorded_at", "event_id", *SCHEMA]) if n not in INHERITED]


def standing(facts: pl.DataFrame) -> pl.DataFrame:
    """The latest fact in each slot. Of two equal facts, the later row."""
    facts = facts.filter(pl.col("life_id").is_not_null())
    contested = may_repeat(slot_hashes(facts))
    if not contested.any():
        return facts
    rivals = facts.filter(contested).sort(PRECEDENCE, maintain_order=True)
    return pl.concat([facts.filter(~contested), _inheriting(rivals).unique(SLOT, keep="last")])


def _inheriting(rivals: pl.DataFrame) -> pl.DataFrame:
    amount = pl.col("annual_amount")
    lowest = pl.min_horizontal(amount, "lowest_amount").min().over(SLOT)
    first = pl.min_horizontal(RECORDED_DAY, "first_recorded").min().over(SLOT)
    is_policy = pl.col("type").str.starts_with("policy")
    return rivals.with_columns(
        lowest_amount=pl.when(lowest.ne_missing(amount)).then(lowest),
        first_recorded=pl.when(is_policy, first < RECORDED_DAY).then(first),
    )


def slot_hashes(facts: pl.DataFrame) -> pl.Series:
    return facts[[n for n in SLOT if n == "life_id" or facts[n].count()]].hash_rows()


def may_repeat(hashes: pl.Series) -> pl.Series:
    """Whether each comes more than once. Two rows of one hash only go the slow way."""
    ordered = hashes.sort()
    return hashes.is_in(ordered.filter(ordered == ordered.shift()).implode())


def from_events(events: Iterable[Event | Extracted]) -> pl.DataFrame:
    by_type: dict[str, list[dict[str, Any]]] = {}
    for event in events:
        by_type.setdefault(event.type, []).append(event.__dict__)
    return pl.concat([NO_FACTS, *(_of_one_type(kind, rows) for kind, rows in by_type.items())])


def from_columns(rows: pl.DataFrame, **columns: pl.Expr) -> pl.DataFrame:
    """Facts from the given expressions over `rows`; every other column is null."""
    return rows.with_columns(
        columns.get(name, pl.lit(None)).cast(kind).alias(name) for name, kind in SCHEMA.items()
    ).select(SCHEMA.names())


def spoken_for(day: int, source: str | None, kind: str, stamp: int | None = None) -> pl.DataFrame:
    """A heartbeat, or the `mortmon.extract` that stands for a death recorded on the day."""
    stamp = day * MICROSECONDS_A_DAY if stamp is None else stamp
    values = {"type": kind, "recorded_at": stamp, "event_id": f"{kind}-{stamp}", "source": source}
    columns = {name: pl.lit(value) for name, value in values.items()}
    return from_columns(pl.DataFrame({"day": [day]}), complete_through=pl.col("day"), **columns)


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
        pl.col(DATES).cast(pl.Date).cast(pl.String),
        pl.col("recorded_at").cast(pl.Datetime("us")).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"),
        pl.when(pl.col("type") != "experience").then(pl.col("life_id", "policy_id")),
    ).rename({name: f"mortmon_{name}" for name in _OUR_OWN})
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
        if name in DATES:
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
    if "life_id" in columns:
        columns["life_id"] = pl.coalesce("life_id", "policy_id")
    if kind == "policy":
        columns["annual_amount"] = pl.col("annual_amount").fill_null(1.0)
    if kind in ("death", "death_reversed"):
        del columns["policy_id"]
    return from_columns(rows, **columns)
