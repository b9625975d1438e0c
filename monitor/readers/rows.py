"""What readers of sheets share: the rows under a header, and setting some of them aside."""

import json
from collections.abc import Iterable, Mapping

import polars as pl

from monitor import facts
from monitor.identity import digest
from monitor.readers.batch import Reject
from monitor.sheets.sheet import Row, Sheet, cell

# Columns that a list of rejects adds, and that are ignored when it is sent again.
WHERE, REASON = "mortmon_where", "mortmon_reason"
CUT_SHORT = "stops short at the end of the file, which may be cut off"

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
    rows = rows.filter(~(rule | summary | comment | repeat))

    width = len(header.cells)
    too_wide = pl.col("cells").list.slice(width).list.join("").str.contains(r"\S")
    named = max(index for index, name in enumerate(header.cells) if name) + 1
    last_line = pl.col("line") == sheet.rows["line"][-1]
    cut_short = last_line & (pl.col("cells").list.len() < named) & pl.lit(sheet.ends_abruptly)
    return rows.with_columns(
        problem=pl.coalesce(
            "problem",
            pl.when(too_wide).then(pl.lit(f"has more cells than the header's {width}")),
            pl.when(cut_short).then(pl.lit(CUT_SHORT)),
        )
    )


def first_broken(rules: Mapping[str, pl.Expr]) -> pl.Expr:
    """The reason of the first rule that a row breaks."""
    return pl.coalesce(pl.when(broken).then(pl.lit(reason)) for reason, broken in rules.items())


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
    texts = [
        facts.attributes_text(dict(zip(columns, row, strict=True))) for row in distinct.iter_rows()
    ]
    spelt = distinct.with_columns(text=pl.Series(texts, dtype=pl.String))
    return pl.lit(
        values.join(spelt, values.columns, nulls_equal=True, maintain_order="left")["text"]
    )


def content_ids(rows: pl.DataFrame, columns: Iterable[str]) -> pl.Series:
    content = pl.concat_str(pl.col(columns).cast(pl.String).fill_null(""), separator="\x1f")
    texts = rows.select(content.cast(pl.Binary)).to_series().to_list()
    return pl.Series([*map(digest, texts)], dtype=pl.String)
