"""Alarms and stale feeds as Alertmanager's alerts, which lapse unless they are renewed."""

from datetime import UTC, datetime, timedelta

from monitor.cohort_keys import cohort_name
from monitor.delivery.outbox import subject_of
from monitor.delivery.wording import words_for
from monitor.results.reading import Json

# Often, since Alertmanager forgets its alerts when it restarts.
RENEW_SECONDS = 30.0
# Long, so that an outage of ours is not announced as the end of an alarm.
_LEASE = timedelta(hours=24)
_TEST_LEASE = timedelta(minutes=5)


def alerts_for(messages: list[Json], standing: dict[str, Json]) -> list[Json]:
    """Each alert as it is now, so that a late or repeated message cannot revive an old one."""
    alerts = {}
    for message in messages:
        labels, latest = _labels(message), standing.get(subject_of(message))
        if latest and _labels(latest) == labels:
            alert = _alert(labels, latest, _LEASE)
        else:
            alert = _alert(labels, message, timedelta(0))
        alerts[tuple(labels.items())] = alert
    return list(alerts.values())


def trial_alert(message: Json) -> Json:
    return _alert({"alertname": "MortmonTest"}, message, _TEST_LEASE)


def _labels(message: Json) -> dict[str, str]:
    if message["kind"] == "stale_feed":
        source = {"source": message["source"]} if message["source"] else {}
        return {"alertname": "MortmonStaleFeed", **source}
    return {
        "alertname": "MortmonAlarm",
        "cohort": cohort_name(message["cohort"]),
        "detector": message["detector"],
        "alarm_id": message["alarm_id"],
    }


def _alert(labels: dict[str, str], message: Json, lease: timedelta) -> Json:
    now, (title, paragraphs) = datetime.now(UTC), words_for(message, 0)
    return {
        "labels": labels | {"severity": "warning"},
        "annotations": {"summary": title, "description": "\n".join(paragraphs)},
        # Of two starts, Alertmanager keeps the earlier.
        "startsAt": now.isoformat(),
        "endsAt": (now + lease).isoformat(),
    }
