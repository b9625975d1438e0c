"""The proposed periods: the first day that is counted, and any training before it."""

from datetime import date, timedelta

import polars as pl

from monitor.cli.init.looking import Sections, Seen
from monitor.dates import to_date
from monitor.results.diagnostics import missing_allowances
from monitor.results.reading import Reading
from monitor.results.series import FEWEST_FOR_SHAPE, LONGEST_SEASONAL_SPAN


def periods(seen: Seen, trial: Reading | None) -> Sections:
    """Where deaths show seasons or dispersion, the first three of five years teach them."""
    comment, first = first_day(seen)
    day = pl.coalesce("date_of_death", "period_end").cast(pl.Date).alias("day")
    deaths = seen.facts.select(
        day,
        pl.col("deaths").fill_null(pl.col("type") == "death"),
        span=pl.col("period_end") - pl.col("period_start"),
    )
    deaths = deaths.filter(pl.col("day") >= first, pl.col("deaths") > 0)
    start = date(first.year + 3, first.month, 1)
    trained = deaths.filter(pl.col("day") < start)["deaths"].sum()
    if (
        not (trial and any(missing_allowances(trial)))
        or trained < 2 * FEWEST_FOR_SHAPE
        or not (deaths["day"] > start + timedelta(700)).any()
        or (deaths["span"] > LONGEST_SEASONAL_SPAN).any()
    ):
        return {"": [comment, f"start = {first}"]}
    pandemic = first < date(2021, 4, 1) and start > date(2020, 3, 1)
    return {
        "": [
            "# CHECK: deaths vary by more than chance, so the years before this are for training.",
            "# To count them too, put the start of [training] here and delete that section.",
            f"start = {start}",
        ],
        "training": [
            comment,
            f"start = {first}",
            f"end = {start - timedelta(1)}",
            'fit = ["seasons", "dispersion"]   # add "level" to compare with your own past',
        ],
        "[exclude]": ["# CHECK: the pandemic.", "start = 2020-03-01", "end = 2021-03-31"]
        * pandemic,
    }


def first_day(seen: Seen) -> tuple[str, date]:
    """Exposure from before deaths were recorded would look like longevity."""
    periods, starts = seen.facts["period_start"].drop_nulls(), seen.facts["start_date"].drop_nulls()
    deaths = seen.facts["date_of_death"].drop_nulls().cast(pl.Date).dt.year().value_counts()
    if len(periods):
        return "# The first period in the data.", to_date(periods.sort()[0])
    if len(deaths):
        steady = deaths.filter(pl.col("count") * 5 >= pl.col("count").quantile(0.75))
        first = max(
            date(steady["date_of_death"].sort()[0], 1, 1),
            to_date(starts.sort()[0]) if len(starts) else date.min,
        )
        return "# CHECK: deaths seem to be fully recorded from about here.", first
    first = to_date(starts.sort()[0]) if len(starts) else date(2020, 1, 1)
    return "# CHECK: the first day from which every death is recorded.", first
