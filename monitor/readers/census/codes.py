"""What the codes for sex and status mean."""

import json
from typing import NamedTuple

import polars as pl

from monitor.errors import Undecided
from monitor.settings.inputs import Census
from monitor.sheets.words import SEX_OF_WORD, plain

_STATUS_WORDS = {
    "died": "death dead died deceased decede deces verstorben tod overleden dth dec dcd decd "
    "deathinretirement deathindeferment diedinretirement diedindeferment",
    "in_force": "active alive inforce inpayment live current pensioner retired annuitant actif "
    "encours aktiv act pen pens pension ret retiree inpay wid widow widower spouse dep dependant "
    "dependent survivor beneficiary sus susp suspended",
    "deferred": "def defd deferred deferredpensioner preserved terminatedvested",
    "left": "other surrender surrendered lapse lapsed expired matured transferred transferout "
    "commuted cancelled canceled withdrawn left ended autre rachat storno tvo tvout transferredout "
    "refund refunded trivialcommutation ceased",
}
_STATUS_OF_WORD = {
    word: status for status, words in _STATUS_WORDS.items() for word in words.split()
}


def sexes(codes: pl.Series, settings: Census, *, whole_column: bool = True) -> dict[str, str]:
    """The codes that can be read. 1 and 2 are as in ISO 5218, unless 0 is used as much."""
    counts = dict(codes.drop_nulls().value_counts().iter_rows())
    seen = {_code(code): count for code, count in counts.items()}
    known = dict(SEX_OF_WORD)
    # H is homme beside F, and hombre beside M, which then is mujer.
    if whole_column and "h" in seen:
        known |= {"h": "M"} if "f" in seen or "m" not in seen else {"h": "M", "m": "F"}
    if whole_column and seen.get("2", 0) > seen.get("0", 0):
        known |= {"1": "M", "2": "F"}
    known |= {_code(code): "M" for code in settings.male}
    known |= {_code(code): "F" for code in settings.female}
    return {code: known[_code(code)] for code in counts if _code(code) in known}


def statuses(codes: pl.Series, settings: Census) -> dict[str, str]:
    known = _STATUS_OF_WORD | {
        _code(code): status for status in _STATUS_WORDS for code in getattr(settings, status)
    }
    return {
        code: known[_code(code)] for code in codes.drop_nulls().unique() if _code(code) in known
    }


class Status(NamedTuple):
    """One code of a status column."""

    code: str
    rows: int
    # One of the lists in the settings. None where a date shows an exit, and nothing shows its kind.
    meaning: str | None
    # Whether the settings or a usual word gave the meaning, and not just its rows' dates.
    is_known: bool


def statuses_in(table: pl.DataFrame, *, dates_deaths: bool) -> list[Status]:
    """From a `Conversion`'s table. `dates_deaths` says that it has a column for dates of death."""
    rows = table.drop_nulls(["status", "start_date_day"]) if table["status"].count() else table[:0]

    def most(holds: pl.Expr) -> pl.Expr:
        return holds.fill_null(False).mean() > 0.5

    by_dates = (
        pl.when(most(pl.col("date_of_death_day").is_not_null()))
        .then(pl.lit("died"))
        .when(most(pl.col("end_date_day").is_not_null()))
        .then(pl.lit("left" if dates_deaths else None))
        .when(most(pl.col("payment_start_date_day") > pl.col("extract_day")))
        .then(pl.lit("deferred"))
        .otherwise(pl.lit("in_force"))
    )
    state = pl.col("state").first()
    found = rows.group_by("status").agg(
        pl.len(), meaning=pl.coalesce(state, by_dates), is_known=state.is_not_null()
    )
    return [Status(*row) for row in found.sort("status").iter_rows()]


def as_lists(found: list[Status]) -> dict[str, str]:
    """The codes that have a meaning, as TOML for each list in the settings."""
    lists = {name: [each.code for each in found if each.meaning == name] for name in _STATUS_WORDS}
    return {name: json.dumps(codes, ensure_ascii=False) for name, codes in lists.items() if codes}


def check_known(found: list[Status], rows: int) -> None:
    """Setting aside every row with some code could be setting aside every death."""
    if not any(not each.is_known and each.rows > min(2, rows // 100) for each in found):
        return
    found = sorted(found, key=lambda each: -each.rows)[:40]
    unknown = ", ".join(each.code for each in found if not each.is_known)
    problem = f"these codes for status are not known: {unknown}. The lists here go by their dates"
    if exits := ", ".join(each.code for each in found if each.meaning is None):
        problem += f"; move any of {exits} that is no death to census.left"
    guessed = [each._replace(meaning=each.meaning or "died") for each in found]
    lists = {f"census.{name}": codes for name, codes in as_lists(guessed).items()}
    first = next(iter(lists))
    raise Undecided(problem, first, [lists.pop(first)], lists)


def _code(text: str) -> str:
    return plain(text.removesuffix(".0")) or text
