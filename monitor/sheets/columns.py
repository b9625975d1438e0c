"""Ways to do slow work on a long column only where it is needed."""

import polars as pl


def coded(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct texts, and each row's place among them. A null stays null."""
    distinct = texts.drop_nulls().unique()
    return distinct, texts.cast(pl.Enum(distinct)).to_physical().cast(pl.UInt32)


def among(rows: pl.DataFrame, suspect: pl.Expr, test: pl.Expr) -> pl.Series:
    """`suspect & test`, with the test put to the suspects alone."""
    found = rows.select(suspect.fill_null(False)).to_series()
    if not found.any():
        return found
    return found.scatter(found.arg_true(), rows.filter(found).select(test).to_series())
