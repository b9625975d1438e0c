"""Counts over some lives' records. They are whole numbers, so that taking them out is exact."""

from collections import Counter

import polars as pl

from monitor.book.grouping import to_units
from monitor.book.records import AMOUNT, IS_LATEST, Records

# Less is rounding. More is no yearly rise, but a first amount in place of the default.
_RISE = (1.0005, 3.0)


def tally(records: Records) -> Counter[str]:
    """Those whose name ends in `units` are sums of pensions."""
    counts = Counter(
        lives=len(records.single) + records.several["life"].n_unique(), deaths=len(records.deaths)
    )
    for policies in filter(len, (records.single, records.several)):
        no_escalation = pl.col("escalation").is_null() & pl.col("death").is_null() & IS_LATEST
        sums = {
            "policies": IS_LATEST,
            "versions": pl.len(),
            "version_units": to_units(AMOUNT),
            "escalating_policies": pl.col("escalation") != 0,
            "living_without_escalation": no_escalation,
        }
        if policies["lowest_amount"].count():
            has_risen = (pl.col("annual_amount") / pl.col("lowest_amount")).is_between(*_RISE)
            is_sure = pl.col("conflicting_rows").fill_null(0) == 0
            sums["risen_without_escalation"] = no_escalation & has_risen & is_sure
        if policies["repeated_rows"].count():
            # Facts of format 2 have no such sums.
            repeated = pl.coalesce("repeated_amount", pl.col("repeated_rows") * AMOUNT)
            sums["repeated_units"] = to_units(repeated)
            sums["conflicting_units"] = to_units(pl.col("conflicting_amount"))
        counts.update(
            policies.select(**{n: each.sum() for n, each in sums.items()}).row(0, named=True)
        )
    return counts
