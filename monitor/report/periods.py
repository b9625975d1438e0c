"""The periods over which deaths are added up for drawing."""

import numpy as np

from engine.arrays import Ints
from monitor.dates import to_date
from monitor.results.reading import Reading
from monitor.results.series import Series

_MOST_BARS = 100
_MOST_CELLS = 330
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
# Months above this are not pointed out, or a long tail of delays would shade two years.
NEARLY_COMPLETE = 0.99


def periods(reading: Reading, series: Series) -> tuple[str, Ints]:
    """What they are called, and the index of each one's first day, then the number of days."""
    days = len(series.full)
    # A cell counts on its last day, so calendar months would hold four weeks or five.
    if series.span > 1 and len(ends := np.flatnonzero(series.full + series.seen.deaths) + 1):
        edges = _cell_edges(ends, series.span)
        together = -(-(len(edges) - 1) // _MOST_CELLS)
        name = {7: "week", 365: "year", 366: "year"}.get(series.span) if together == 1 else None
        return name or "period", np.append(edges[:-1:together], edges[-1])
    # Lives and cells together: no period may be shorter than a cell.
    longest = max((part.span for part in reading.book.parts), default=1) if series.lumpy else 1
    months = reading.book.months.astype(np.int64)
    fitting = (
        name
        for name, length in _MONTHS.items()
        if months[-1] - months[0] < _MOST_BARS * length and longest <= 31 * length
    )
    name = next(fitting, "year")
    return name, np.append(np.unique(months // _MONTHS[name], return_index=True)[1], days)


def _cell_edges(ends: Ints, span: int) -> Ints:
    """A gap between cells, as an exclusion leaves, is a period of its own."""
    starts = np.maximum(ends - span, 0)
    # Months and years differ in length by a few days.
    after_gap = starts > np.append(-4, ends[:-1]) + 3
    after_gap[0], starts[0] = True, starts[0] if starts[0] > 3 else 0
    return np.union1d(starts[after_gap], ends)


def month_name(day: int) -> str:
    return f"{to_date(day):%b %Y}"
