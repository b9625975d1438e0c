"""Labels for ages and periods, as people write them."""

import calendar
import re
from datetime import date, timedelta

from monitor.dates import EARLIEST, LATEST_AS_OF, to_day
from monitor.sheets.days import DateReader

NO_LIMIT = 150
Span = tuple[int, int]  # both ends included

_WHOLE = r"([0-9]{1,3})(?:[.,]0*)?"


def ages(label: str) -> Span | None:
    """65, 65-69, 65 to 69, 85+, 85 and over, <1 or under 1."""
    text = re.sub(r"aged?|years?", "", label.lower()).strip()
    if match := re.fullmatch(rf"{_WHOLE}(?:\s*(?:-|\u2013|to|_)\s*{_WHOLE})?", text):
        span = int(match[1]), int(match[2] or match[1])
    elif match := re.fullmatch(
        rf"{_WHOLE}\s*(?:\+|p|plus|(?:and|&|or)\s*(?:over|above|older))", text
    ):
        span = int(match[1]), NO_LIMIT
    elif match := re.fullmatch(rf"(?:<|under)\s*{_WHOLE}", text):
        span = 0, int(match[1]) - 1
    else:
        return None
    return span if span[0] <= span[1] <= NO_LIMIT else None


def period(year: str, month: str = "", week: str = "") -> Span | None:
    """2020, 2015-2019, 2020-03, Mar 2020, 2020-Q1, 2020-W09; or a year and month or ISO week."""
    year, month, week = (re.sub(r"[.,]0*$", "", part.strip()) for part in (year, month, week))
    text = f"{year}-W{week.upper().removeprefix('W')}" if year and week else week
    text = text or "-".join(filter(None, [year, month]))
    try:
        first, last = _period(text)
    except ValueError:
        return None
    return (to_day(first), to_day(last)) if EARLIEST <= first <= last <= LATEST_AS_OF else None


def _period(text: str) -> tuple[date, date]:
    if match := re.fullmatch(r"([0-9]{4})(?:\s*[-\u2013]\s*([0-9]{4}))?", text):
        return date(int(match[1]), 1, 1), date(int(match[2] or match[1]), 12, 31)
    if match := re.fullmatch(r"([0-9]{4})[- ]?[Ww]([0-9]{1,2})", text):
        monday = date.fromisocalendar(int(match[1]), int(match[2]), 1)
        return monday, monday + timedelta(6)
    if match := re.fullmatch(r"([0-9]{4})[- ]?[Qq]([1-4])", text):
        year, month = int(match[1]), int(match[2]) * 3
        return date(year, month - 2, 1), _month_end(year, month)
    if match := re.fullmatch(r"([0-9]{4})[-/ M]?(\w{1,9}?)(?:-01(?: 00:00:00)?)?", text):
        spelling = f"{match[1]}-{match[2]}-1"
    elif match := re.fullmatch(r"(\w{1,9})[-/ .]+([0-9]{4})", text):
        spelling = f"{match[2]}-{match[1]}-1"
    else:
        raise ValueError(text)
    for year, month, _ in DateReader([spelling]).dates.values():
        return date(year, month, 1), _month_end(year, month)
    raise ValueError(text)


def _month_end(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])
