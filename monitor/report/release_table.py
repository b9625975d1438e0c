"""What the next year's deaths release, as the rows of a table for a page or a terminal."""

from collections.abc import Callable, Iterator
from typing import Any

TITLE = "Released by the next year's deaths"
DANGER = "For annuities the danger is the low end"
HEADINGS = ["On the basis", "Mean", "0.5%", "Median", "99.5%"]
_QUANTITIES = {"annual_amount": "Annual amounts", "reserve": "Reserves"}


def rows(release: dict[str, Any], money: Callable[[float], str]) -> Iterator[list[str]]:
    """A name, and then a cell for each of HEADINGS."""
    for name, label in _QUANTITIES.items():
        found = release[name]
        figures = [found["mean"], *found["quantiles"].values()] if "mean" in found else []
        cells = [*map(money, [found["mean_on_basis"], *figures])]
        yield [label, *cells, *["withheld"] * (len(HEADINGS) - len(cells))]
