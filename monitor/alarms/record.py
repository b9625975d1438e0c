"""What has been announced, and what a new reading makes it necessary to announce."""

from collections.abc import Iterator

from monitor.dates import iso
from monitor.identity import stable_id
from monitor.results.reading import CohortReading, Json, Reading, cohort_name

# A cohort's key, in any order of its names, and a detector's name.
Subject = tuple[frozenset[tuple[str, str]], str]


def subject(key: dict[str, str], detector: str) -> Subject:
    return frozenset(key.items()), detector


class Record:
    """Built from the published messages alone, so every worker and restart has the same one."""

    def __init__(self) -> None:
        self.alarms: dict[Subject, Json] = {}
        self.capital: Json | None = None
        # The ids of alarm messages that no capital result has followed yet.
        self.awaiting_capital: list[str] = []

    def add(self, message: Json) -> None:
        # Containers are replaced, never changed, since other threads read them.
        if message["kind"] == "alarm":
            self.alarms = self.alarms | {subject(message["cohort"], message["detector"]): message}
            self.awaiting_capital = [*self.awaiting_capital, message["id"]]
        elif message["kind"] == "capital":
            answered = set(message["follows"])
            self.capital = message
            self.awaiting_capital = [id_ for id_ in self.awaiting_capital if id_ not in answered]

    def is_raised(self, key: dict[str, str], detector: str) -> bool:
        last = self.alarms.get(subject(key, detector))
        return last is not None and last["state"] == "raised"

    def changes(self, reading: Reading) -> list[Json]:
        """Messages that bring the record into line with a reading at the frontier."""
        if reading.as_of is None:
            return []
        return [*self._withdrawals(reading), *self._raises(reading)]

    def _raises(self, reading: Reading) -> Iterator[Json]:
        for cohort in reading.cohorts:
            for detector in reading.settings.detectors:
                crossed = cohort.draw_ups[detector.name].first_alarm is not None
                if crossed and not self.is_raised(cohort.key, detector.name):
                    last = self.alarms.get(subject(cohort.key, detector.name), {})
                    episode = last.get("episode", 0) + 1
                    yield _message(reading, cohort.key, detector.name, episode, "raised") | {
                        "rho": detector.rho,
                        "threshold": detector.cusum.threshold,
                        **_evidence(reading, cohort, detector.name),
                    }

    def _withdrawals(self, reading: Reading) -> Iterator[Json]:
        draw_ups = {
            subject(cohort.key, name): draw_up
            for cohort in reading.cohorts
            for name, draw_up in cohort.draw_ups.items()
        }
        for about, last in self.alarms.items():
            stands = about in draw_ups and draw_ups[about].first_alarm is not None
            if last["state"] != "raised" or stands:
                continue
            if last["settings_fingerprint"] == reading.settings.fingerprint:
                # A lagging feed can pull the frontier back. That corrects nothing.
                if str(iso(reading.as_of)) < last["as_of"]:
                    continue
                reason = "after late or corrected events, the CUSUM never reaches the threshold"
            else:
                reason = "under the present settings and events, there is no such alarm"
            yield _message(
                reading, last["cohort"], last["detector"], last["episode"], "withdrawn"
            ) | {"date": last["date"], "reason": reason}


def summary(message: Json) -> str:
    """One line for a log or a terminal."""
    if message["kind"] == "capital":
        adjusted = message["experience_adjusted"]["best_estimate"]
        return (
            f"capital at {message['as_of']} ({message['trigger']}): "
            f"best estimate {message['best_estimate']:,.0f}, {adjusted:,.0f} on experience; "
            f"SCR {message['standard']['scr']:,.0f}"
        )
    detail = message.get("reason") or (
        f"threshold reached on {message['date']}, change likeliest from {message['change_date']}"
    )
    cohort = cohort_name(message["cohort"])
    return f"{message['detector']} alarm {message['state']} for {cohort}: {detail}"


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
        "settings_fingerprint": reading.settings.fingerprint,
    }


def _evidence(reading: Reading, cohort: CohortReading, detector: str) -> Json:
    draw_up = cohort.draw_ups[detector]
    return {
        "date": reading.date_of(draw_up.first_alarm),
        "change_date": reading.date_of(draw_up.change),
        "value": draw_up.value,
        "deaths": cohort.deaths,
        "expected": cohort.expected,
    }
