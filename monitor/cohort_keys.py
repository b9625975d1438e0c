"""A cohort's key as something to look up by, and as the name that metrics and alerts spell."""

import re

from monitor.errors import InputError

CohortId = frozenset[tuple[str, str]]

_PAIR = r"([^=,]+)=((?:\\.|[^\\,])*)"


def cohort_id(key: dict[str, str]) -> CohortId:
    return frozenset(key.items())


def cohort_name(key: dict[str, str]) -> str:
    """`sex=M,age_band=80-89`, or `all`. Distinct keys have distinct names."""
    escapes = str.maketrans({"\\": "\\\\", ",": "\\,", "=": "\\="})
    return ",".join(f"{name}={value.translate(escapes)}" for name, value in key.items()) or "all"


def cohort_key(name: str) -> dict[str, str]:
    if name == "all":
        return {}
    if not re.fullmatch(f"{_PAIR}(,{_PAIR})*", name, re.DOTALL):
        raise InputError(f"a cohort should be all, or like sex=M,age_band=80-89, not {name!r}")
    pairs = re.findall(_PAIR, name, re.DOTALL)
    key = {part: re.sub(r"\\(.)", r"\1", value, flags=re.DOTALL) for part, value in pairs}
    if len(key) < len(pairs):
        raise InputError(f"{name!r} names something twice; give each cohort on its own")
    return key
