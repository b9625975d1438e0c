"""From the rows that were read to the pensions that are valued."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from monitor.book.grouping import UNITS, to_units
from monitor.results.owed import applies_on, in_money_of, is_guaranteed, is_on_the_book, spouse_born
from monitor.results.reading import Json, Reading

REASONS = {
    "set_aside": "Set aside as unusable, and not on record since",
    "repeated": "Repeats of another row",
    "conflicting": "Rows that share an id with another, which stands",
    "other_period": "Spells and versions that are not those of the as-of day",
    "died": "The member has died",
    "ended": "Ended by the as-of day",
    "vanished": "Gone from a full extract",
    "started_later": "Started, and came on record, after the as-of day",
}
_NEEDED = [
    *(
        "life",
        "part",
        "birth_date",
        "start",
        "end",
        "death",
        "pay_from",
        "guaranteed_to",
        "owed_early",
    ),
    *("vanished", "amount", "amount_day", "amount_is_dated", "escalation"),
    *("spouse_share", "spouse_born"),
]
_OUTCOMES = pl.Enum(["valued", *REASONS])


class Total(NamedTuple):
    rows: int = 0
    units: int = 0

    def plus(self, rows: int, units: int) -> "Total":
        return Total(self.rows + rows, self.units + units)

    @property
    def annual_amount(self) -> float:
        return self.units / int(UNITS)

    def shown(self) -> Json:
        return {"rows": self.rows, "annual_amount": self.annual_amount}


@dataclass(frozen=True)
class Reconciliation:
    read: Total
    valued: Total
    left_out: dict[str, Total]
    # The same valued rows, in the money of the as-of day.
    valued_today: Total
    # Of the valued: those that rise by the index, and spouses' pensions with no birth date.
    by_index: Total
    unknown_spouses: Total
    # Spouses' pensions on the rows of the dead, which are not valued there.
    of_the_dead: Total
    # Each date on which living members' policies have ended.
    exits: dict[int, Total]

    def shown(self) -> Json:
        return {
            "read": self.read.shown(),
            "valued": self.valued.shown() | {"in_todays_money": self.valued_today.annual_amount},
            "left_out": [
                {"reason": reason, "meaning": REASONS[reason], **total.shown()}
                for reason, total in self.left_out.items()
                if total.rows
            ],
            "spouses_of_the_dead": self.of_the_dead.shown(),
        }


def reconcile(reading: Reading) -> Reconciliation | None:
    """A pass over the whole book. Amounts are as they were given."""
    if reading.as_of is None:
        return None
    book, day, counts = reading.book, reading.as_of, Counter(reading.book.counts)
    totals: dict[str | int, Total] = defaultdict(Total)
    set_aside = _set_aside(reading)
    for piece in book.holdings.pieces(applies_on(day), columns=_NEEDED):
        for name, rows, units in _totals(piece, reading, day):
            totals[name] = totals[name].plus(rows, units)
        if len(set_aside):
            set_aside = set_aside.join(piece, ["life", "part"], "anti", nulls_equal=True)
    on_the_day = [totals[name] for name in _OUTCOMES.categories]
    versions = Total(counts["versions"], counts["version_units"])
    never_stood = {
        "set_aside": _total(set_aside, pl.col("amount")),
        "repeated": Total(counts["repeated_rows"], counts["repeated_units"]),
        "conflicting": Total(counts["conflicting_rows"], counts["conflicting_units"]),
    }
    totals["other_period"] = versions.plus(*(-sum(each) for each in zip(*on_the_day, strict=True)))
    return Reconciliation(
        read=versions.plus(*map(sum, zip(*never_stood.values(), strict=True))),
        valued=totals["valued"],
        left_out={reason: never_stood.get(reason, totals[reason]) for reason in REASONS},
        valued_today=totals["valued"].plus(0, totals["risen"].units - totals["rising"].units),
        by_index=totals["by_index"],
        unknown_spouses=totals["unknown_spouses"],
        of_the_dead=totals["of_the_dead"],
        exits={end: total for end, total in totals.items() if isinstance(end, int)},
    )


def _totals(
    piece: pl.DataFrame, reading: Reading, day: int
) -> Iterator[tuple[str | int, int, int]]:
    def named(reason: str) -> pl.Expr:
        return pl.lit(reason, _OUTCOMES)

    amount, end, dead = pl.col("amount"), pl.col("end"), pl.col("death") <= day
    goes_on = end > day
    outcome = (
        pl.when(goes_on & is_on_the_book(day) & (~dead | is_guaranteed(day)))
        .then(named("valued"))
        .when(dead & (pl.col("death") <= end))
        .then(named("died"))
        .when(goes_on)
        .then(named("started_later"))
        .when(pl.col("vanished"))
        .then(named("vanished"))
        .otherwise(named("ended"))
    )
    piece, sums = piece.with_columns(outcome=outcome), [pl.len(), to_units(amount).sum()]
    yield from piece.group_by("outcome").agg(sums).iter_rows()
    yield from piece.filter(~dead, outcome="ended").group_by("end").agg(sums).iter_rows()
    if piece["amount_day"].count():
        rising = piece.filter(pl.col("amount_day").is_not_null(), outcome="valued")
        yield "rising", *_total(rising, amount)
        yield "risen", *_total(rising, pl.lit(in_money_of(day, rising, reading.book)))
        yield "by_index", *_total(rising.filter(pl.col("escalation").is_null()), amount)
    if piece["spouse_share"].count():
        share = pl.col("spouse_share")
        unknown = piece.filter(share > 0, spouse_born(day).is_null(), ~dead, outcome="valued")
        yield "unknown_spouses", *_total(unknown, amount * share)
        yield "of_the_dead", *_total(piece.filter(share > 0, dead, goes_on), amount * share)


def _total(rows: pl.DataFrame, amount: pl.Expr) -> Total:
    return Total(len(rows), rows.select(to_units(amount).sum()).item() if len(rows) else 0)


def _set_aside(reading: Reading) -> pl.DataFrame:
    """A row that is bad in every extract counts once."""
    if not reading.book.set_aside:
        return pl.DataFrame()
    rows, has_id = pl.concat(reading.book.set_aside).drop("id"), pl.col("life").is_not_null()
    named = rows.filter(has_id).group_by("life", "part").agg(pl.max("amount"))
    return pl.concat([named[rows.columns], rows.filter(~has_id)])
