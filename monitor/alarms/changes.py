"""Messages that change an alarm's state: those that a reading calls for, and decisions."""

from collections.abc import Iterator
from datetime import UTC, datetime

from monitor.alarms.record import OPEN, Record
from monitor.cohort_keys import cohort_id
from monitor.dates import iso
from monitor.errors import InputError
from monitor.identity import stable_id
from monitor.results.explanation import explanations, level_since
from monitor.results.in_force import in_force
from monitor.results.reading import CohortReading, Json, Reading
from monitor.settings.detectors import Detector

DECISIONS = {"acknowledge": "acknowledged", "restart": "restarted", "rebase": "rebased"}


def called_for(record: Record, reading: Reading) -> list[Json]:
    """Messages that bring the record into line with a reading at the frontier."""
    if reading.as_of is None:
        return []
    return [*_withdrawals(record, reading), *_raises(record, reading)]


def decided(
    record: Record,
    reading: Reading,
    alarm_id: str,
    action: str,
    by: str | None,
    note: str | None,
    level: float | None,
) -> Json:
    last = next((alarm for alarm in record.alarms.values() if alarm["alarm_id"] == alarm_id), None)
    if last is None:
        raise InputError(f"no current alarm has the id {alarm_id}")
    if last["state"] not in OPEN or last["state"] == DECISIONS[action]:
        raise InputError(f"that alarm is {last['state']} already")
    if level is not None and action != "rebase":
        raise InputError("only rebase takes a level")
    message = _following(last, reading, DECISIONS[action]) | {"by": by, "note": note}
    if action == "acknowledge":
        return message
    cohort = next((c for c in reading.cohorts if c.key == last["cohort"]), None)
    found = cohort.signals.get(last["detector"]) if cohort else None
    if found is None or found.first_alarm is None:
        raise InputError(
            "the detector does not show that alarm at the frontier, so it cannot be restarted now"
        )
    return message | ({"new_level": level or level_since(found)} if action == "rebase" else {})


def _raises(record: Record, reading: Reading) -> Iterator[Json]:
    if not (alarms := list(_new_alarms(record, reading))):
        return
    explained = explanations(reading, in_force(reading), alarms)
    for (cohort, detector), explanation in zip(alarms, explained, strict=True):
        found, last = cohort.signals[detector.name], record.last(cohort.key, detector.name)
        yield _message(reading, cohort.key, detector.name, last["episode"] + 1, "raised") | {
            "date": iso(found.first_alarm),
            "change_date": iso(found.change),
            "rho": detector.rho,
            "cause": detector.cause,
            "threshold": found.threshold_at_alarm,
            "value": found.value,
            **_totals(cohort, detector),
            **explanation,
        }


def _totals(cohort: CohortReading, detector: Detector) -> Json:
    if not detector.cause:
        return {"deaths": cohort.deaths, "expected": cohort.expected}
    seen = cohort.watched_by(detector).seen
    return {"deaths": int(seen.deaths.sum()), "expected": float(seen.expected.sum())}


def _new_alarms(record: Record, reading: Reading) -> Iterator[tuple[CohortReading, Detector]]:
    # A feed that sends no heartbeats may have more to say of today.
    unfinished = reading.as_of if reading.book.reach.is_unfinished(reading.book.today) else None
    for cohort in reading.cohorts:
        restarts = record.restarts.get(cohort_id(cohort.key), ())
        for detector in reading.settings.detectors:
            found, last = cohort.signals[detector.name], record.last(cohort.key, detector.name)
            if found.first_alarm is None or last["state"] in OPEN:
                continue
            dealt_with = any(
                r.detector == detector.name and r.day >= found.first_alarm for r in restarts
            )
            if not (dealt_with or (detector.looks_down and found.first_alarm == unfinished)):
                yield cohort, detector


def _withdrawals(record: Record, reading: Reading) -> Iterator[Json]:
    standing = {
        (cohort_id(cohort.key), name)
        for cohort in reading.cohorts
        for name, found in cohort.signals.items()
        if found.first_alarm is not None
    }
    for about, last in record.alarms.items():
        if last["state"] not in OPEN or about in standing:
            continue
        if last["settings_fingerprint"] == reading.settings.fingerprint:
            # A lagging feed can pull the frontier back. That corrects nothing.
            if str(iso(reading.as_of)) < last["as_of"]:
                continue
            reason = "after late or corrected events, the detector never reaches the threshold"
        else:
            reason = "under the present settings and events, there is no such alarm"
        yield _following(last, reading, "withdrawn") | {"reason": reason}


def _following(last: Json, reading: Reading, state: str) -> Json:
    message = _message(reading, last["cohort"], last["detector"], last["episode"], state)
    return message | {"cause": last.get("cause"), "date": last["date"], "text": last["text"]}


def _message(
    reading: Reading, key: dict[str, str], detector: str, episode: int, state: str
) -> Json:
    alarm_id = stable_id(key, detector, episode)
    return {
        "kind": "alarm",
        "id": stable_id(alarm_id, state),
        "alarm_id": alarm_id,
        "state": state,
        "cohort": key,
        "detector": detector,
        "episode": episode,
        "as_of": iso(reading.as_of),
        "at": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings_fingerprint": reading.settings.fingerprint,
    }
