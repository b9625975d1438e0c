"""Debezium's change envelopes, read as census rows through the census's mapping."""

import base64
import json
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

import polars as pl

from monitor import dates, facts
from monitor.errors import InputError
from monitor.readers.batch import Batch, Reject
from monitor.readers.census.calendar import DATES
from monitor.readers.census.changes import vanishing
from monitor.readers.census.convert import Conversion
from monitor.readers.census.layout import Layout, layout_of
from monitor.settings.inputs import Inputs
from monitor.sheets.sheet import SCHEMA

_A_DAY = {
    "io.debezium.time.Date": 1,
    "org.apache.kafka.connect.data.Date": 1,
    "io.debezium.time.Timestamp": 86_400 * 10**3,
    "org.apache.kafka.connect.data.Timestamp": 86_400 * 10**3,
    "io.debezium.time.MicroTimestamp": 86_400 * 10**6,
    "io.debezium.time.NanoTimestamp": 86_400 * 10**9,
}
# Where a change stands in the source's log, for PostgreSQL, MySQL, SQL Server and Oracle.
_POSITION = ["lsn", "file", "pos", "row", "commit_lsn", "change_lsn", "event_serial_no", "scn"]
_FIRST_DAY, _LAST_DAY = dates.to_day(dates.EARLIEST), dates.to_day(date(2100, 1, 1))
_ROWS = pl.Schema(
    {**SCHEMA, "recorded_at": pl.Int64(), "position": pl.String(), "deleted": pl.Boolean()}
)


@dataclass(frozen=True)
class Envelope:
    where: str
    text: bytes
    payload: dict[str, Any]
    schema: object

    @classmethod
    def parse(cls, text: bytes, where: str) -> "Envelope | None":
        """None if the text is not an envelope."""
        try:
            message = json.loads(text)
            payload = message.get("payload", message)
            is_change = "op" in payload and ("after" in payload or "before" in payload)
        except (ValueError, AttributeError, TypeError, RecursionError):
            return None
        return (
            cls(where, text, payload, message.get("schema"))
            if is_change and isinstance(payload, dict)
            else None
        )

    @property
    def row(self) -> dict[str, Any]:
        operation = self.payload["op"]
        if operation not in ("c", "r", "u", "d"):
            raise InputError("op: should be c, r, u or d")
        row = self.payload.get("before" if operation == "d" else "after")
        if not isinstance(row, dict):
            raise InputError("it holds no row; a delete needs REPLICA IDENTITY FULL")
        return row


def read_envelopes(envelopes: list[Envelope], inputs: Inputs) -> Batch:
    batch = Batch()
    tables: dict[tuple[str, ...], tuple[Layout, list[tuple[Any, ...]]]] = {}
    for index, envelope in enumerate(envelopes):
        try:
            names = tuple(envelope.row)
            if names not in tables:
                tables[names] = layout_of(list(names), inputs.census), []
            layout, rows = tables[names]
            rows.append((index, _cells(envelope, layout), None, *_stamp(envelope.payload)))
        except InputError as error:
            batch.rejects.append(Reject.of(envelope.where, str(error), envelope.text))
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError):
            batch.rejects.append(
                Reject.of(envelope.where, "is a malformed envelope", envelope.text)
            )
    for layout, rows in tables.values():
        changes = pl.DataFrame(rows, schema=_ROWS, orient="row")
        # One row must not change how another is read, and ages are exact if any has a fraction.
        exact = (
            pl.col("cells").list.get(layout.columns.get("entry_age", 0)).str.contains(r"\.0*[1-9]")
        )
        for (deleted, _), part in changes.group_by("deleted", exact, maintain_order=True):
            conversion = Conversion(part, layout, inputs, whole_file=False, point_is_decimal=True)
            found = conversion.facts(inputs.census.source, stamp=pl.col("position"))
            batch.facts = pl.concat([batch.facts, _as_deleted(found, layout) if deleted else found])
            hint = "; a delete needs REPLICA IDENTITY FULL" * bool(deleted)
            for index, why in conversion.table.select("line", "problem").drop_nulls().iter_rows():
                batch.rejects.append(
                    Reject.of(envelopes[index].where, why + hint, envelopes[index].text)
                )
    return batch


def _as_deleted(found: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """A deleted death is reversed. A deleted policy ends that day, and its past still counts."""
    if not layout.lists_policies:
        kept = {name: pl.col(name) for name in ("recorded_at", "event_id", "source", "life_id")}
        return facts.from_columns(found, type=pl.lit("death_reversed"), **kept)
    ending = (pl.col("listed") != "dead") & (pl.col("end_date") > facts.RECORDED_DAY).fill_null(
        True
    )
    return found.with_columns(
        pl.when(ending).then(value).otherwise(name).alias(name)
        for name, value in vanishing(facts.RECORDED_DAY).items()
    )


def _stamp(payload: dict[str, Any]) -> tuple[int, str, bool]:
    source = payload.get("source") or {}
    milliseconds = source.get("ts_ms") or payload.get("ts_ms")
    if type(milliseconds) is not int or not 0 < milliseconds < _LAST_DAY * 86_400_000:
        raise InputError("ts_ms: is required, in milliseconds")
    position = "".join(
        f"{source[name]!s:0>20}:" for name in _POSITION if source.get(name) is not None
    )
    return (
        milliseconds * 1000,
        position.encode("unicode_escape").decode()[-200:],
        payload["op"] == "d",
    )


def _cells(envelope: Envelope, layout: Layout) -> list[str]:
    schema = envelope.schema if isinstance(envelope.schema, dict) else {}
    columns: list[Any] = next(
        (f["fields"] for f in schema.get("fields", []) if f["field"] == "after"), []
    )
    types = {column["field"]: column for column in columns}
    date_fields = {layout.columns[name]: name for name in DATES if name in layout.columns}
    cells = []
    for index, (name, value) in enumerate(envelope.row.items()):
        kind = types.get(name, {})
        if value is None:
            value = ""
        elif type(value) is int and kind.get("name") in _A_DAY:
            value = dates.iso(value // _A_DAY[kind["name"]])
        elif type(value) is int and index in date_fields:
            value = _untyped_date(value, date_fields[index])
        elif kind.get("name") == "org.apache.kafka.connect.data.Decimal" and isinstance(value, str):
            value = _decimal(value, kind["parameters"]["scale"])
        elif isinstance(value, dict) and value.keys() == {"scale", "value"}:
            value = _decimal(value["value"], value["scale"])
        cells.append(value if isinstance(value, str) else json.dumps(value))
    "".join([*envelope.row, *cells]).encode()  # JSON lets half of a surrogate pair through
    return cells


def _untyped_date(value: int, field: str) -> str:
    """With no schema: days, milliseconds, microseconds or nanoseconds since 1970, or YYYYMMDD."""
    if 18000101 <= value <= 99991231 and value % 86_400_000:
        return str(value)
    units = [
        unit for unit in sorted(set(_A_DAY.values())) if _FIRST_DAY <= value // unit <= _LAST_DAY
    ]
    if abs(value) < 3_000_000:
        return str(dates.iso(value))
    # Near 1970 a finer unit fits too, and is believed only if it gives a midnight.
    if not units or any(value % finer == 0 for finer in units[1:]):
        raise InputError(f"{field}: its unit is unclear; send the envelope with its schema")
    return str(dates.iso(value // units[0]))


def _decimal(encoded: str, scale: object) -> str:
    unscaled = int.from_bytes(base64.b64decode(encoded, validate=True), signed=True)
    return str(Decimal(unscaled).scaleb(-int(str(scale))))
