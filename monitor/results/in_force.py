"""The book at the end of a day: its lives for the forecast, and its annuities for the valuation."""

from dataclasses import dataclass

import polars as pl

from monitor.book.grouping import Grouping, to_amount
from monitor.book.holdings import PIECE_ROWS
from monitor.book.sizes import NO_AMOUNT
from monitor.results.by_size import SizeFactors
from monitor.results.credibility import experience_of
from monitor.results.owed import owed
from monitor.results.points import OWN, Points
from monitor.results.reading import Reading
from monitor.valuation.inputs import Group, Inputs

FORECAST_DAYS = 365
# A group for valuation is one of the ledger's at one size of pension, numbered within this.
_SIZES = -2 * NO_AMOUNT


@dataclass(frozen=True)
class InForce:
    """Sorted, so that floating-point sums over it do not depend on order of arrival."""

    lives: pl.DataFrame  # group, birth_date, entry, days (of cover in the next year), count
    inputs: Inputs


def in_force(reading: Reading, scenario_weights: list[float] | None = None) -> InForce:
    """A pass over the whole book."""
    day, book = reading.as_of or 0, reading.book
    grouping = book.grouping.scratch()
    experience, sizes = experience_of(reading, scenario_weights or [])
    is_survivors = pl.col("first_life").is_not_null()
    first_lives = pl.concat(book.holdings.pieces(is_survivors, columns=["first_life"])).to_series()
    points, others, dead = Points(reading.size["policies"], day), [], []
    counts: list[pl.DataFrame] = []
    members, used = 0, set[int]()
    for living, guaranteed in owed(book, day):
        # A policy on its last day still counts towards its life's amount band.
        living = living.with_columns(grouping.groups(living).cast(pl.Int32))
        living = living.filter(pl.col("end") > day)
        counts.append(_counted(living.filter("exposed"), day))
        if sum(map(len, counts[1:])) > max(len(counts[0]), 4 * PIECE_ROWS):
            counts = [_added(counts)]
        own = living["life", "alone"].filter(living["benefit"].is_null())
        members += int(own["alone"].sum()) + own["life"].filter(~own["alone"]).n_unique()

        living = _by_size(living, sizes).drop("units")
        used.update(living["group"].unique())
        first = pl.concat([first_lives, living["first_life"].drop_nulls()]).implode()
        tied = is_survivors | pl.col("life").is_in(first)
        points.add_plain(living.filter(pl.col("alone") & ~tied))
        others.append(living.filter(~pl.col("alone") | tied))
        dead.append(guaranteed)

    ranks = grouping.ranks()
    ordered = sorted(used, key=lambda group: (ranks[group // _SIZES], group))
    inputs = Inputs(
        day,
        members,
        points.finish(pl.concat(others), pl.concat(dead), _ranked(ordered)),
        _groups(ordered, grouping),
        grouping.band_of_age.tolist(),
        experience,
    )
    in_order = _ranked(sorted(ranks, key=ranks.__getitem__))
    return InForce(_added(counts).sort(in_order, pl.exclude("group")), inputs)


def _by_size(living: pl.DataFrame, sizes: SizeFactors) -> pl.DataFrame:
    is_level = len(sizes.sizes) == 1
    size = sizes.sizes[0] if is_level else sizes.bands(to_amount(living["units"]).to_numpy())
    return living.with_columns(pl.col("group").cast(pl.Int64) * _SIZES + (size - NO_AMOUNT))


def _ranked(groups: list[int]) -> pl.Expr:
    places = {group: n for n, group in enumerate(groups)}
    return pl.col("group").cast(pl.Int64).replace_strict(places, return_dtype=pl.Int64)


def _groups(numbers: list[int], grouping: Grouping) -> list[Group]:
    rows, groups = grouping.row_cohorts(), []
    for group, size in (divmod(number, _SIZES) for number in numbers):
        bands = rows[group * grouping.bands : (group + 1) * grouping.bands]
        groups.append(Group(bands[0][0], [grouping.key(c) for _, c in bands], size + NO_AMOUNT))
    return groups


def _counted(policies: pl.DataFrame, day: int) -> pl.DataFrame:
    several = policies.filter(~pl.col("alone")).group_by("life")
    lives = pl.concat(
        [
            policies[*OWN, "end"].filter(policies["alone"]),
            several.agg(pl.col(OWN).first(), pl.max("end")).drop("life"),
        ]
    )
    days = (pl.col("end") - day).clip(0, FORECAST_DAYS)
    return lives.select(*OWN, days=days, count=pl.lit(1, pl.Int32))


def _added(counts: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(counts).group_by(*OWN, "days").sum()
