"""What the codes for sex and status mean."""

import polars as pl

from monitor.settings.inputs import Census
from monitor.sheets.words import SEX_OF_WORD, plain

_STATUS_WORDS = {
    "died": "death dead died deceased decede deces verstorben tod overleden",
    "in_force": "active alive inforce inpayment live current pensioner retired annuitant actif "
    "encours aktiv",
    "left": "other surrender surrendered lapse lapsed expired matured transferred transferout "
    "commuted cancelled canceled withdrawn left ended autre rachat storno",
}
_STATUS_OF_WORD = {
    word: status for status, words in _STATUS_WORDS.items() for word in words.split()
}


def sexes(codes: pl.Series, settings: Census, *, whole_column: bool = True) -> dict[str, str]:
    """The codes that can be read. 1 and 2 are as in ISO 5218, unless 0 is used as much."""
    counts = dict(codes.drop_nulls().value_counts().iter_rows())
    seen = {_code(code): count for code, count in counts.items()}
    known = dict(SEX_OF_WORD)
    # H is homme beside F, and hombre beside M, which then is mujer.
    if whole_column and "h" in seen:
        known |= {"h": "M"} if "f" in seen or "m" not in seen else {"h": "M", "m": "F"}
    if whole_column and seen.get("2", 0) > seen.get("0", 0):
        known |= {"1": "M", "2": "F"}
    known |= {_code(code): "M" for code in settings.male}
    known |= {_code(code): "F" for code in settings.female}
    return {code: known[_code(code)] for code in counts if _code(code) in known}


def statuses(codes: pl.Series, settings: Census) -> dict[str, str]:
    known = _STATUS_OF_WORD | {
        _code(code): status for status in _STATUS_WORDS for code in getattr(settings, status)
    }
    return {
        code: known[_code(code)] for code in codes.drop_nulls().unique() if _code(code) in known
    }


def _code(text: str) -> str:
    return plain(text.removesuffix(".0")) or text
