"""Fewer rows with the same value, for figures that add up over a book.

Where rates go by age alone, the log of a chance of survival is linear in the part of the year of
age that has passed. A value is then so smooth in that part that a dozen birth dates give it for
all 365, by interpolation at Chebyshev's points. The error is near that of rounding.
"""

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints
from monitor.book.birthdays import exact_ages_on
from monitor.valuation.inputs import NO_GROUP, TERMS

_NODES = 12
_PARTS = (1 - np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2


def condensed(points: pl.DataFrame, day: int) -> pl.DataFrame:
    """Only `amount` keeps its meaning, and it may be negative."""
    if len(points) <= _NODES:
        return points
    born = points["birth_date"].to_numpy()
    # Youngest first, with a year to spare at each end.
    births = np.arange(min(born.max() + 366, day), born.min() - 367, -1)
    ages = exact_ages_on(births, day)
    places = (births[0] - born).clip(min=0)
    points = points.with_columns(place=places, whole=ages[places].astype(np.int64))
    alike = ["group", "whole", *TERMS]
    # On a birthday itself, a later q of 1 plays no part, so the value can jump there.
    is_single = (pl.col("second_group") == NO_GROUP) & pl.Series(ages[places] % 1 > 0)
    classes = (
        points.with_row_index()
        .filter(is_single)
        .group_by(alike, maintain_order=True)
        .agg("index")
        .filter(pl.col("index").list.len() > _NODES)["index"]
    )
    if classes.is_empty():
        return points.drop("place", "whole")
    members = classes.explode(empty_as_null=False).to_numpy()
    sizes = classes.list.len().to_numpy().astype(np.int64)
    amounts, places = points["amount"].to_numpy()[members], places[members]
    shares = np.column_stack(
        [
            np.add.reduceat(amounts * share[places], sizes.cumsum() - sizes)
            for share in _lagrange(ages, _nodes(ages, ages.astype(np.int64))).T
        ]
    )
    firsts = points[classes.list.first()]
    at_nodes = firsts[np.arange(len(firsts)).repeat(_NODES)].with_columns(
        birth_date=births[_nodes(ages, firsts["whole"].to_numpy())].ravel(), amount=shares.ravel()
    )
    kept = np.ones(len(points), dtype=bool)
    kept[members] = False
    return pl.concat([at_nodes, points.filter(kept)]).drop("place", "whole")


def _nodes(ages: Floats, wholes: Ints) -> Ints:
    """For each whole age, the places in `ages` of its nodes."""
    return np.asarray(ages.searchsorted(wholes[:, None] + _PARTS, "right") - 1)


def _lagrange(ages: Floats, nodes: Ints) -> Floats:
    """The share of each age that goes to each of its nodes."""
    at, shares = ages[nodes], np.ones(nodes.shape)
    # The spare years at the ends lack nodes, and nobody is born in them.
    with np.errstate(all="ignore"):
        for other in range(_NODES):
            factors = (ages - at[:, other])[:, None] / (at - at[:, [other]])
            factors[:, other] = 1
            shares *= factors
    return shares
