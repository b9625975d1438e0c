"""Days as integers, counted from 1970-01-01 as polars and numpy count them."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

DAYS_A_YEAR = 365.25
MICROSECONDS_A_DAY = 86_400_000_000
EARLIEST = date(1800, 1, 1)
# The ledger holds every day up to the as-of date, so that date needs a bound.
LATEST_AS_OF = date(2199, 12, 31)
DATE_PATTERN = "[0-9]{4}-[0-9]{2}-[0-9]{2}"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_ORDINAL = _EPOCH.toordinal()
_MICROSECOND = timedelta(microseconds=1)


def to_day(value: date) -> int:
    return value.toordinal() - _EPOCH_ORDINAL


def to_date(day: int) -> date:
    return date.fromordinal(day + _EPOCH_ORDINAL)


def iso(day: int | None) -> str | None:
    return None if day is None else to_date(day).isoformat()


def to_microseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def today() -> int:
    return to_day(datetime.now(UTC).date())


@lru_cache(maxsize=1 << 16)
def parse_date(text: str) -> date:
    """Read YYYY-MM-DD and nothing else. The error never repeats the text: it may be personal."""
    if not re.fullmatch(DATE_PATTERN, text):
        raise ValueError("should be a date written YYYY-MM-DD")
    try:
        value = date.fromisoformat(text)
    except ValueError:
        raise ValueError("is not a day of the calendar") from None
    if value < EARLIEST:
        raise ValueError(f"is before {EARLIEST.year}")
    return value
