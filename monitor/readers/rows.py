"""What readers of sheets share: the rows under a header, and setting some of them aside."""

import json
from collections.abc import Mapping, Sequence

import polars as pl

from monitor import facts
from monitor.readers.batch import Reject
from monitor.readers.digests import digests
from monitor.sheets.columns import among, side_by_side
from monitor.sheets.sheet import Row, Sheet, cell

# Columns that a list of rejects adds, and that are ignored when it is sent again.
WHERE, REASON = "mortmon_where", "mortmon_reason"
CUT_SHORT = "stops short at the end of the file, which may be cut off"

_HASHED_AT_ONCE = 50_000
_SUMMARY = (
    r"(?i)^\W*((grand|sub)\W*)?(totals?|totaal|totale|sum|summe|gesamt\w*|count|average|all ages)\b"
    r"|^\W*[0-9,]+ (rows?|records?)\b|^\W*(end of|source:|notes?:|generated|printed|page [0-9])"
)


def body_of(sheet: Sheet, header: Row, keys: list[int]) -> pl.DataFrame:
    """The rows below the header, less totals, notes and repeats of the header.

    `keys` are columns that every real row fills in.
    """
    rows = sheet.below(header.line).rows
    text = pl.col("cells").list.join(" ")
    blank_keys = pl.sum_horizontal(cell(key) == "" for key in keys)
    rule = text.str.contains(r"^[\s=_-]+$")
    summary = (blank_keys > 0) & text.str.contains(_SUMMARY)
    comment = (blank_keys >= len(keys) - 1) & cell(0).str.starts_with("#")
    repeat = pl.all_horizontal(cell(key) == header.cells[key] for key in keys)
    # Each of those has a blank key, or else shows in the first key or the first cell.
    suspect = (
        (blank_keys > 0)
        | (cell(keys[0]) == header.cells[keys[0]])
        | cell(keys[0]).str.contains(r"^[=_-]")
        | (cell(0).str.starts_with("#") if len(keys) == 1 else False)
    )
    rows = rows.filter(~among(rows, suspect, rule | summary | comment | repeat))

    width = len(header.cells)
    beyond = pl.col("cells").list.slice(width).list.join("").str.contains(r"\S")
    too_wide = among(rows, pl.col("cells").list.len() > width, beyond)
    named = max(index for index, name in enumerate(header.cells) if name) + 1
    last_line = pl.col("line") == sheet.rows["line"][-1]
    cut_short = last_line & (pl.col("cells").list.len() < named) & pl.lit(sheet.ends_abruptly)
    return with_problems(
        rows, {f"has more cells than the header's {width}": pl.lit(too_wide), CUT_SHORT: cut_short}
    )


def with_problems(rows: pl.DataFrame, rules: Mapping[str, pl.Expr]) -> pl.DataFrame:
    """A row with no problem so far takes the reason of the first rule that it breaks."""
    broken = rows.with_columns(rule.alias(reason) for reason, rule in rules.items())
    reasons = [pl.when(reason).then(pl.lit(reason)) for reason in rules if broken[reason].any()]
    if not reasons:
        return rows
    return rows.with_columns(broken.select(problem=pl.coalesce("problem", *reasons)))


def rejects_of(sheet: Sheet, header: Row, rows: pl.DataFrame) -> list[Reject]:
    """Each keeps its cells under their headings, so that it can be written out and corrected."""
    names = [
        name if name and name not in header.cells[:n] else f"column {n + 1}"
        for n, name in enumerate(header.cells)
    ]
    rejects = []
    bad = rows.filter(pl.col("problem").is_not_null())
    for line, cells, problem in bad.select("line", "cells", "problem").iter_rows():
        spare = [f"column {n + 1}" for n in range(len(names), len(cells))]
        row = dict.fromkeys(names, "") | dict(zip(names + spare, cells, strict=False))
        rejects.append(
            Reject.of(sheet.place(line), problem, json.dumps({"row": row}, ensure_ascii=False))
        )
    return rejects


def attribute_texts(rows: pl.DataFrame, columns: Mapping[str, pl.Expr]) -> pl.Expr:
    if not columns:
        return pl.lit(None, pl.String)
    # By number, since polars would take a heading such as * for a pattern.
    values = rows.select(column.alias(str(n)) for n, column in enumerate(columns.values()))
    distinct = values.unique()
    spelt = distinct.with_columns(text=_spelt(distinct, list(columns)))
    return pl.lit(
        values.join(spelt, values.columns, nulls_equal=True, maintain_order="left")["text"]
    )


def _spelt(values: pl.DataFrame, names: list[str]) -> pl.Series:
    """As facts.attributes_text, which is left with only the rows that need escapes."""
    members = (
        json.dumps(name, ensure_ascii=False) + ':"' + pl.when(pl.nth(n) != "").then(pl.nth(n)) + '"'
        for n, name in sorted(enumerate(names), key=lambda pair: pair[1])
    )
    inside = pl.concat_str(members, separator=",", ignore_nulls=True)
    texts = values.select(pl.when(inside != "").then("{" + inside + "}")).to_series()
    escaped = pl.any_horizontal(pl.all().str.contains(r'["\\\x00-\x1f]'))
    places = values.select(escaped.arg_true()).to_series()
    rows = (dict(zip(names, row, strict=True)) for row in values[places].iter_rows())
    return texts.scatter(places, pl.Series([*map(facts.attributes_text, rows)], dtype=pl.String))


def content_ids(rows: pl.DataFrame, columns: list[str], optional: Sequence[str] = ()) -> pl.Series:
    """A hash of each row. An `optional` column plays no part where it is null."""
    cells = (
        pl.col(name).cast(pl.String).fill_null("") if rows[name].count() else pl.lit("")
        for name in columns
    )
    given = [name for name in optional if rows[name].count()]
    more = (f"{name}=" + pl.col(name).cast(pl.String) for name in given)
    content = pl.concat_str(*cells, *more, separator="\x1f", ignore_nulls=True)

    def of(piece: pl.DataFrame) -> pl.Series:
        return digests(piece.select(content).to_series())

    ids = side_by_side(of, rows[[*columns, *given]].iter_slices(_HASHED_AT_ONCE), len(rows))
    return pl.concat([pl.Series(dtype=pl.String), *ids], rechunk=True)
