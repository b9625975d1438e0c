"""A census's date columns as day numbers, with the centuries of two-digit years worked out."""

import polars as pl

from monitor.dates import DAYS_A_YEAR, to_date
from monitor.errors import Undecided
from monitor.settings.inputs import Inputs
from monitor.sheets.columns import coded, side_by_side
from monitor.sheets.days import DateReader, without_time

TERM_DATES = ["payment_start_date", "guarantee_end_date"]
HISTORY_DATES = ["amount_date", "effective_from", "observed_from"]
DATES = [
    *("start_date", "end_date", "date_of_death", "birth_date", *TERM_DATES, *HISTORY_DATES),
    *("notified_date", "spouse_birth_date", "normal_retirement_date"),
]
# What databases and spreadsheets put for "has not happened".
_NEVER = r"^(0+|0+[-/.]0+[-/.]0+|0001-01-01|1753-01-01|99999999|9999-99-99)$"
_NEVER_YMD = [18991230, 18991231, 19000101]
_ISO = r"^(1[89]|2[0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}$"
_OLDEST = 112


def read_dates(
    text: pl.DataFrame, inputs: Inputs, extract_day: int, notes: list[str], *, whole_file: bool
) -> pl.DataFrame:
    """Adds `FIELD_day`, and blanks the text where it only says that there is no date.

    Only a whole file can settle the order of its dates; a row from a stream must be clear alone.
    """
    given = [name for name in DATES if text[name].count()]
    columns = dict(
        zip(given, side_by_side(coded, map(text.get_column, given), len(text)), strict=True)
    )
    written = pl.concat([pl.Series(dtype=pl.String), *(each for each, _ in columns.values())])
    bare = without_time(pl.first())
    spellings = written.to_frame().select(text=pl.when(~bare.str.contains(_NEVER)).then(bare))
    spellings = spellings.with_columns(ymd=_iso(pl.col("text")))
    others = spellings.filter(pl.col("ymd").is_null())["text"].drop_nulls().unique().sort()
    order, reader = inputs.files.date_order, None
    if whole_file:
        reader = DateReader(others, order)
        spelt = reader.dates
        notes += [f"dates are in the order {reader.order}"] * bool(reader.order and not order)
        notes += ["dates that are plain numbers are Excel serials"] * reader.has_serials
    else:
        spelt = {t: day for each in others for t, day in DateReader([each], order).dates.items()}
    packed = {each: day.year * 10_000 + day.month * 100 + day.day for each, day in spelt.items()}
    ymd = pl.col("ymd")
    spellings = spellings.with_columns(
        ymd.fill_null(pl.col("text").replace_strict(packed, default=None, return_dtype=pl.Int64))
    ).with_columns(day=_day(ymd))
    never = (ymd.is_in(_NEVER_YMD) | (ymd >= 29990000)).fill_null(False)
    optional = spellings.select(pl.when(~never).then(pl.all()))

    # With no century to work out, each spelling has its day already.
    short = bool((spellings["ymd"] < 1_000_000).any())
    number, kind = ("ymd", pl.Int64) if short else ("day", pl.Int32)
    text = text.with_columns(pl.lit(None, kind).alias(f"{name}_{number}") for name in DATES)
    first = 0
    for name, (distinct, places) in columns.items():
        own = spellings if name in ("start_date", "birth_date") else optional
        own, first = own[first : first + len(distinct)], first + len(distinct)
        text = text.with_columns(own[number].gather(places).alias(f"{name}_{number}"))
        if own["text"].ne_missing(distinct).any():
            text = text.with_columns(own["text"].gather(places).alias(name))
    if reader:
        _check_decided(reader, text)
    return (
        _with_centuries(text, inputs.census.born_from, extract_day, whole_file) if short else text
    )


def _iso(text: pl.Expr) -> pl.Expr:
    """The commonest spelling is read on whole columns. It says nothing of the others' order."""
    ymd = text.str.replace_all("-", "", literal=True).cast(pl.Int64, strict=False)
    return pl.when(text.str.contains(_ISO) & _day(ymd).is_not_null()).then(ymd)


