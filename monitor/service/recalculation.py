"""When capital is recalculated, and the messages that keep each result with its inputs."""

from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count, takewhile

from monitor.alarms.record import Record
from monitor.errors import InputError
from monitor.identity import stable_id
from monitor.results.reading import Json, Reading
from monitor.results.status import valuation_inputs
from monitor.service.store import Store
from monitor.settings import Settings
from monitor.valuation.inputs import Inputs, inputs_id
from monitor.valuation.result import capital, change_since

# Messages of this kind hold birth dates, and go to no topic.
INPUTS = "capital_inputs"
_PART_LENGTH = 600_000


@dataclass(frozen=True)
class Due:
    trigger: str
    # The ids of the alarms and requests that the result will answer.
    follows: list[str]


def due(record: Record, reading: Reading, after_load: bool) -> Due | None:
    """Everything that is owed is answered by one result, so bursts coalesce."""
    settings, last, waiting = reading.settings, record.capital, record.awaiting_capital
    if reading.as_of is None:
        return None
    moved = (
        {}
        if last is None
        else _moved(last["watched"], _watched(reading), settings.service.material_change)
    )
    triggers = {
        "alarm": "alarm" in waiting.values(),
        "request": bool(waiting),
        "start": last is None or last["settings_fingerprint"] != settings.fingerprint,
        "posterior": moved.get("posterior"),
        "book": moved.get("lives") or moved.get("expected_amount"),
        "load": after_load,
        "schedule": last and capital_age(last) >= settings.service.capital_every_seconds,
    }
    return next((Due(name, list(waiting)) for name, is_due in triggers.items() if is_due), None)


def recalculate(store: Store, record: Record, reading: Reading, owed: Due) -> list[Json]:
    """The inputs, unless they are stored already, and then the result."""
    settings, last, inputs = reading.settings, record.capital, valuation_inputs(reading)
    encoded, result = inputs.encode(), capital(inputs, settings, settings.capital.internal)
    identity, change = inputs_id(encoded), None
    before = stored_inputs(store, last["inputs_id"]) if last else None
    if last and before:
        change = {"since": last["id"], **change_since(last, before, result, inputs, settings)}
    body = {
        "trigger": owed.trigger,
        "follows": owed.follows,
        "settings_fingerprint": settings.fingerprint,
        "inputs_id": identity,
        **result,
        "change": change,
        "watched": _watched(reading),
        "computed_at": datetime.now(UTC).isoformat(timespec="milliseconds"),
    }
    is_stored = last and before and last["inputs_id"] == identity
    firsts = () if is_stored else range(0, len(encoded), _PART_LENGTH)
    parts = [
        {"kind": INPUTS, "id": _part_id(identity, n), "text": encoded[first : first + _PART_LENGTH]}
        for n, first in enumerate(firsts)
    ]
    return [*parts, {"kind": "capital", "id": stable_id(body), **body}]


def rerun(store: Store, settings: Settings, result_id: str) -> Json:
    with store.snapshot() as reader:
        stored = reader.message(result_id)
    if stored is None or stored["kind"] != "capital":
        raise InputError(f"no capital result has the id {result_id}")
    if stored["settings_fingerprint"] != settings.fingerprint:
        raise InputError(
            "that result was made under other settings, "
            f"with the fingerprint {stored['settings_fingerprint']}"
        )
    if (inputs := stored_inputs(store, stored["inputs_id"])) is None:
        raise InputError("that result's inputs have expired; see service.keep_inputs_days")
    again = capital(inputs, settings, settings.capital.internal)
    return {"id": result_id, "same": _agree(again, stored), "capital": again}


def _agree(again: object, stored: object) -> bool:
    """A result from an earlier release lacks the fields that have been added since."""
    if isinstance(again, dict) and isinstance(stored, dict):
        return all(_agree(again[name], stored[name]) for name in again.keys() & stored.keys())
    return again == stored


def stored_inputs(store: Store, identity: str) -> Inputs | None:
    parts: list[str] = []
    with store.snapshot() as reader:
        while part := reader.message(_part_id(identity, len(parts))):
            parts.append(part["text"])
    return Inputs.decode("".join(parts)) if parts else None


def expired_inputs(store: Store, keep_days: int) -> list[str]:
    """The ids of the messages that only older results rest on. The last result's always stay."""
    ids: list[str] = []
    with store.snapshot() as reader:
        ages = {m["inputs_id"]: capital_age(m) for m in reader.each_message(["capital"])}
        youngest = min(ages.values(), default=0)
        for identity, age in ages.items():
            if age > max(keep_days * 86_400, youngest):
                ids += takewhile(reader.sequence_of, (_part_id(identity, n) for n in count()))
    return ids


def capital_age(message: Json) -> float:
    return (datetime.now(UTC) - datetime.fromisoformat(message["computed_at"])).total_seconds()


def _part_id(identity: str, part: int) -> str:
    return f"{identity}-{part}"


def _watched(reading: Reading) -> dict[str, float]:
    """Cheap measures of what capital rests on."""
    whole = reading.cohorts[0]
    daily_amount = float(whole.series.seen.unscaled_amount[-1:].sum())
    return {
        "posterior": whole.posterior.mean,
        "lives": whole.lives,
        "expected_amount": daily_amount,
    }


def _moved(then: dict[str, float], now: dict[str, float], share: float) -> dict[str, bool]:
    return {name: abs(now[name] - then[name]) > share * then[name] for name in now}
