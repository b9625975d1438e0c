"""Reading a cohort's name, as metrics and alerts spell it, back into a key."""

import re

from monitor.errors import InputError

_PAIR = r"([^=,]+)=((?:\\.|[^\\,])*)"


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
