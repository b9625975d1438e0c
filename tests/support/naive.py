"""The counting rules, one life and one day at a time. It shares no code with the product."""

import math
from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from functools import cache

from pymort import MortXML


@cache
def _rates(sex):
    values = MortXML.from_id({"M": 826, "F": 825}[sex]).Tables[0].Values["vals"]
    return {age: q for age, q in values.items() if q < 1}


def table_q(sex, age):
    rates = _rates(sex)
    return rates[min(max(age, min(rates)), max(rates))]


def age_on(birth, day):
    return day.year - birth.year - ((day.month, day.day) < (birth.month, birth.day))


def _order(event):
    return datetime.fromisoformat(event["recorded_at"]), event["event_id"]


def standing(events):
    """Each life's policies as they now are, and the deaths that stand."""
    policies, deaths = histories_in(events)
    now = {
        life: [e for h in own.values() for e in applying(h, "9")] for life, own in policies.items()
    }
    return {life: held for life, held in now.items() if held}, deaths


def histories_in(events):
    """Each policy's events by life, in order of recording, and the deaths that stand."""
    policies, deaths = defaultdict(lambda: defaultdict(list)), {}
    distinct = {_order(event): event for event in events if event["type"] != "heartbeat"}
    for _, event in sorted(distinct.items()):
        life = event.get("life_id", event.get("policy_id"))
        if event["type"].startswith("policy"):
            policies[life][event["policy_id"]].append(event)
        elif event["type"] == "death":
            deaths[life] = event["date_of_death"]
        else:
            deaths.pop(life, None)
    return policies, deaths


def applying(history, day):
    """Of one policy's events: those that speak for the day, one for each tranche."""

    def rivals(event):
        tranche = event.get("tranche")
        return [
            e for e in history if None in (tranche, e.get("tranche")) or e.get("tranche") == tranche
        ]

    def since(event):
        return event.get("effective_from", "")

    def speaks(event):
        judged_on = max(day, min(map(since, rivals(event))))
        return [e for e in rivals(event) if since(e) <= judged_on][-1] is event

    return [event for event in history if event["type"] == "policy" and speaks(event)]


def in_money_of(policy, death, day, index=0.0, increase_day=None):
    recorded = str(datetime.fromisoformat(policy["recorded_at"]).astimezone(UTC).date())
    paid = policy.get("amount_date") or min(recorded, death or "9", policy.get("end_date", "9"))
    years = (day - date.fromisoformat(paid)).days / 365.25
    if increase_day:
        rises = [f"{year}-{increase_day}" for year in range(1990, 2060)]
        years = sum(rise <= str(day) for rise in rises) - sum(rise <= paid for rise in rises)
    return policy.get("annual_amount", 1) * (1 + policy.get("escalation", index)) ** years


def cohorts(events, start, as_of, key_of, multiplier, detectors, **amounts):
    """`key_of(latest policy, age, amount)` names a life's cohort on a day."""
    policies, deaths = histories_in(events)
    days = [start + timedelta(n) for n in range((as_of - start).days + 1)]
    ledger = defaultdict(lambda: defaultdict(lambda: [0, 0.0, 0.0, 0.0]))
    ledger[()].clear()
    for life, histories in policies.items():
        turns = sorted({""} | {e.get("effective_from", "") for h in histories.values() for e in h})
        on = {
            t: sorted((e for h in histories.values() for e in applying(h, t)), key=_order)
            for t in turns
        }
        if not (ever := sorted((e for held in on.values() for e in held), key=_order)):
            continue
        person = {name: ever[-1][name] for name in ("birth_date", "sex")}
        worth = {id(p): in_money_of(p, deaths.get(life), start, **amounts) for p in ever}
        for day in days:
            text = str(day)
            held = on[max(turn for turn in turns if turn <= text)]
            in_force = [
                p
                for p in held
                if max(p["start_date"], p.get("observed_from", ""))
                <= text
                <= p.get("end_date", "9")
            ]
            if not in_force or text > deaths.get(life, "9"):
                continue
            latest, amount = held[-1] | person, sum(worth[id(p)] for p in in_force)
            age = age_on(date.fromisoformat(latest["birth_date"]), day)
            hazard = multiplier * -math.log(1 - table_q(latest["sex"], age)) / 365.25
            died = text == deaths.get(life)
            for key in {(), tuple(sorted(key_of(latest, age, amount).items()))}:
                for index, value in enumerate([died, hazard, died * amount, hazard * amount]):
                    ledger[key][day][index] += value
    return {
        key: _summary([daily[d] for d in days], days, detectors) for key, daily in ledger.items()
    }


def _summary(rows, days, detectors):
    names = ["deaths", "expected", "deaths_amount", "expected_amount"]
    result = {name: sum(row[index] for row in rows) for index, name in enumerate(names)}
    result["detectors"] = {}
    for detector in detectors:
        rho, value, alarm = detector["rho"], detector.get("head_start", 0), None
        for day, (died, expected, *_) in zip(days, rows, strict=True):
            value = max(0, value + died * math.log(rho) - (rho - 1) * expected)
            if alarm is None and value >= detector["threshold"]:
                alarm = str(day)
        result["detectors"][detector["name"]] = {"value": float(value), "first_alarm": alarm}
    return result
