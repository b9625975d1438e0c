"""All that a page or a report shows, and the order in which cohorts and alarms come."""

from dataclasses import dataclass, field
from functools import cached_property
from urllib.parse import quote

from monitor.alarms.record import OPEN, Record
from monitor.cohort_keys import cohort_id, cohort_name
from monitor.report.markup import Markup, tag
from monitor.report.words import cohort_title
from monitor.results.evidence import Watch
from monitor.results.reading import CohortReading, Json, Reading


@dataclass(frozen=True)
class Cohort:
    reading: CohortReading
    status: Json

    @property
    def name(self) -> str:
        return cohort_name(self.reading.key)

    @property
    def alarmed(self) -> list[str]:
        return [name for name, found in self.status["detectors"].items() if found["first_alarm"]]

    @property
    def nearest(self) -> tuple[bool, float, str]:
        """The detector nearest to alarm: whether it has alarmed, value over threshold, and name.

        An alarm stands even when the value has fallen back.
        """
        detectors = (
            (bool(found["first_alarm"]), found["value"] / found["threshold"], name)
            for name, found in self.status["detectors"].items()
        )
        return max(detectors, key=lambda each: each[:2], default=(False, 0.0, ""))


@dataclass(frozen=True)
class Alarm:
    key: dict[str, str]
    detector: str
    # The status's account of the detector, if that shows the alarm.
    found: Json | None
    # The service's latest message about it, if it is open.
    message: Json | None

    @property
    def acknowledged(self) -> bool:
        return self.message is not None and self.message["state"] == "acknowledged"


@dataclass(frozen=True)
class View:
    reading: Reading
    status: Json  # of that reading
    # Earlier capital results, oldest first.
    capital: list[Json]
    # A service's. A report has neither, and so holds no one's name or note.
    record: Record | None = None
    trail: list[Json] = field(default_factory=list)

    @property
    def live(self) -> bool:
        return self.record is not None

    @property
    def whole(self) -> Json:
        return dict(self.status["cohorts"][0])

    @cached_property
    def silent_feeds(self) -> dict[str | None, str]:
        """Those that only the calendar shows to be stale. A status knows event time alone."""
        told = {feed["source"] for feed in self.status["feeds"] if not feed["stale"]}
        on_record = self.record.feeds if self.record else {}
        return {
            source: last["text"]
            for source, last in on_record.items()
            if last["state"] == "stale" and source in told
        }

    @property
    def watch(self) -> Watch:
        return self.reading.watch

    @cached_property
    def ranked(self) -> list[Cohort]:
        if self.reading.as_of is None:
            return []
        cohorts = map(Cohort, self.reading.cohorts, self.status["cohorts"])
        return sorted(cohorts, key=lambda cohort: cohort.nearest[:2], reverse=True)

    @cached_property
    def alarms(self) -> list[Alarm]:
        """The status and the record differ during a load, and while a feed lags. Both count."""
        on_record = self.record.alarms if self.record else {}
        still_open = {about: last for about, last in on_record.items() if last["state"] in OPEN}
        shown = [
            Alarm(key, name, cohort.status["detectors"][name], still_open.pop(about, None))
            for cohort in self.ranked
            for name in cohort.alarmed
            for key in [cohort.reading.key]
            for about in [(cohort_id(key), name)]
        ]
        return shown + [Alarm(m["cohort"], m["detector"], None, m) for m in still_open.values()]


def anchor(key: dict[str, str]) -> str:
    return f"cohort={quote(cohort_name(key), safe='')}"


def link(key: dict[str, str]) -> Markup:
    return tag("a", cohort_title(key), href=f"#{anchor(key)}")
