"""One census file."""

from dataclasses import dataclass

import polars as pl

from monitor.dates import MICROSECONDS_A_DAY
from monitor.errors import Undecided
from monitor.facts import NO_FACTS, PRECEDENCE, SLOT, may_repeat, slot_hashes, spoken_for
from monitor.readers.batch import Batch
from monitor.readers.census.codes import Status, as_lists, check_known, statuses, statuses_in
from monitor.readers.census.convert import Conversion
from monitor.readers.census.layout import Layout, layout_of
from monitor.readers.census.values import Fits, fitting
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
    # What `init` writes down: the status codes, the fields in per cent, and a test of any column.
    statuses: list[Status]
    per_cent: list[str]
    fits: Fits

    @property
    def stated_elsewhere(self) -> list[str]:
        """The notes that `init` gives as settings instead."""
        return [*_renamed(self.header, self.layout), *_about_statuses(self.statuses)]

    def spoken_without_deaths(self) -> pl.DataFrame:
        """Deaths speak for the extract's date. With a column for them, so does their absence."""
        kinds = self.batch.facts["type"]
        if not self.layout.tells_deaths or not self.could_be_full or kinds.is_empty():
            return NO_FACTS
        is_said = (kinds == "death").any()
        return NO_FACTS if is_said else spoken_for(self.day, self.source, "mortmon.extract")

    @property
    def could_be_full(self) -> bool:
        """A list of deaths is not, nor is a corrected list of rejects."""
        return self.layout.lists_policies and REASON not in self.header


def read_extract(sheet: Sheet, header: Row, inputs: Inputs, day: int) -> Extract:
    fits = fitting(sheet.below(header.line).rows, inputs)
    layout = layout_of(header.cells, inputs.census, fits)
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
    found = statuses_in(table, dates_deaths="date_of_death" in layout.columns)
    if layout.strict_status:
        check_known(found, len(table))
    _check_exits(table, header.cells, layout, inputs)
    bad = table.filter(pl.col("problem").is_not_null())
    source = inputs.census.source
    return Extract(
        day,
        source,
        header.cells,
        layout,
        Batch(_with_repeats(conversion.facts(source)), rejects_of(sheet, header, bad)),
        [*_about_columns(header.cells, layout), *conversion.notes, *_about_statuses(found)],
        bad["policy_id"].drop_nulls(),
        CUT_SHORT in bad["problem"],
        found,
        conversion.per_cent,
        fits,
    )


def _with_undated_deaths(rows: pl.DataFrame, layout: Layout, inputs: Inputs) -> pl.DataFrame:
    """A status that is kept as an attribute can still say that a life with no date is dead."""
    found = [n for name, n in layout.attributes.items() if plain(name).endswith("status")]
    for index in (n for n in found if n != layout.columns.get("status")):
        codes = rows.select(cell(index)).to_series()
        dead = [code for code, state in statuses(codes, inputs.census).items() if state == "died"]
        death = layout.columns.get("date_of_death")
        undated = pl.lit(True) if death is None else ~cell(death).str.contains("[1-9]")
        problem = pl.when(cell(index).is_in(dead) & undated).then(
            pl.lit("status: says died, but there is no date")
        )
        rows = rows.with_columns(problem=pl.coalesce("problem", problem))
    return rows


def _check_exits(table: pl.DataFrame, header: list[str], layout: Layout, inputs: Inputs) -> None:
    """A scheme's "date of leaving" is often from service, long before the pension."""
    if "end_date" not in layout.columns or inputs.census.columns.end_date:
        return
    early = (table["problem"] == "end_date: is before start_date").sum()
    if early > max(10, len(table) // 2):
        problem = (
            f'"{header[layout.columns["end_date"]]}" is mostly before the start, so it is no exit'
        )
        raise Undecided(problem, "census.columns.end_date", ['""'])


def _with_repeats(facts: pl.DataFrame) -> pl.DataFrame:
    """Each row notes how many rows it stands in place of, and their pensions."""
    repeated = may_repeat(slot_hashes(facts)) & facts["policy_id"].is_not_null()
    if not repeated.any():
        return facts
    amount, is_first = pl.col("annual_amount"), pl.col("event_id").is_first_distinct()
    # Sorted, so that floating-point sums do not depend on the order of the rows.
    counted = facts.filter(repeated).sort(PRECEDENCE).with_columns(is_first=is_first.over(SLOT))
    is_first = pl.col("is_first")
    counted = counted.with_columns(
        repeated_rows=(~is_first).sum().over(SLOT).cast(pl.Int32),
        conflicting_rows=is_first.sum().over(SLOT).cast(pl.Int32) - 1,
        repeated_amount=(amount * ~is_first).sum().over(SLOT),
        conflicting_amount=((amount * is_first).sum().over(SLOT) - amount).clip(lower_bound=0),
    )
    return pl.concat([counted.drop("is_first"), facts.filter(~repeated)])


def _about_statuses(found: list[Status]) -> list[str]:
    lists = as_lists([each for each in found if each.is_known])
    return ["status: " + ", ".join(map(" = ".join, lists.items()))] * bool(lists)


def _renamed(header: list[str], layout: Layout) -> list[str]:
    renamed = [
        f'"{header[n]}" is {field}' for field, n in layout.columns.items() if header[n] != field
    ]
    return [", ".join(renamed)] * bool(renamed)


def _about_columns(header: list[str], layout: Layout) -> list[str]:
    notes = _renamed(header, layout)
    if not layout.lists_policies:
        return [*notes, "it is a list of deaths"]
    if layout.attributes:
        notes.append(f"kept as attributes: {', '.join(layout.attributes)}")
    notes += [
        f'"{header[n]}" is not {field}, as its values do not fit' for field, n in layout.misfits
    ]
    if not layout.tells_deaths:
        notes.append(
            "it has no date_of_death, nor a status with an exit date, so it gives no deaths"
        )
    if "annual_amount" not in layout.columns:
        notes.append("it has no annual_amount column, so every amount is 1")
    return notes
