"""Numbers with either decimal mark, thousands marks, a currency or a per cent sign."""

from dataclasses import dataclass

import polars as pl

_DRESSING = r"[\s'\u{2019}\p{Sc}]|^[A-Z]{3}|[A-Z]{3}$"
_WHOLE = r"^[0-9]+$"
# A point before three digits could be for thousands.
_PLAIN = r"^[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?$"


@dataclass(frozen=True)
class Numbers:
    values: pl.Series  # null where the text is no number, or is undecided
    # Rows such as 1,234, which nothing else in the column settles.
    undecided: pl.Series


def read_numbers(
    texts: pl.Series, decimal: str | None = None, *, prefer_point: bool = False
) -> Numbers:
    """With no `decimal`, the numbers that can be read only one way decide for the rest."""
    undecided = pl.repeat(False, len(texts), eager=True)
    if not texts.count():
        return Numbers(texts.cast(pl.Float64), undecided)
    slow = ~texts.str.contains(_WHOLE if decimal == "," else _PLAIN).fill_null(True)
    # One plain number with a point speaks for them all.
    with_point = ~slow & texts.str.contains(".", literal=True)
    places = slow.scatter(with_point.arg_true()[:1], True).arg_true()
    read = _read_any(texts.gather(places), decimal, prefer_point)
    return Numbers(
        texts.cast(pl.Float64, strict=False).scatter(places, read.values),
        undecided.scatter(places, read.undecided),
    )


def _read_any(texts: pl.Series, decimal: str | None, prefer_point: bool) -> Numbers:
    bare = (
        texts.str.normalize("NFKC")
        .str.replace_all(_DRESSING, "")
        .str.replace("\u2212", "-", literal=True)
    )
    scale = bare.str.ends_with("%").replace_strict({True: 0.01, False: 1.0}, default=1.0)
    bare = bare.str.strip_suffix("%")
    with_point, with_comma = _read(bare, ".", ",") * scale, _read(bare, ",", ".") * scale
    if decimal is None:
        points = (with_point.is_not_null() & with_comma.is_null()).any()
        commas = (with_comma.is_not_null() & with_point.is_null()).any()
        if points != commas:
            decimal = "." if points else ","
        else:
            torn = (with_point != with_comma).fill_null(False)
            if prefer_point and not commas:
                torn &= ~bare.str.contains(".", literal=True)
            either = with_point.fill_null(with_comma)
            return Numbers(either.set(torn, None), torn)
    values = with_point if decimal == "." else with_comma
    return Numbers(values, pl.repeat(False, len(texts), eager=True))


def _read(texts: pl.Series, decimal: str, thousands: str) -> pl.Series:
    # Groups of two are the Indian way: 12,34,567.
    grouped = rf"[1-9][0-9]{{0,2}}(\{thousands}[0-9]{{2,3}})*\{thousands}[0-9]{{3}}"
    form = rf"^[+-]?({grouped}|[0-9]*)(\{decimal}[0-9]*)?([eE][+-]?[0-9]+)?$"
    digits = texts.str.replace_all(thousands, "", literal=True).str.replace(
        decimal, ".", literal=True
    )
    return digits.cast(pl.Float64, strict=False).set(
        ~texts.str.contains(form).fill_null(False), None
    )
