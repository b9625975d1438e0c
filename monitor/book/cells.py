"""From the standing facts of grouped experience to each cell's deaths and expected deaths."""

import math

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints, kernel
from monitor.book.birthdays import new_year, year_of
from monitor.book.findings import NO_FINDINGS
from monitor.book.grouping import SEXES, Grouping
from monitor.book.rates import Rates, Tables, force_at
from monitor.experience import IMPOSSIBLE, paired

_TRAITS = ["sex", "age_from", "age_to", "year", "attributes"]
_PLACED = {"cohort": pl.Int64, "table": pl.Int64, "multiplier": pl.Float64}
NO_CELLS = pl.DataFrame(
    schema={"cohort": pl.Int64, "first": pl.Int32, "last": pl.Int32, "outside_table": pl.Boolean}
    | dict.fromkeys(["sex", "age_from", "age_to"], pl.Int16)
    | dict.fromkeys(["deaths", "expected", "exposure"], pl.Float64)
)


def assemble_cells(
    facts: pl.DataFrame, grouping: Grouping, rates: Rates
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The cells that can be counted, and the findings of those that cannot."""
    if not (facts["type"] == "experience").any():
        return NO_CELLS, NO_FINDINGS
    facts = facts.filter(type="experience")
    cells = paired(facts).with_columns(year=pl.col("period_start").cast(pl.Date).dt.year())
    findings = pl.concat(
        [
            facts.join(cells, "life_id", "anti").select(
                "life_id", finding=pl.lit("unpaired_cells")
            ),
            cells.filter(IMPOSSIBLE).select("life_id", finding=pl.lit("cells_without_exposure")),
        ]
    )
    cells = _placed(cells.filter(pl.col("exposure") > 0), grouping, rates)
    spans = cells.select("table", "age_from", "age_to", "period_start", "period_end")
    force = mean_forces(
        spans.cast(pl.Int64).to_numpy(order="c", writable=True),
        cells["multiplier"].to_numpy(writable=True),
        rates.tables,
    )
    outside = rates.tables.flags[cells["table"].to_numpy(), cells["age_from"].to_numpy()] & 1
    counted = cells.with_columns(
        sex=(pl.col("sex") == SEXES[1]).cast(pl.Int16),
        first="period_start",
        last="period_end",
        outside_table=pl.Series(outside > 0),
        expected=pl.Series(force * cells["exposure"].to_numpy()),
    )
    return counted.select(NO_CELLS.columns), findings.with_columns(count=1)


def _placed(cells: pl.DataFrame, grouping: Grouping, rates: Rates) -> pl.DataFrame:
    distinct = cells.select(_TRAITS).unique()
    numbers = [
        grouping.cell_cohort(sex, (first, last), year, attributes)
        for sex, first, last, year, attributes in distinct.iter_rows()
    ]
    cohorts = grouping.cell_cohorts()
    pairs = list(zip(distinct["sex"], numbers, strict=True))
    bases = {(sex, n): rates.for_cohort(sex, grouping.key(cohorts[n])) for sex, n in set(pairs)}
    placed = pl.DataFrame([(n, *bases[sex, n]) for sex, n in pairs], _PLACED, orient="row")
    return cells.join(distinct.hstack(placed), _TRAITS, nulls_equal=True)


@kernel
def mean_forces(spans: Ints, multipliers: Floats, tables: Tables) -> Floats:
    """For each row of table, youngest and oldest age, first and last day."""
    forces = np.zeros(len(spans))
    for cell in range(len(spans)):
        table, youngest, oldest, first, last = spans[cell]
        for year in range(year_of(first), year_of(last) + 1):
            days = min(last + 1, new_year(year + 1)) - max(first, new_year(year))
            force = _over_ages(tables, table, multipliers[cell], youngest, oldest, year)
            forces[cell] += force * (days / (last - first + 1))
    return forces


@kernel
def _over_ages(
    tables: Tables, table: int, multiplier: float, youngest: int, oldest: int, year: int
) -> float:
    """Ages within a band are weighted as in the table's own stationary population."""
    alive, weighted, lived = 1.0, 0.0, 0.0
    for age in range(youngest, oldest + 1):
        # Those of one age in one year were born in two.
        later = force_at(tables, table, age, year, year - age)
        earlier = force_at(tables, table, age, year, year - age - 1)
        force = multiplier * (later + earlier) / 2
        years = alive * (-math.expm1(-force) / force if force else 1.0)
        weighted, lived, alive = weighted + force * years, lived + years, alive * math.exp(-force)
    return weighted / lived
