"""Notices about pensions that rise, and about what a valuation leaves out or assumes."""

import math
from collections.abc import Iterator

import polars as pl

from monitor.bases.index_levels import IndexLevels
from monitor.book.lives import FOR_EVER
from monitor.dates import iso
from monitor.results.by_size import BySize
from monitor.results.reading import Reading
from monitor.results.reconciliation import Reconciliation, Total

# Rises of 1% a year give a drift of about 0.6%. With no rises, a gradient by amount that fades with
# age can give these in a closed book: within age bands, and without them.
_DRIFT_IN_BANDS, _DRIFT_UNBANDED = 0.002, 0.006
_STANDARD_ERRORS = 3
_FEWEST_RISEN = 5
_FEWEST_ON_ONE_DAY = 20
_LONGEST_TO_START = 92
_GIVE_THE_RISE = (
    "Experience by amounts takes each as it stands, so it shows too few deaths, and capital on "
    "experience is too high. Set amounts.index and amounts.increase_day, or give each policy's "
    "escalation. If pensions do not rise, set amounts.index = 0."
)


def about_rises(reading: Reading) -> Iterator[tuple[str, str]]:
    counts, index = reading.book.counts, reading.settings.amounts.index
    if isinstance(index, IndexLevels):
        yield from _about_the_index(reading, index)
    if index is not None:
        return
    silent, risen = (counts.get(f"{n}_without_escalation", 0) for n in ("living", "risen"))
    if risen >= max(_FEWEST_RISEN, silent / 2):
        seen = f"{risen:,} of {silent:,} pensions have risen since they were first sent"
    elif silent and (drift := _drift(reading)):
        seen = (
            "Pensions seem to rise: those of the dead trail those of the living by a further "
            f"{drift:.1%} for each year since the death"
        )
    else:
        return
    yield "rises_not_given", f"{seen}. {_GIVE_THE_RISE}"


def _drift(reading: Reading) -> float | None:
    slope, error = BySize(reading).drift() or (0.0, 0.0)
    harmless = _DRIFT_IN_BANDS if reading.book.grouping.bands > 1 else _DRIFT_UNBANDED
    return math.expm1(slope) if slope > harmless + _STANDARD_ERRORS * error else None


def _about_the_index(reading: Reading, index: IndexLevels) -> Iterator[tuple[str, str]]:
    rises, days = reading.book.rises, reading.book.days
    if not len(days):
        return
    needed = [
        int(days[0]),
        int(days[-1]),
        rises.money_of,
        reading.book.reach.latest or int(days[0]),
    ]
    first, last = (rises.last_rise(day) for day in (min(needed), max(needed)))
    # An index is published a month or two late.
    if first < index.days[0] - 62 or last > index.days[-1] + 62:
        yield (
            "index_too_short",
            f"{index.name} runs from {iso(int(index.days[0]))} to {iso(int(index.days[-1]))}, but "
            f"is needed from {iso(first)} to {iso(last)}. Beyond its ends, pensions are taken not "
            "to rise. Add levels to the file that amounts.index names.",
        )


def about_the_valuation(reading: Reading, found: Reconciliation) -> Iterator[tuple[str, str]]:
    capital = reading.settings.capital
    if found.by_index.rows and capital.pension_increase is None:
        yield (
            "valued_as_level",
            f"{_rows(found.by_index)} give no rate of their own, and are valued as level from now "
            "on. Set capital.pension_increase to their future yearly increase, or to 0.",
        )
    if (later := found.left_out["started_later"]).rows:
        yield (
            "started_later",
            f"{_rows(later)} start after the as-of day and are left out of the valuation, as they "
            "only came on record once they had started.",
        )
    yield from _about_exits(found)
    if found.unknown_spouses.rows and len(capital.spouses.model_fields_set) < 2:
        yield (
            "spouses_assumed",
            f"Spouses' pensions with no birth date: {_rows(found.unknown_spouses)}. They are "
            f"valued with {capital.spouses.proportion_married:.0%} married, and husbands older by "
            f"{capital.spouses.husband_older_by:g} years. Give capital.spouses.proportion_married "
            "and capital.spouses.husband_older_by.",
        )
    if found.of_the_dead.rows and not _has_survivors(reading):
        yield (
            "survivors_missing",
            f"Spouses' pensions of members who have died: {_rows(found.of_the_dead)}. They are not "
            "valued, and the survivors seem to have no rows of their own. Add a row for each who "
            "is being paid.",
        )


def _has_survivors(reading: Reading) -> bool:
    """Whether dead members' spouses seem to be on record as lives.

    A survivor has the spouse's birth date, if that is known, and starts after the death.
    """
    holdings, columns = reading.book.holdings, ["death", "spouse_born"]
    is_widowed = (pl.col("spouse_share") > 0) & (pl.col("death") < FOR_EVER)
    widowed = pl.concat(holdings.pieces(is_widowed, columns=columns)).unique()
    if widowed.is_empty():
        return True
    lives = pl.concat(holdings.pieces(columns=["birth_date", "start"]))
    known = widowed.drop_nulls()
    if known.is_empty():
        return bool(lives["start"].is_in((widowed["death"] + 1).implode()).any())
    pairs = known.join(lives, left_on="spouse_born", right_on="birth_date")
    found = pairs.filter((pl.col("start") - pl.col("death")).is_between(0, _LONGEST_TO_START))
    return len(found[columns].unique()) * 10 >= len(known)


def _about_exits(found: Reconciliation) -> Iterator[tuple[str, str]]:
    """An exit date that many share may only be the day on which the data were cut off."""
    living = found.valued.rows + sum(total.rows for total in found.exits.values())
    for day, total in sorted(found.exits.items()):
        is_most = total.rows * 2 >= living and (total.rows > 1 or not found.valued.rows)
        if is_most or total.rows >= max(_FEWEST_ON_ONE_DAY, living / 20):
            yield (
                "shared_exit_date",
                f"{_rows(total)}, of living members, all end on {iso(day)} and are not valued. If "
                "that is only the day of the extract, give it as --extract-date.",
            )


def _rows(total: Total) -> str:
    rows = f"{total.rows:,} {'policy' if total.rows == 1 else 'policies'}"
    return f"{rows} of {total.annual_amount:,.0f} a year"
