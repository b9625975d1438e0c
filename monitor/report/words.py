"""Figures, dates and cohorts as a reader would write them."""

import math
from datetime import date

from monitor.dates import to_date

NOTHING = "\N{EN DASH}"
DOT = " \N{MIDDLE DOT} "
_SEXES = {"M": "Men", "F": "Women"}
_BANDS = {"age_band": "age", "birth_cohort": "born", "amount_band": "amount"}


def cohort_title(key: dict[str, str]) -> str:
    parts = (
        _SEXES.get(value, value) if name == "sex" else f"{_BANDS.get(name, f'{name}:')} {value}"
        for name, value in key.items()
    )
    return DOT.join(parts) or "Whole book"


def cohort_phrase(key: dict[str, str]) -> str:
    """For the middle of a sentence."""
    who = _SEXES.get(key.get("sex", ""), "lives").lower()
    ages = f" aged {key['age_band']}" if "age_band" in key else ""
    rest = {name: value for name, value in key.items() if name not in ("sex", "age_band")}
    others = f" ({cohort_title(rest).replace(DOT, ', ')})" if rest else ""
    return who + ages + others if key else "the whole book"


def listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def day(when: int | str) -> str:
    found = to_date(when) if isinstance(when, int) else date.fromisoformat(when[:10])
    return f"{found.day} {found:%b %Y}"


def moment(stamp: str) -> str:
    """Of a message, whose times are all in UTC."""
    return f"{day(stamp)} {stamp[11:16]} UTC"


def count(value: float) -> str:
    """Grouped experience can hold fractions of a death."""
    return f"{value:,.0f}" if value == round(value) else f"{value:,.1f}"


def money(value: float, sign: str = "") -> str:
    return f"{value:{sign}z,.{2 if 0 < abs(value) < 10 else 0}f}".replace("-", "\N{MINUS SIGN}")


def ratio(value: float | None) -> str:
    return NOTHING if value is None else f"{value:.1%}"


def level(share: float) -> str:
    return f"{100 * share:g}%"


def progress(share: float) -> str:
    """Rounded down, so that only what is complete shows as 100%."""
    return f"{math.floor(100 * share):,}%"


def several(number: int, one: str) -> str:
    return f"{number:,} {one}{'' if number == 1 else 's'}"
