"""One census file."""

from dataclasses import dataclass

import polars as pl

from monitor.dates import MICROSECONDS_A_DAY
from monitor.errors import Undecided
from monitor.facts import SLOT, may_repeat
from monitor.readers.batch import Batch
from monitor.readers.census.codes import statuses
from monitor.readers.census.convert import Conversion
from monitor.readers.census.layout import Layout, layout_of
from monitor.readers.headings import quoted
from monitor.readers.rows import CUT_SHORT, REASON, body_of, rejects_of
from monitor.settings.inputs import Inputs
from monitor.sheets.sheet import Row, Sheet, cell
from monitor.sheets.words import plain


@dataclass(frozen=True)
class Extract:
    day: int
    source: str | None
    header: list[str]
    layout: Layout
    batch: Batch
    # What was assumed in reading it.
    notes: list[str]
    # Policies on rows that were set aside: they are in the file, so they have not vanished.
    set_aside: pl.Series
    cut_short: bool

    @property
    def could_be_full(self) -> bool:
        """A list of deaths is not, nor is a corrected list of rejects."""
        return self.layout.lists_policies and REASON not in self.header


def read_extract(sheet: Sheet, header: Row, inputs: Inputs, day: int) -> Extract:
    layout = layout_of(header.cells, inputs.census)
    keys = ["policy_id", "birth_date", "entry_age", "sex", "start_date"]
    keys = keys if layout.lists_policies else ["policy_id", "life_id", "date_of_death"]
    rows = body_of(sheet, header, [layout.columns[key] for key in keys if key in layout.columns])
    rows = _with_undated_deaths(rows, layout, inputs)
    conversion = Conversion(
        rows.with_columns(recorded_at=pl.lit(day * MICROSECONDS_A_DAY, pl.Int64)),
        layout,
        inputs,
        whole_file=True,
        point_is_decimal=sheet.point_is_decimal,
    )
    table = conversion.table
    _check_statuses(table)
    bad = table.filter(pl.col("problem").is_not_null())
    source = inputs.census.source
    return Extract(
        day,
        source,
        header.cells,
        layout,
        Batch(_with_repeats(conversion.facts(source)), rejects_of(sheet, header, bad)),
        [*_about_columns(header.cells, layout), *conversion.notes],
        bad["policy_id"].drop_nulls(),
        CUT_SHORT in bad["problem"],
    )


def _with_undated_deaths(rows: pl.DataFrame, layout: Layout, inputs: Inputs) -> pl.DataFrame:
    """A status that is kept as an attribute can still say that a life with no date is dead."""
    found = [n for name, n in layout.attributes.items() if plain(name).endswith("status")]
    for index in found:
        codes = rows.select(cell(index)).to_series()
        dead = [code for code, state in statuses(codes, inputs.census).items() if state == "died"]
        death = layout.columns.get("date_of_death")
        undated = pl.lit(True) if death is None else ~cell(death).str.contains("[1-9]")
        problem = pl.when(cell(index).is_in(dead) & undated).then(
            pl.lit("status: says died, but there is no date")
        )
        rows = rows.with_columns(problem=pl.coalesce("problem", problem))
    return rows


def _check_statuses(table: pl.DataFrame) -> None:
    """Setting aside every row with some code could be setting aside every death."""
    codes = table.filter(pl.col("state").is_null() & pl.col("start_date_day").is_not_null())[
        "status"
    ]
    common = codes.drop_nulls().value_counts().filter(pl.col("count") > min(2, len(table) // 100))
    if len(common):
        raise Undecided(
            "some codes for status are not known; list each in census.died, census.left or "
            "census.in_force",
            "census.died",
            quoted(sorted(common["status"])[:12]),
        )


def _with_repeats(facts: pl.DataFrame) -> pl.DataFrame:
    repeated = may_repeat(facts[SLOT].hash_rows()) & facts["policy_id"].is_not_null()
    if not repeated.any():
        return facts
    versions = pl.col("event_id").n_unique().over(SLOT)
    counted = facts.filter(repeated).with_columns(
        repeated_rows=(pl.len().over(SLOT) - versions).cast(pl.Int32),
        conflicting_rows=(versions - 1).cast(pl.Int32),
    )
    return pl.concat([counted, facts.filter(~repeated)])


def _about_columns(header: list[str], layout: Layout) -> list[str]:
    renamed = [
        f'"{header[n]}" is {field}' for field, n in layout.columns.items() if header[n] != field
    ]
    notes = [", ".join(renamed)] * bool(renamed)
    if not layout.lists_policies:
        return [*notes, "it is a list of deaths"]
    if layout.attributes:
        notes.append(f"kept as attributes: {', '.join(layout.attributes)}")
    if not layout.tells_deaths:
        notes.append("it has no date_of_death or status column, so it gives no deaths")
    if "annual_amount" not in layout.columns:
        notes.append("it has no annual_amount column, so every amount is 1")
    return notes
