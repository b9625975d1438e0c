"""The stored form of a fact: one line of its columns, in the schema's order, with tabs between.

An empty field is null. Text that would break a line or be empty is escaped. This is a stored
format: later releases must go on reading it.
"""

import io

import polars as pl

from monitor.facts import NO_FACTS, SCHEMA

_ESCAPE = "\x1b"
_PLAIN = ["\t", "\n", "\r", "\x00", _ESCAPE]
_ESCAPED = [_ESCAPE + letter for letter in "tnr0e"]
_EMPTY = _ESCAPE + "-"
_TEXTS = pl.col(pl.String)
# Format 2 had the first 30 columns. Its lines become today's when this is put at their end.
AFTER_FORMAT_2 = b"\t" * (len(SCHEMA) - 30)


def to_lines(facts: pl.DataFrame) -> bytes:
    """With no line end after the last."""
    facts = facts.select(SCHEMA.names())
    if facts.select(pl.any_horizontal(_TEXTS.str.contains(r"^$|[\x00-\x1b]").any())).item():
        facts = facts.with_columns(_TEXTS.str.replace_many(_PLAIN, _ESCAPED).replace("", _EMPTY))
    text = io.BytesIO()
    facts.write_csv(text, include_header=False, separator="\t", quote_style="never")
    return text.getvalue()[:-1]


def from_lines(lines: bytes) -> pl.DataFrame:
    if not lines:
        return NO_FACTS
    facts = pl.read_csv(lines, has_header=False, separator="\t", quote_char=None, schema=SCHEMA)
    if _ESCAPE.encode() in lines:
        facts = facts.with_columns(_TEXTS.str.replace_many([*_ESCAPED, _EMPTY], [*_PLAIN, ""]))
    return facts


def from_format_2(lines: bytes) -> pl.DataFrame:
    return from_lines(lines and lines.replace(b"\n", AFTER_FORMAT_2 + b"\n") + AFTER_FORMAT_2)


def from_format_1(lines: bytes) -> pl.DataFrame:
    """That had a JSON object on each line."""
    return pl.read_ndjson(lines, schema=SCHEMA) if lines else NO_FACTS
