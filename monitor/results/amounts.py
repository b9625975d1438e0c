"""The money that experience by amounts is in."""

from monitor.dates import iso
from monitor.results.reading import Json, Reading


def money_of(reading: Reading) -> str | None:
    """None where no pension rises, so that amounts are as they were given."""
    rising = reading.settings.amounts.index or reading.book.counts.get("escalating_policies")
    return iso(reading.book.rises.money_of) if rising else None


def amounts(reading: Reading) -> Json | None:
    if (day := money_of(reading)) is None:
        return None
    increase_day = reading.settings.amounts.increase_day
    timing = (
        f"with each rise on {increase_day}"
        if increase_day
        else "with rises spread evenly, which can put it out by half a year's rise until "
        "amounts.increase_day is set"
    )
    text = f"Experience by amounts is in the money of {day}, {timing}."
    return {"money_of": day, "increase_day": increase_day, "text": text}
