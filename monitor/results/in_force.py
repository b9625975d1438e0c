"""The book at the end of a day: its lives for the forecast, and its annuities for the valuation."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from monitor.book.grouping import to_units
from monitor.book.holdings import PIECE_ROWS, has_others
from monitor.book.lives import FOR_EVER
from monitor.cohort_keys import cohort_name
from monitor.results.points import OWN, Points
from monitor.results.reading import Reading
from monitor.results.snapshot import Snapshot
from monitor.valuation.inputs import TERMS, Adjustment, Experience, Group, Inputs

FORECAST_DAYS = 365
_NEEDED = ["life", "birth_date", "entry", "profile", "sex", "death", "amount", "first_life", *TERMS]


@dataclass(frozen=True)
class InForce:
    """Sorted, so that floating-point sums over it do not depend on order of arrival."""

    lives: pl.DataFrame  # group, birth_date, entry, days (of cover in the next year), count
    inputs: Inputs


def in_force(reading: Reading, scenario_weights: list[float] | None = None) -> InForce:
    """A pass over the whole book."""
    day, book = reading.as_of or 0, reading.book
    is_survivors = pl.col("first_life").is_not_null()
    first_lives = pl.concat(book.holdings.pieces(is_survivors, columns=["first_life"])).to_series()
    points, others, dead = Points(reading.size["policies"]), [], []
    counts: list[pl.DataFrame] = []
    for living, guaranteed in _owed(book, day):
        tied = is_survivors | pl.col("life").is_in(first_lives.implode())
        points.add_plain(living.filter(pl.col("alone") & ~tied))
        others.append(living.filter(~pl.col("alone") | tied))
        dead.append(guaranteed)
        counts.append(_counted(living, day))
        if sum(map(len, counts[1:])) > max(len(counts[0]), 4 * PIECE_ROWS):
            counts = [_added(counts)]
    lives = _added(counts)
    ranks = book.grouping.ranks()
    used = sorted(lives["group"].unique(), key=ranks.__getitem__)
    rank = (
        pl.col("group")
        .cast(pl.Int64)
        .replace_strict({group: n for n, group in enumerate(used)}, return_dtype=pl.Int64)
    )
    rows = book.grouping.row_cohorts()
    bands = [rows[group * book.grouping.bands :][: book.grouping.bands] for group in used]
    inputs = Inputs(
        day,
        int(lives["count"].sum()),
        points.finish(pl.concat(others), pl.concat(dead), rank),
        [Group(own[0][0], [book.grouping.key(cohort) for _, cohort in own]) for own in bands],
        book.grouping.band_of_age.tolist(),
        _experience(reading, scenario_weights or []),
    )
    return InForce(lives.sort(rank, pl.exclude("group")), inputs)


def _owed(book: Snapshot, day: int) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Piece by piece, the policies of the living, and those still paid after a death."""
    alive, goes_on = pl.col("death") > day, pl.col("end") > day
    guaranteed = (pl.col("guaranteed_to") > day) & (
        pl.col("death") >= pl.col("pay_from").fill_null(-FOR_EVER)
    )
    current = [pl.lit(book.as_of is not None), pl.col("start") <= day, pl.col("end") >= day]
    # Once the select period is over, the date of entry no longer sets lives apart.
    long_ago = day - 366 * (book.rates.select_years + 1) if book.rates.select_years else None
    for piece in book.holdings.pieces(*current, alive | guaranteed, columns=_NEEDED):
        # Nor do dates that are past.
        policies = piece.with_columns(
            pl.col("pay_from").fill_null(day).clip(lower_bound=day),
            pl.col("guaranteed_to").fill_null(day - 1).clip(lower_bound=day - 1),
            pl.col("escalation").fill_null(0.0),
            entry=pl.lit(day) if long_ago is None else pl.col("entry").clip(lower_bound=long_ago),
        )
        living = policies.filter(alive).with_columns(units=to_units(pl.col("amount")))
        living = living.with_columns(alone=~has_others(living["life"]))
        if not living["alone"].all():
            shared = living.filter(~pl.col("alone")).with_columns(pl.sum("units").over("life"))
            living = pl.concat([living.filter("alone"), shared])
        # A policy on its last day still counts towards its life's amount band.
        living = living.with_columns(book.grouping.groups(living, grow=False).cast(pl.Int32))
        yield living.drop("units").filter(goes_on), policies.filter(~alive, goes_on)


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


def _experience(reading: Reading, scenario_weights: list[float]) -> Experience:
    whole, prior = reading.cohorts[0], reading.settings.prior
    # The cautious rule only guesses at unreported deaths, and a guess must not lower capital.
    estimated = reading.late.method == "estimated"
    by_cohort = {
        cohort_name(cohort.key): Adjustment(
            cohort.level, cohort.posterior.mean, cohort.unreported_years * estimated
        )
        for cohort in reading.cohorts
    }
    return Experience(
        by_cohort,
        Adjustment(whole.level, prior.alpha / prior.beta),
        whole.evidence,
        scenario_weights,
    )
