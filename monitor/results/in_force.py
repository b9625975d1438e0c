"""The book at the end of a day: its lives for the forecast, and its annuities for the valuation."""

from dataclasses import dataclass

import polars as pl

from engine.capital.cells import SINGLY
from engine.capital.portfolio import ON_BOTH, ON_FIRST, ON_SECOND
from monitor.book.grouping import to_amount, to_units
from monitor.results.reading import Reading
from monitor.valuation.inputs import (
    LIVES,
    NO_GROUP,
    POINTS,
    TERMS,
    Adjustment,
    Experience,
    Group,
    Inputs,
    cohort_name,
)

FORECAST_DAYS = 365
_OWN, _PARTNERS = LIVES[:3], LIVES[3:]
_NO_PARTNER = {name: pl.lit(NO_GROUP, pl.Int64) for name in _PARTNERS}


@dataclass(frozen=True)
class InForce:
    """Sorted, so that floating-point sums over it do not depend on order of arrival."""

    lives: pl.DataFrame  # group, birth_date, entry, days (of cover in the next year), count
    inputs: Inputs


def in_force(reading: Reading, scenario_weights: list[float] | None = None) -> InForce:
    day, book = reading.as_of or 0, reading.book
    owed = (pl.col("death") > day) | (
        (pl.col("guaranteed_to") > day) & (pl.col("death") >= pl.col("pay_from"))
    )
    policies = book.holdings.each(
        pl.lit(reading.as_of is not None), pl.col("start") <= day, pl.col("end") >= day, owed
    )
    dead, policies = (
        policies.filter(pl.col("death") <= day, pl.col("end") > day),
        policies.filter(pl.col("death") > day),
    )
    # Once the select period is over, the date of entry no longer sets lives apart.
    long_ago = day - 366 * (book.rates.select_years + 1) if book.rates.select_years else None
    policies = policies.with_columns(
        own_units=to_units(pl.col("amount")),
        entry=pl.lit(day) if long_ago is None else pl.col("entry").clip(lower_bound=long_ago),
        alone=pl.col("life").is_unique(),
    )
    shared = policies.filter(~pl.col("alone")).with_columns(
        units=pl.col("own_units").sum().over("life")
    )
    policies = pl.concat([policies.filter("alone").with_columns(units="own_units"), shared])
    # A policy on its last day still counts towards its life's amount band.
    policies = policies.with_columns(group=book.grouping.groups(policies, grow=False)).filter(
        pl.col("end") > day
    )

    several = (
        policies.filter(~pl.col("alone")).group_by("life").agg(pl.col(_OWN).first(), pl.max("end"))
    )
    lives = pl.concat([policies.filter("alone").select(several.columns), several])
    days = (pl.col("end") - day).clip(0, FORECAST_DAYS)
    counted = lives.group_by(*_OWN, days=days).len("count")
    ranks = book.grouping.ranks()
    used = sorted(lives["group"].unique(), key=ranks.__getitem__)
    rank = pl.col("group").replace_strict(
        {group: n for n, group in enumerate(used)}, return_dtype=pl.Int64
    )
    rows = book.grouping.row_cohorts()
    bands = [rows[group * book.grouping.bands :][: book.grouping.bands] for group in used]
    inputs = Inputs(
        day,
        len(lives),
        _points(policies.with_columns(rank), dead, day),
        [Group(own[0][0], [book.grouping.key(cohort) for _, cohort in own]) for own in bands],
        book.grouping.band_of_age.tolist(),
        _experience(reading, scenario_weights or []),
    )
    return InForce(counted.sort(rank, pl.exclude("group")), inputs)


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


