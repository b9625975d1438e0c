"""Alarms: those that stand, and what a service has on record."""

from monitor.report import words
from monitor.report.markup import Content, Markup, section, table, tag
from monitor.report.view import Alarm, View, link
from monitor.results.reading import Json

_STEPS_LISTED = 100


def alarm_list(view: View) -> Content:
    if not view.alarms:
        return None
    priced = bool(view.status["book"]["policies"])
    headings = ["Cohort", "Detector", "Reached", "Changed about", "Level since"]
    headings += ["Cost if it lasts"] * priced + ["State"] * view.live
    rows = (
        [link(alarm.key), alarm.detector, *_figures(alarm)[: 3 + priced]]
        + [_state(alarm)] * view.live
        for alarm in sorted(view.alarms, key=lambda alarm: alarm.acknowledged)
    )
    remark = "The level is mortality since the change, as a share of the basis."
    cost = " The cost is the rise in the best estimate. Alarms overlap, so do not add their costs."
    return section(
        "alarms", "Alarms", tag("p.muted", remark + cost * priced), table(headings, rows, words=4)
    )


def explained(view: View, alarm: Alarm) -> Markup:
    message = alarm.message or {}
    text = (
        alarm.found["alarm"]["text"]
        if alarm.found
        else f"Open on record, though the present figures do not show it. {message['text']}"
    )
    return tag(
        "div.explained",
        tag("p", tag("b", f"{alarm.detector}: "), text),
        tag("p.decision", f"Acknowledged {_who_and_why(message)}") if alarm.acknowledged else None,
        _state(alarm) if view.live and not alarm.acknowledged else None,
    )


def trail(view: View) -> Content:
    if not view.trail:
        return None
    latest = view.trail[::-1][:_STEPS_LISTED]
    rows = (
        [
            link(step["cohort"]),
            step["detector"],
            step["state"].capitalize(),
            words.day(step["as_of"]),
            tag("span.note", _who_and_why(step)),
        ]
        for step in latest
    )
    more = f" The latest {len(latest)} of {len(view.trail):,} are here." * (
        latest != view.trail[::-1]
    )
    return section(
        "trail",
        "Audit trail",
        tag("p.muted", f"Every step in every alarm's life, newest first.{more}"),
        table(["Cohort", "Detector", "Step", "As of", "When, who and why"], rows, words=5),
    )


def _figures(alarm: Alarm) -> list[str]:
    if alarm.found is None:
        return [words.day((alarm.message or {})["date"]), *[words.NOTHING] * 3]
    return [
        words.day(alarm.found["first_alarm"]),
        words.day(alarm.found["change_date"]),
        words.ratio(alarm.found["alarm"]["level"]),
        words.money(alarm.found["alarm"]["cost"], "+"),
    ]


def _state(alarm: Alarm) -> Markup:
    if alarm.message is None:
        return tag("span.badge", "Not raised yet", title="Alarms are raised on a settled book")
    if alarm.acknowledged:
        return tag("span.badge", "Acknowledged", title=_who_and_why(alarm.message))
    return tag(
        "button",
        "Acknowledge",
        type="button",
        data_alarm=alarm.message["alarm_id"],
        data_about=f"{alarm.detector}: {words.cohort_title(alarm.key)}",
    )


def _who_and_why(step: Json) -> str:
    parts = [
        words.moment(step["at"]),
        f" by {step['by']}" if step.get("by") else "",
        f", to {words.ratio(step['new_level'])}" if "new_level" in step else "",
        f": {why}" if (why := step.get("note") or step.get("reason")) else "",
    ]
    return "".join(parts)
