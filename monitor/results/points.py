"""Annuities in force as the rows that a valuation takes."""

from collections import defaultdict

import polars as pl

from engine.capital.cells import SINGLY
from engine.capital.portfolio import ON_BOTH, ON_FIRST, ON_SECOND
from monitor.book.grouping import to_amount, to_units
from monitor.book.holdings import PIECE_ROWS
from monitor.valuation.inputs import DEFERRED, IN_PAYMENT, LIVES, NO_GROUP, POINTS, SURVIVOR, TERMS

OWN, _PARTNERS = LIVES[:3], LIVES[3:]
_NO_PARTNER = {name: pl.lit(NO_GROUP, pl.Int64) for name in _PARTNERS}
_PLAIN = ["life", *OWN, *TERMS, "amount"]
_FRACTIONS = 2.0**64


class Points:
    """Like lives with one plain policy each are summed. Couples and the largest stay apart."""

    def __init__(self, policies: int, day: int) -> None:
        self._day = day
        self._parts = policies // PIECE_ROWS + 1
        # By birth date, so that like lives are together and a part can be summed alone.
        self._plain: dict[object, list[pl.DataFrame]] = defaultdict(list)
        self._largest: list[pl.Series] = []

    def add_plain(self, policies: pl.DataFrame) -> None:
        """Each is its life's only policy, and has no tie to another life."""
        self._largest.append(policies["amount"].top_k(2 * SINGLY + 1))
        self._plain[0,].append(policies[_PLAIN].clear())
        placed = policies[_PLAIN].with_columns(part=pl.col("birth_date") % self._parts)
        for part, rows in placed.partition_by("part", as_dict=True, include_key=False).items():
            self._plain[part].append(rows)

    def finish(self, others: pl.DataFrame, dead: pl.DataFrame, rank: pl.Expr) -> pl.DataFrame:
        """`others` are the remaining policies of the living. `rank` renumbers the groups."""
        as_stored = [rank, pl.col(OWN[1:]).cast(pl.Int64)]
        couples = _couples(others.with_columns(as_stored))
        coupled = pl.concat([couples["main"], couples["partner"]]).implode()
        is_plain = pl.col("alone") & ~pl.col("life").is_in(coupled)
        self.add_plain(others.filter(is_plain))
        largest = pl.concat(self._largest)
        cut = largest.top_k(2 * SINGLY + 1).min() if len(largest) > 2 * SINGLY else -1

        nobody = dict.fromkeys(OWN, pl.lit(NO_GROUP, pl.Int64))
        sums, singly = [_summed(dead.with_columns(**nobody))], [others.filter(~is_plain)]
        while self._plain:
            plain = pl.concat(self._plain.popitem()[1])
            sums.append(_summed(plain.filter(pl.col("amount") <= cut)).with_columns(as_stored))
            singly.append(plain.filter(pl.col("amount") > cut))
        summed = pl.concat(sums).sort(*OWN, *TERMS)
        summed = summed.with_columns(
            unit=pl.int_range(pl.len()), on=ON_FIRST, benefit=None, **_NO_PARTNER
        )
        apart = _units(pl.concat(singly, how="diagonal").with_columns(as_stored), couples)
        apart = apart.with_columns(
            pl.col("unit") + len(summed), count=1, squares=pl.col("amount") ** 2
        )
        own = pl.when(pl.col("pay_from") > self._day).then(DEFERRED).otherwise(IN_PAYMENT)
        rows = pl.concat(part.select(POINTS.names()).cast(POINTS) for part in (summed, apart))
        return rows.with_columns(pl.col("benefit").fill_null(own))


def _summed(policies: pl.DataFrame) -> pl.DataFrame:
    """In whole numbers, so that the sums do not depend on order."""
    square = pl.col("amount") ** 2
    sums = policies.select(
        *OWN,
        *TERMS,
        units=to_units(pl.col("amount")),
        whole=square.cast(pl.Int128),
        fraction=((square - square.floor()) * _FRACTIONS).cast(pl.Int128),
    )
    sums = sums.group_by(*OWN, *TERMS).agg(pl.all().sum(), count=pl.len())
    return sums.select(
        *OWN,
        *TERMS,
        "count",
        amount=to_amount(sums["units"]),
        squares=pl.col("whole").cast(pl.Float64) + pl.col("fraction").cast(pl.Float64) / _FRACTIONS,
    )


def _couples(policies: pl.DataFrame) -> pl.DataFrame:
    """Pairs of living lives that a survivor's pension ties together, with what describes each."""
    ties = policies.drop_nulls("first_life").select("life", "first_life").unique()
    tied = pl.concat([ties["life"], ties["first_life"]]).implode()
    own_pension = to_units(pl.col("amount")).filter(pl.col("first_life").is_null()).sum()
    lives = (
        policies.filter(pl.col("life").is_in(tied))
        .group_by("life")
        .agg(pl.col(OWN).first(), own=own_pension)
    )
    # The main life has the larger pension of its own. The key only parts lives that are alike.
    lives = lives.sort("own", *OWN, "life", descending=True).with_row_index("order")
    both_ways = pl.concat([ties, ties.select(life="first_life", first_life="life")]).unique()
    pairs = both_ways.join(lives, "life").join(
        lives, left_on="first_life", right_on="life", suffix="_2"
    )
    return (
        pairs.filter(pl.col("order") < pl.col("order_2"))
        .sort("order", "order_2")
        .select(
            *OWN,
            *(pl.col(f"{a}_2").alias(b) for a, b in zip(OWN, _PARTNERS, strict=True)),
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
    terms = policies.select("life", "first_life", *TERMS, "amount", "benefit")
    waiting = terms.join(sides, ["life", "first_life"])
    waiting = waiting.with_columns(pl.col("benefit").fill_null(SURVIVOR))
    # With its first life gone, a survivor's pension is an annuity like any other.
    own = terms.join(sides, ["life", "first_life"], "anti").drop("first_life")
    homes = sides.unique("life", keep="first", maintain_order=True).drop("first_life")
    single = policies.join(homes, "life", "anti").with_columns(
        main="life", partner="life", on=ON_FIRST, **_NO_PARTNER
    )
    columns = ["main", "partner", *LIVES, "on", *TERMS, "amount", "benefit"]
    parts = [
        waiting,
        waiting.with_columns(on=ON_BOTH, amount=-pl.col("amount")),
        own.join(homes, "life"),
        single,
    ]
    rows = pl.concat(part.select(columns) for part in parts).sort(columns[2:])
    # Units are numbered by what they hold, and so alike in every run.
    units = rows.group_by("main", "partner").agg(
        pl.col(LIVES).first(), held=pl.struct("on", *TERMS, "amount", "benefit")
    )
    units = units.sort(*LIVES, "held").select("main", "partner", unit=pl.int_range(pl.len()))
    return rows.join(units, ["main", "partner"], maintain_order="left").sort(
        "unit", maintain_order=True
    )
