"""Why a census row is set aside: the events' rules, and those for what only a census has."""

import polars as pl

from monitor.dates import EARLIEST, to_day
from monitor.events import HIGHEST_ESCALATION, ID_PATTERN, LARGEST_AMOUNT, LONGEST_ID
from monitor.readers.census.calendar import DATES
from monitor.readers.census.layout import Layout


def rules_for(layout: Layout) -> dict[str, pl.Expr]:
    """Each reason, and the rows of a `Conversion`'s table that it applies to."""
    born = "entry_age" if "entry_age" in layout.columns else "birth_date"
    required = ["policy_id", born, "sex", "start_date"]
    required = required if layout.lists_policies else ["life_id", "date_of_death"]
    rules = {f"{name}: is required": pl.col(name).is_null() for name in required}
    # A life with no id of its own takes its policy's, which need not be checked twice.
    has_life_id = "life_id" in layout.columns or layout.life_key
    for name in [
        "policy_id",
        *["life_id"] * bool(has_life_id),
        *{"tranche"} & layout.columns.keys(),
    ]:
        text = pl.col(name)
        too_long = text.str.len_chars() > LONGEST_ID
        rules[f"{name}: is too long or holds control characters"] = too_long | ~text.str.contains(
            ID_PATTERN
        )
        rules[f"{name}: has been rounded by a spreadsheet"] = text.str.contains(
            r"^[0-9][.,][0-9]+[eE]\+[0-9]+$"
        )
    # Before the start, which may have been taken from one of them.
    borrowed = ["payment_start_date", "normal_retirement_date"]
    for name in (each for each in dict.fromkeys([*borrowed, *DATES]) if each in layout.columns):
        day = "exit_day" if name == "end_date" else f"{name}_day"
        unread = pl.col(name).is_not_null() & pl.col(day).is_null()
        rules[f"{name}: is not a clear date from {EARLIEST.year} on"] = unread
    start, state = pl.col("start_date_day"), pl.col("state")
    first_life = pl.col("contingent_on")
    amount_in_range = pl.col("amount").is_between(0, LARGEST_AMOUNT).fill_null(False)
    birth_known = (pl.col("birth_date_day") >= to_day(EARLIEST)).fill_null(False)
    rules |= {
        "entry_age: should be from 0 to 130": pl.col("entry_age").is_not_null() & ~birth_known,
        "sex: is not a known code; see census.male and census.female": (
            pl.col("sex").is_not_null() & pl.col("sex_code").is_null()
        ),
        f"annual_amount: should be a number from 0 to {LARGEST_AMOUNT:g}": (
            pl.col("annual_amount").is_not_null() & ~amount_in_range
        ),
        # Guessing that it is no death would make the book look long-lived.
        "status: is not a known code; see census.died, census.left and census.in_force": (
            pl.col("status").is_not_null() & state.is_null() & layout.strict_status
        ),
        "status: says died, but there is no date": (
            (state == "died") & pl.col("date_of_death_day").is_null()
        ),
        "start_date: is before birth_date": start < pl.col("birth_date_day"),
        "end_date: is before start_date": pl.col("end_date_day") < start,
        "escalation: should be a yearly rate, such as 0.03 or 3%; see census.per_cent": (
            pl.col("escalation").is_not_null()
            & ~(pl.col("rise").abs() <= HIGHEST_ESCALATION).fill_null(False)
        ),
        "survivor_share: should be from 0 to 1, and needs contingent_on": (
            pl.col("survivor_share").is_not_null()
            & ~(pl.col("share").is_between(0, 1) & first_life.is_not_null()).fill_null(False)
        ),
        "contingent_on: should be the id of another life": (
            (first_life == pl.col("life_id"))
            | (first_life.str.len_chars() > LONGEST_ID)
            | ~first_life.str.contains(ID_PATTERN)
        ),
        "guarantee_end_date: does not go with contingent_on": first_life.is_not_null()
        & pl.col("guarantee_end_date").is_not_null(),
    }
    return rules | _about_spouses(layout)


def _about_spouses(layout: Layout) -> dict[str, pl.Expr]:
    part, rules = pl.col("spouse_part"), {}
    allowed = {
        "spouse_share": "should be a share, such as 0.5 or 50%; see census.per_cent",
        "spouse_amount": "should be from 0 to the member's annual_amount",
    }
    for name in (name for name in allowed if name in layout.columns):
        in_range = part.is_between(0, 1).fill_null(False)
        rules[f"{name}: {allowed[name]}"] = pl.col(name).is_not_null() & ~in_range
        contingent = pl.col("contingent_on").is_not_null()
        rules[f"{name}: does not go with contingent_on"] = contingent & (part > 0)
    if "spouse_sex" in layout.columns:
        unread = pl.col("spouse_sex").is_not_null() & pl.col("spouse_sex_code").is_null()
        rules["spouse_sex: is not a known code; see census.male and census.female"] = unread & (
            part > 0
        )
    return rules