def _points(policies: pl.DataFrame, dead: pl.DataFrame, day: int) -> pl.DataFrame:
    """Like lives with one plain policy each are summed. Couples and the largest stay apart."""
    # Dates that are past no longer set annuities apart.
    timely = [
        pl.col("pay_from").clip(lower_bound=day),
        pl.col("guaranteed_to").clip(lower_bound=day - 1),
    ]
    policies = policies.with_columns(*timely, pl.col(_OWN).cast(pl.Int64))
    couples = _couples(policies)
    coupled = pl.concat([couples["main"], couples["partner"]]).implode()
    is_plain = pl.col("alone") & ~pl.col("life").is_in(coupled)
    plain = policies.filter(is_plain)
    cut = plain["amount"].top_k(2 * SINGLY + 1).min() if len(plain) > 2 * SINGLY else -1
    squares = pl.col("amount").sort().pow(2).sum()
    sums = {"own_units": pl.sum("own_units"), "count": pl.len(), "squares": squares}
    summed = pl.concat(
        [
            plain.filter(pl.col("amount") <= cut).group_by(*_OWN, *TERMS).agg(**sums),
            dead.with_columns(
                *timely,
                own_units=to_units(pl.col("amount")),
                **dict.fromkeys(_OWN, pl.lit(NO_GROUP, pl.Int64)),
            )
            .group_by(*_OWN, *TERMS)
            .agg(**sums),
        ]
    )
    summed = summed.with_columns(amount=to_amount(summed["own_units"]), on=ON_FIRST, **_NO_PARTNER)
    summed = summed.sort(*_OWN, *TERMS).with_columns(unit=pl.int_range(pl.len()))
    apart = _units(policies.filter(~is_plain | (pl.col("amount") > cut)), couples)
    apart = apart.with_columns(pl.col("unit") + len(summed), count=1, squares=pl.col("amount") ** 2)
    return pl.concat(part.select(POINTS.names()).cast(POINTS) for part in (summed, apart))


def _couples(policies: pl.DataFrame) -> pl.DataFrame:
    """Pairs of living lives that a survivor's pension ties together, with what describes each."""
    ties = policies.drop_nulls("first_life").select("life", "first_life").unique()
    tied = pl.concat([ties["life"], ties["first_life"]]).implode()
    own_pension = pl.col("own_units").filter(pl.col("first_life").is_null()).sum()
    lives = (
        policies.filter(pl.col("life").is_in(tied))
        .group_by("life")
        .agg(pl.col(_OWN).first(), own=own_pension)
    )
    # The main life has the larger pension of its own. The key only parts lives that are alike.
    lives = lives.sort("own", *_OWN, "life", descending=True).with_row_index("order")
    both_ways = pl.concat([ties, ties.select(life="first_life", first_life="life")]).unique()
    pairs = both_ways.join(lives, "life").join(
        lives, left_on="first_life", right_on="life", suffix="_2"
    )
    return (
        pairs.filter(pl.col("order") < pl.col("order_2"))
        .sort("order", "order_2")
        .select(
            *_OWN,
            *(pl.col(f"{a}_2").alias(b) for a, b in zip(_OWN, _PARTNERS, strict=True)),
            main="life",
            partner="first_life",
        )
    )


def _units(policies: pl.DataFrame, couples: pl.DataFrame) -> pl.DataFrame:
    """A row for each annuity. A survivor's pension is one on the survivor, less one on both."""
    sides = pl.concat(
        [
            couples.with_columns(life="main", first_life="partner", on=ON_FIRST),
            couples.with_columns(life="partner", first_life="main", on=ON_SECOND),
        ]
    )
    terms = policies.select("life", "first_life", *TERMS, "amount")
    waiting = terms.join(sides, ["life", "first_life"])
    # With its first life gone, a survivor's pension is an annuity like any other.
    own = terms.join(sides, ["life", "first_life"], "anti").drop("first_life")
    homes = sides.unique("life", keep="first", maintain_order=True).drop("first_life")
    single = policies.join(homes, "life", "anti").with_columns(
        main="life", partner="life", on=ON_FIRST, **_NO_PARTNER
    )
    columns = ["main", "partner", *LIVES, "on", *TERMS, "amount"]
    parts = [
        waiting,
        waiting.with_columns(on=ON_BOTH, amount=-pl.col("amount")),
        own.join(homes, "life"),
        single,
    ]
    rows = pl.concat(part.select(columns) for part in parts).sort(columns[2:])
    # Units are numbered by what they hold, and so alike in every run.
    units = rows.group_by("main", "partner").agg(
        pl.col(LIVES).first(), held=pl.struct("on", *TERMS, "amount")
    )
    units = units.sort(*LIVES, "held").select("main", "partner", unit=pl.int_range(pl.len()))
    return rows.join(units, ["main", "partner"], maintain_order="left").sort(
        "unit", maintain_order=True
    )
