"""Dates in any common spelling. The order of day and month is decided from all of them."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from monitor.dates import EARLIEST
from monitor.sheets.words import plain

ORDERS = ["ymd", "dmy", "mdy"]
_TIME = (
    r"(?i)(T|[\s:,]+)[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?"
    r"\s*([AP]M)?\s*(Z|UTC|GMT|[+-][0-9:]{2,5})?$"
)
_MONTH_NAMES = [
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa maer",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
]
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_PARTS = re.compile(r"([0-9]+)(?:st|nd|rd|th|er)?|([^\W\d_]+)", re.IGNORECASE)
_SERIAL = re.compile(r"-?[0-9]{1,5}([.,][0-9]+)?")
# Typing slips are rare. More rows than this in the other order mean a file that mixes orders.
_MOST_SLIPS = 0.02


class Spelt(NamedTuple):
    """A year under 100 was written with two digits, and its century is still open."""

    year: int
    month: int
    day: int


def without_time(texts: pl.Expr) -> pl.Expr:
    return texts.str.normalize("NFKC").str.replace(_TIME, "")


class DateReader:
    """Reads a set of texts together. Those that stay in doubt are in `undecided`."""

    def __init__(self, texts: Iterable[str], order: str | None = None) -> None:
        self.dates: dict[str, Spelt] = {}
        self.undecided: dict[str, list[str]] = {}
        self.order = order
        self.has_serials = False
        families: dict[str, dict[str, dict[str, Spelt]]] = {}
        for text in texts:
            family, readings = _readings(text)
            self.has_serials |= family == "serial" and bool(readings)
            if readings:
                families.setdefault(family, {})[text] = readings
        for family, members in families.items():
            self._settle(members, self._orders_for(family, members, order))

    def _orders_for(
        self, family: str, members: dict[str, dict[str, Spelt]], order: str | None
    ) -> list[str]:
        fits = {each: sum(each in readings for readings in members.values()) for each in ORDERS}
        nearly_all = [each for each in ORDERS if fits[each] >= len(members) * (1 - _MOST_SLIPS)]
        if family in ("fixed", "serial"):
            return ["ymd"]
        # Eight digits are YYYYMMDD wherever they can be.
        if family == "compact" and fits["ymd"] == max(fits.values()):
            return ["ymd"]
        if order:
            return [order]
        # Nobody writes 25.03.1950 month first.
        if family == "dotted" and fits["dmy"] == max(fits.values()):
            return ["dmy"]
        best = [each for each in nearly_all if fits[each] == max(fits.values())]
        if len(best) == 1:
            self.order = best[0]
        return best or ORDERS

    def _settle(self, members: dict[str, dict[str, Spelt]], orders: list[str]) -> None:
        for text, readings in members.items():
            possible = {each: readings[each] for each in orders if each in readings}
            if len(set(possible.values())) > 1:
                self.undecided[text] = list(possible)
            elif possible:
                self.dates[text] = next(iter(possible.values()))


def _readings(text: str) -> tuple[str, dict[str, Spelt]]:
    """The text's family of spellings, and what it means in each order that can read it."""
    if _SERIAL.fullmatch(text):
        return "serial", _serial(float(text.replace(",", ".")))
    if digits := re.fullmatch(r"([0-9]{6,8}|[0-9]{14})(?:\.0+|T[0-9]{6}Z?)?", text):
        packed = digits[1][:8].zfill(8 if len(digits[1]) > 6 else 6)
        last = len(packed) - 4
        splits = {
            "ymd": [packed[:last], packed[last:-2], packed[-2:]],
            "dmy": [packed[:2], packed[2:4], packed[4:]],
            "mdy": [packed[:2], packed[2:4], packed[4:]],
        }
        found = {order: _in_order(parts, order) for order, parts in splits.items()}
        return "compact" if last == 4 else "short", {o: s for o, s in found.items() if s}
    parts = [a or b for a, b in _PARTS.findall(_WEEKDAY.sub("", text)) if b not in ("de", "of")]
    parts = [part for part in parts if part not in ("年", "月", "日")]
    if len(parts) != 3:
        return "fixed", {}
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not (parts[0] + parts[1]).isdigit():
        order = "dmy" if parts[0].isdigit() else "mdy"
    else:
        found = {order: _in_order(parts, order) for order in ORDERS}
        family = "dotted" if "." in text else "long" if len(parts[2]) == 4 else "short"
        return family, {order: spelt for order, spelt in found.items() if spelt}
    spelt = _in_order(parts, order)
    return "fixed", {"ymd": spelt} if spelt else {}


def _in_order(parts: list[str], order: str) -> Spelt | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    name = plain(month)
    number = int(month) if month.isdecimal() else _MONTHS.get(name[:4], _MONTHS.get(name[:3], 0))
    if not (year + day).isdecimal() or len(year) not in (2, 4) or len(day) > 2 or number > 12:
        return None
    if len(year) == 4 and not (EARLIEST.year <= int(year) < 3000 or int(year) >= 4000):
        return None
    try:
        date(int(year) if len(year) == 4 else 2000 + int(year), number, int(day))
    except ValueError:
        return None
    return Spelt(int(year), number, int(day))


def _serial(number: float) -> dict[str, Spelt]:
    """Excel counts a 29 February 1900 that never was. Earlier dates count back from 1899-12-30."""
    days = int(number // 1)
    # A bare year is far likelier than a day in 1904 or 1905.
    if days in (0, 60) or EARLIEST.year <= days <= 2100 or days < -36_000:
        return {}
    day = date(1899, 12, 30) + timedelta(days + (0 < days < 60))
    return {"ymd": Spelt(day.year, day.month, day.day)}
