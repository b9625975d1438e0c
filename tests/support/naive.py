"""The counting rules, one life and one day at a time. It shares no code with the product."""

import math
from collections import defaultdict
from datetime import date, datetime, timedelta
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
    policies, deaths = defaultdict(dict), {}
    for event in sorted((e for e in events if e["type"] != "heartbeat"), key=_order):
        life = event.get("life_id", event.get("policy_id"))
        if event["type"] == "policy":
            policies[life].pop(event["policy_id"], None)  # keeps the latest last
            policies[life][event["policy_id"]] = event
        elif event["type"] == "policy_voided":
            policies[life].pop(event["policy_id"], None)
        elif event["type"] == "death":
            deaths[life] = event["date_of_death"]
        else:
            deaths.pop(life, None)
    return {life: list(held.values()) for life, held in policies.items() if held}, deaths


def cohorts(events, start, as_of, key_of, multiplier, detectors):
    """`key_of(latest policy, age, amount)` names a life's cohort on a day."""
    policies, deaths = standing(events)
    days = [start + timedelta(n) for n in range((as_of - start).days + 1)]
    ledger = defaultdict(lambda: defaultdict(lambda: [0, 0.0, 0.0, 0.0]))
    ledger[()].clear()
    for life, held in policies.items():
        latest = held[-1]
        for day in days:
            text = str(day)
            in_force = [p for p in held if p["start_date"] <= text <= p.get("end_date", "9")]
            if not in_force or text > deaths.get(life, "9"):
                continue
            amount = sum(p.get("annual_amount", 1) for p in in_force)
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
