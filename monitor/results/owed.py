"""The annuities that are owed at the end of a day, with their amounts in that day's money."""

from collections.abc import Iterator

import polars as pl

from monitor.book.grouping import to_amount, to_units
from monitor.book.holdings import has_others
from monitor.book.lives import FOR_EVER
from monitor.dates import DAYS_A_YEAR
from monitor.events import LARGEST_AMOUNT
from monitor.results.snapshot import Snapshot
from monitor.settings.capital import Spouses
from monitor.valuation.inputs import SPOUSE, SPOUSE_OF_DEFERRED, TERMS

_SPOUSE = ["spouse_share", "spouse_born", "spouse_sex"]
_NEEDED = [
    *("life", "birth_date", "entry", "profile", "sex", "start", "death", "first_life", *TERMS),
    *("amount", "weight", "amount_day", "amount_is_dated", "observed_from", "is_tranche", *_SPOUSE),
]


def applies_on(day: int) -> pl.Expr:
    """Whether a row of the holdings is its policy's version for the day."""
    return ((pl.col("valid_from") <= day) & (pl.col("valid_to") >= day)).fill_null(True)


def is_on_the_book(day: int) -> pl.Expr:
    """A policy that starts later is owed, unless it only came on record once it had started."""
    return (pl.col("start") <= day) | (
        pl.col("owed_early").is_not_null() & (pl.col("birth_date") <= day)
    )


def is_guaranteed(day: int) -> pl.Expr:
    """Whether it is still paid after a death."""
    in_payment = pl.col("death") >= pl.col("pay_from").fill_null(-FOR_EVER)
    return ((pl.col("guaranteed_to") > day) & in_payment & (pl.col("start") <= day)).fill_null(
        False
    )


def spouse_born(day: int) -> pl.Expr:
    """Null where it is not known, or cannot be right."""
    return pl.when(pl.col("spouse_born") <= day).then("spouse_born")


def in_money_of(day: int, policies: pl.DataFrame, book: Snapshot) -> pl.Series:
    """An amount is taken back from any later day, and forward only from a day that was given."""
    if not policies["amount_day"].count():
        return policies["amount"]
    paid = pl.col("amount_day")
    since = policies.select(
        pl.when((paid > day) | pl.col("amount_is_dated")).then(paid).otherwise(day)
    )
    factors = book.rises.factors(policies["escalation"], since.to_series(), day)
    return (policies["amount"] * factors).clip(upper_bound=LARGEST_AMOUNT)


def owed(book: Snapshot, day: int) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Piece by piece: the policies of the living, and those still paid after a death.

    The former include spouses' pensions, which have a `benefit`, and policies on their last day.
    They have their life's `units` and `rising`, as the ledger has, and `alone` if it has no others.
    """
    alive = pl.col("death") > day
    current = [applies_on(day), is_on_the_book(day), pl.col("end") >= day]
    current += [pl.lit(book.as_of is not None), alive | is_guaranteed(day)]
    # Once the select period is over, the date of entry no longer sets lives apart.
    long_ago = day - 366 * (book.rates.select_years + 1) if book.rates.select_years else None
    for piece in book.holdings.pieces(*current, columns=_NEEDED):
        # Nor do dates that are past.
        policies = piece.with_columns(
            pl.col("guaranteed_to").fill_null(day - 1).clip(lower_bound=day - 1),
            pl.col("escalation").fill_null(book.settings.capital.pension_increase or 0.0),
            pay_from=pl.max_horizontal("pay_from", "start", day),
            entry=pl.lit(day) if long_ago is None else pl.col("entry").clip(lower_bound=long_ago),
            amount=in_money_of(day, piece, book),
            units=to_units(pl.coalesce("weight", "amount")),
            rising=pl.col("weight").is_not_null(),
            exposed=pl.max_horizontal("start", "observed_from") <= day,
            benefit=pl.lit(None, pl.Int8),
        ).drop("weight", "amount_day", "amount_is_dated", "observed_from", "start")
        living = _with_tranches_summed(policies.filter(alive))
        if (living["spouse_share"] > 0).any():
            entry = day if long_ago is None else long_ago
            spouses = _spouses(living, day, book.settings.capital.spouses)
            living = pl.concat([living, spouses.with_columns(entry=pl.lit(entry, pl.Int32))])
        yield (
            _by_life(living.drop("is_tranche", *_SPOUSE)),
            policies.filter(~alive, pl.col("end") > day),
        )


def _with_tranches_summed(living: pl.DataFrame) -> pl.DataFrame:
    """Those on the same terms, as each row of a valuation costs time."""
    if not living["is_tranche"].count():
        return living
    is_tranche, alike = pl.col("is_tranche").is_not_null(), pl.exclude("amount", "units")
    sums = living.filter(is_tranche).with_columns(to_units(pl.col("amount"))).group_by(alike).sum()
    sums = sums.with_columns(amount=to_amount(sums["amount"]))
    return pl.concat([living.filter(~is_tranche), sums[living.columns]])


def _spouses(living: pl.DataFrame, day: int, unknown: Spouses) -> pl.DataFrame:
    """Each spouse's pension as a policy on a life of its own, paid from the member's death."""
    share, born = pl.col("spouse_share"), spouse_born(day)
    sex = pl.col("spouse_sex").fill_null(1 - pl.col("sex")).cast(pl.Int8)
    younger = (sex - pl.col("sex")).cast(pl.Int32) * round(unknown.husband_older_by * DAYS_A_YEAR)
    birth = born.fill_null(pl.col("birth_date") + younger)
    married = pl.when(born.is_null()).then(unknown.proportion_married).otherwise(1.0)
    return living.filter(share > 0, pl.col("end") > day).with_columns(
        life=pl.col("life") ^ (birth.cast(pl.Int64) * 2 + sex + 2**32).cast(pl.UInt128),
        first_life="life",
        sex=sex,
        birth_date=birth,
        amount=pl.col("amount") * share * married,
        units=(pl.col("units").cast(pl.Float64) * share).cast(pl.Int128),
        pay_from=pl.lit(day, pl.Int32),
        guaranteed_to=pl.lit(day - 1, pl.Int32),
        exposed=False,
        benefit=pl.when(pl.col("pay_from") > day)
        .then(SPOUSE_OF_DEFERRED)
        .otherwise(SPOUSE)
        .cast(pl.Int8),
    )


def _by_life(living: pl.DataFrame) -> pl.DataFrame:
    """A life's amount is that of its exposed policies, or of them all if it has none."""
    living = living.with_columns(alone=~has_others(living["life"]))
    if living["alone"].all():
        return living
    counts = pl.col("exposed") | ~pl.col("exposed").any()
    shared = living.filter(~pl.col("alone")).with_columns(counts=counts.over("life"))
    shared = shared.with_columns(
        pl.when("counts").then("units").sum().over("life"),
        (pl.col("rising") & pl.col("counts")).any().over("life"),
    )
    return pl.concat([living.filter("alone"), shared.drop("counts")])
