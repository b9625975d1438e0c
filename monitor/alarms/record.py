"""What has been announced and decided."""

from collections.abc import Iterable

from monitor.cohort_keys import CohortId, cohort_id, cohort_name
from monitor.dates import parse_date, to_day
from monitor.results.evidence import Restart
from monitor.results.reading import Json
from monitor.results.signals import Restarts

OPEN = ("raised", "acknowledged")
_RESTARTING = ("restarted", "rebased")


class Record:
    """Built from the stored messages alone, so every worker and restart has the same one."""

    def __init__(self, messages: Iterable[Json] = ()) -> None:
        # The latest message about each cohort's detector, and about each feed.
        self.alarms: dict[tuple[CohortId, str], Json] = {}
        self.feeds: dict[str | None, Json] = {}
        self.restarts: Restarts = {}
        self.capital: Json | None = None
        # The kind of each alarm or request that no capital result has followed yet, by id.
        self.awaiting_capital: dict[str, str] = {}
        # Goes up with every message of any kind, so that others know when to look in the store.
        self.heard = 0
        for message in messages:
            self.add(message)

    def add(self, message: Json) -> None:
        self.heard += 1
        # Containers are replaced, never changed, since other threads read them.
        if message["kind"] == "alarm":
            self._add_alarm(message)
        elif message["kind"] == "stale_feed":
            self.feeds = self.feeds | {message["source"]: message}
        elif message["kind"] == "capital_request":
            self.awaiting_capital = self.awaiting_capital | {message["id"]: "request"}
        elif message["kind"] == "capital":
            answered = set(message["follows"])
            self.capital = message
            self.awaiting_capital = {
                id_: kind for id_, kind in self.awaiting_capital.items() if id_ not in answered
            }

    def last(self, key: dict[str, str], detector: str) -> Json:
        return self.alarms.get((cohort_id(key), detector), {"state": None, "episode": 0})

    def _add_alarm(self, message: Json) -> None:
        cohort, last = (
            cohort_id(message["cohort"]),
            self.last(message["cohort"], message["detector"]),
        )
        # Two workers can act on one alarm at once. The first to close it stands.
        closed = message["episode"] == last["episode"] and last["state"] not in OPEN
        if closed or message["episode"] < last["episode"]:
            return
        self.alarms = self.alarms | {(cohort, message["detector"]): message}
        if message["state"] in ("raised", "withdrawn"):
            self.awaiting_capital = self.awaiting_capital | {message["id"]: "alarm"}
        if message["state"] in _RESTARTING:
            day = to_day(parse_date(message["as_of"]))
            restart = Restart(
                message["detector"], day, message.get("new_level"), message.get("cause")
            )
            self.restarts = {**self.restarts, cohort: (*self.restarts.get(cohort, ()), restart)}


def summary(message: Json) -> str:
    """One line for a log or a terminal."""
    if message["kind"] == "capital":
        adjusted = message["experience_adjusted"]["best_estimate"]
        return (
            f"capital at {message['as_of']} ({message['trigger']}): "
            f"best estimate {message['best_estimate']:,.0f}, {adjusted:,.0f} on experience; "
            f"SCR {message['standard']['scr']:,.0f}"
        )
    if message["kind"] == "stale_feed":
        return str(message["text"])
    head = f"{message['detector']} alarm {message['state']} for {cohort_name(message['cohort'])}"
    if message["state"] == "raised":
        return f"{head}: threshold reached on {message['date']}. {message['text']}"
    return f"{head}: {message['reason']}" if "reason" in message else head
