"""Ways to get through slow work on long columns."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import polars as pl

_In = TypeVar("_In")
_Out = TypeVar("_Out")
_FEWEST_FOR_THREADS = 100_000


def coded(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct texts, and each row's place among them. A null stays null."""
    categories = pl.Categories.random()
    places = texts.cast(pl.Categorical(categories))
    return categories.to_series().rename(texts.name), places.to_physical()


def side_by_side(work: Callable[[_In], _Out], items: Iterable[_In], rows: int) -> list[_Out]:
    """Polars gives most work on one column to one core."""
    if rows < _FEWEST_FOR_THREADS:
        return [*map(work, items)]
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        return [*pool.map(work, items)]


def among(rows: pl.DataFrame, suspect: pl.Expr, test: pl.Expr) -> pl.Series:
    """`suspect & test`, with the test put to the suspects alone."""
    found = rows.select(suspect.fill_null(False)).to_series()
    if not found.any():
        return found
    return found.scatter(found.arg_true(), rows.filter(found).select(test).to_series())