def _day(ymd: pl.Expr) -> pl.Expr:
    return ymd.cast(pl.String).str.to_date("%Y%m%d", strict=False).cast(pl.Int32)


def _check_decided(reader: DateReader, text: pl.DataFrame) -> None:
    if reader.undecided:
        torn = pl.any_horizontal(pl.col(DATES).is_in(list(reader.undecided)))
        row = text.filter(torn).row(0, named=True)
        name = next(name for name in DATES if row[name] in reader.undecided)
        raise Undecided(
            f"line {row['line']}: {name} can be read in more than one order, and the rest of "
            "the file does not settle which",
            "files.date_order",
            [f'"{order}"' for order in reader.undecided[row[name]]],
        )


def _with_centuries(
    text: pl.DataFrame, born_from: int | None, extract_day: int, whole_file: bool
) -> pl.DataFrame:
    extracted = to_date(extract_day).year
    # Nothing starts or dies long after the extract, ends before it starts, or is born after that.
    text = text.with_columns(
        *(_up_to(f"{name}_ymd", pl.lit(extracted + 1)) for name in ("start_date", *HISTORY_DATES)),
        *(_up_to(f"{name}_ymd", pl.lit(extracted)) for name in ("date_of_death", "notified_date")),
    )
    started = pl.col("start_date_ymd") // 10_000
    short_birth = pl.col("birth_date_ymd") < 1_000_000
    text = text.with_columns(
        _up_to(
            "birth_date_ymd",
            started.fill_null(extracted) if born_from is None else pl.lit(born_from + 99),
        ),
        short_birth=short_birth,
    )
    # A deferred member has no start yet. A spouse is within fifty years of the member's age.
    birth_year = pl.col("birth_date_ymd") // 10_000
    text = text.with_columns(
        *(
            _up_to(f"{n}_ymd", started.fill_null(birth_year) + 99)
            for n in ("end_date", *TERM_DATES)
        ),
        _up_to("normal_retirement_date_ymd", birth_year.fill_null(started - 60) + 99),
        _up_to("spouse_birth_date_ymd", birth_year.fill_null(started - 60) + 50),
    )
    last_alive = pl.min_horizontal("date_of_death_ymd", "end_date_ymd", pl.lit(extracted * 10_000))
    if born_from is None:
        born = pl.col("birth_date_ymd")
        torn = pl.col("short_birth") & ((last_alive - born) // 10_000 + 100 <= _OLDEST)
        if whole_file and len(rows := text.filter(torn)):
            year = rows["birth_date_ymd"][0] // 10_000
            raise Undecided(
                f"line {rows['line'][0]}: a two-digit year of birth fits either century",
                "census.born_from",
                [str((year - 100) // 10 * 10), str(year // 10 * 10 - 90)],
            )
        text = text.with_columns(pl.when(~torn.fill_null(False)).then(born))
    return text.with_columns(_day(pl.col(f"{name}_ymd")).alias(f"{name}_day") for name in DATES)


def _up_to(column: str, last_year: pl.Expr) -> pl.Expr:
    """Puts a two-digit year in the hundred years that end with `last_year`."""
    ymd = pl.col(column)
    century = (last_year - ymd // 10_000) // 100
    return pl.when(ymd < 1_000_000).then(ymd + century * 1_000_000).otherwise(ymd).alias(column)


def birth_from_age(start: pl.Expr, age: pl.Expr, *, nearest: bool, exact: bool) -> pl.Expr:
    """A whole age last birthday is taken at its middle: the birthday was six months before."""
    if exact:
        return (start - (age * DAYS_A_YEAR).round()).cast(pl.Int32)
    months = age.cast(pl.Int64) * 12 + (0 if nearest else 6)
    return start.cast(pl.Date).dt.offset_by(pl.format("-{}mo", months)).cast(pl.Int32)
