"""The quick way in for policies and deaths that are plainly valid, a column at a time.

It only ever accepts: what it doubts goes to the models in monitor/events.py, which decide and
give the reason. A property test holds the two to the same facts.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, compress
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
import polars as pl
from msgspec.structs import astuple

from monitor import facts
from monitor.dates import DATE_PATTERN, EARLIEST, MICROSECONDS_A_DAY
from monitor.events import HIGHEST_ESCALATION, ID_PATTERN, LARGEST_AMOUNT, LONGEST_ID, Listing
from monitor.limits import DEEPEST_NESTING, LONGEST_RECORD

_MOMENT = (
    f"^{DATE_PATTERN}T([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9]"
    r"(\.[0-9]{1,9})?(Z|[+-]([01][0-9]|2[0-3]):[0-5][0-9])$"
)
_IDS = ["event_id", "source", "life_id", "policy_id", "contingent_on", "tranche"]
_Rows = Annotated[int, msgspec.Meta(ge=0, lt=2**31)] | None
_Share = Annotated[float, msgspec.Meta(ge=0, le=1)] | None
_Reported = Annotated[float, msgspec.Meta(ge=0)] | None
_Rise = Annotated[float, msgspec.Meta(ge=-HIGHEST_ESCALATION, le=HIGHEST_ESCALATION)]


class _Event(msgspec.Struct, tag_field="type", gc=False, kw_only=True):
    event_id: str | int
    recorded_at: str
    source: str | int | None = None
    life_id: str | int | None = None
    listed: Listing | None = msgspec.field(default=None, name="mortmon_listed")


class _Policy(_Event, tag="policy", kw_only=True):
    policy_id: str | int
    birth_date: str
    sex: Literal["M", "F"]
    start_date: str
    end_date: str | None = None
    annual_amount: Annotated[float, msgspec.Meta(ge=0, le=LARGEST_AMOUNT)] | None = None
    attributes: msgspec.Raw = msgspec.Raw(b"null")
    escalation: _Rise | None = None
    payment_start_date: str | None = None
    guarantee_end_date: str | None = None
    contingent_on: str | int | None = None
    survivor_share: _Share = None
    tranche: str | int | None = None
    amount_date: str | None = None
    effective_from: str | None = None
    observed_from: str | None = None
    spouse_share: _Share = None
    spouse_birth_date: str | None = None
    spouse_sex: Literal["M", "F"] | None = None
    repeated_rows: _Rows = msgspec.field(default=None, name="mortmon_repeated_rows")
    conflicting_rows: _Rows = msgspec.field(default=None, name="mortmon_conflicting_rows")
    repeated_amount: _Reported = msgspec.field(default=None, name="mortmon_repeated_amount")
    conflicting_amount: _Reported = msgspec.field(default=None, name="mortmon_conflicting_amount")
    lowest_amount: _Reported = msgspec.field(default=None, name="mortmon_lowest_amount")
    first_recorded: str | None = msgspec.field(default=None, name="mortmon_first_recorded")


class _Death(_Event, tag="death", kw_only=True):
    policy_id: str | int | None = None
    date_of_death: str
    cause: str | int | None = None
    notified_date: str | None = None


_decode = msgspec.json.Decoder(_Policy | _Death).decode
_KINDS = {type(None): 0, _Policy: 1, _Death: 2}


def read_plain(texts: Sequence[bytes]) -> tuple[pl.DataFrame, list[int]]:
    """The facts of the plain events, and the places of the other texts, in order."""
    events = _decoded(texts)
    kinds = np.fromiter(map(_KINDS.__getitem__, map(type, events)), np.int8, len(events))
    if max(map(len, texts), default=0) > 2 * DEEPEST_NESTING or not b"".join(texts).isascii():
        kinds[[not _is_modest(text) for text in texts]] = 0
    tables = [facts.NO_FACTS]
    for kind in (_KINDS[_Policy], _KINDS[_Death]):
        if (chosen := kinds == kind).any():
            table, is_plain = _facts_of(list(compress(events, chosen.tolist())))
            tables.append(table.filter(is_plain))
            kinds[chosen] *= is_plain.to_numpy()
    return pl.concat(tables), np.flatnonzero(kinds == 0).tolist()


def _decoded(texts: Sequence[bytes]) -> list[Any]:
    """None for each text that does not fit."""
    events: list[_Event | None] = []
    rest = iter(texts)
    while len(events) < len(texts):
        try:
            events.extend(map(_decode, rest))
        except (ValueError, RecursionError, msgspec.MsgspecError):
            events.append(None)
    return events


def _is_modest(text: bytes) -> bool:
    """msgspec has no limits, and does not check the encoding of the fields that it skips."""
    brackets = text.count(b"[") + text.count(b"{") if len(text) > 2 * DEEPEST_NESTING else 0
    is_utf8 = text.isascii() or "\ufffd" not in text.decode(errors="replace")
    return is_utf8 and len(text) <= LONGEST_RECORD and brackets < DEEPEST_NESTING


def _facts_of(events: list[_Event]) -> tuple[pl.DataFrame, pl.Series]:
    """`events` are of one kind."""
    names, values = events[0].__struct_fields__, list(chain.from_iterable(map(astuple, events)))
    rows = pl.DataFrame([_column(name, values[n :: len(names)]) for n, name in enumerate(names)])
    given = [name for name in rows.columns if rows[name].null_count() < len(rows)]
    days = [name for name in given if name in facts.DATES]
    moment = pl.col("recorded_at").str.to_datetime(
        "%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="us", time_zone="UTC", strict=False
    )
    columns = {name: pl.col(name) for name in given} | {
        "type": pl.lit(events[0].__struct_config__.tag),
        "life_id": pl.coalesce("life_id", "policy_id"),
        "recorded_at": pl.when(pl.col("recorded_at").str.contains(_MOMENT)).then(moment),
        **{name: pl.col(name).str.to_date("%Y-%m-%d", strict=False) for name in days},
    }
    if isinstance(events[0], _Policy):
        columns["annual_amount"] = pl.col("annual_amount").fill_null(1.0)
    else:
        columns.pop("policy_id", None)
    table = facts.from_columns(rows, **columns)
    spelt = [pl.col(name).str.contains(f"^{DATE_PATTERN}$") for name in days]
    for name in set(_IDS) & set(given):
        spelt += [pl.col(name).str.contains(ID_PATTERN), pl.col(name).str.len_bytes() <= LONGEST_ID]
    if "attributes" in given:
        spelt.append(pl.col("attributes") != "")
    is_spelt = rows.select(pl.all_horizontal(spelt).fill_null(True)).to_series()
    return table, is_spelt & _makes_sense(table, {name: rows[name].is_null() for name in days})


def _makes_sense(table: pl.DataFrame, left_out: dict[str, pl.Series]) -> pl.Series:
    # A year to spare at each end, so that no time zone can cross a limit.
    first, last = (pl.date(year, 1, 1).cast(pl.Int32) for year in (EARLIEST.year + 1, 9999))
    recorded = pl.col("recorded_at") // MICROSECONDS_A_DAY
    needed = [
        pl.col("life_id").is_not_null(),
        recorded.is_between(first, last),
        *(pl.lit(absent) | (pl.col(name) >= first) for name, absent in left_out.items()),
    ]
    faults = [
        pl.col("start_date") < pl.col("birth_date"),
        pl.col("end_date") < pl.col("start_date"),
        pl.col("contingent_on").is_null() & pl.col("survivor_share").is_not_null(),
        pl.col("contingent_on") == pl.col("life_id"),
        pl.col("contingent_on").is_not_null() & pl.col("guarantee_end_date").is_not_null(),
        pl.col("contingent_on").is_not_null() & (pl.col("spouse_share") > 0),
    ]
    sound = pl.all_horizontal(needed).fill_null(False) & ~pl.any_horizontal(faults).fill_null(False)
    return table.select(sound).to_series()


def _column(name: str, values: list[Any]) -> pl.Series:
    kind = pl.String if name in facts.DATES or name == "recorded_at" else facts.SCHEMA[name]
    if name == "attributes":
        values = list(map(_attributes_text, map(bytes, values)))
    if values[0] is None and values.count(None) == len(values):
        return pl.Series(name, [], kind).extend_constant(None, len(values))
    try:
        return pl.Series(name, values, kind)
    except (TypeError, OverflowError):  # ids given as numbers
        return pl.Series(name, [None if v is None else str(v) for v in values], kind)


@lru_cache(maxsize=4096)
def _attributes_text(raw: bytes) -> str | None:
    """Empty where there is doubt."""
    try:
        attributes = msgspec.json.decode(
            raw, type=dict[str, str | int | float | bool | None] | None
        )
    except msgspec.MsgspecError:
        return ""
    return facts.attributes_text(attributes)
