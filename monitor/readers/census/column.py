"""One column of a census as tidy text."""

import polars as pl

# Most cells are like this, and need no tidying.
_ORDINARY = r"^([0-9A-Za-z].*)?[0-9]$"


class Column:
    def __init__(self, rows: pl.DataFrame, index: int) -> None:
        cells = rows["cells"].list.get(index, null_on_oob=True)
        self._cells = cells.set(cells == "", None) if (cells == "").any() else cells
        self._odd = self._cells.filter(~self._cells.str.contains(_ORDINARY)).unique()

    def text(self, nulls: list[str]) -> pl.Expr:
        """Trimmed, and null where it is blank or one of the `nulls`."""
        written = self._candidates(nulls)
        # Spreadsheets keep an id as text with ="007" or '007.
        bare = written.str.strip_chars().str.replace(r"""^="(.*)"$|^'(.*)$""", "$1$2")
        bare = bare.set(bare.str.to_lowercase().is_in(nulls), None)
        changed = bare.ne_missing(written)
        if not changed.any():
            return pl.lit(self._cells)
        return pl.lit(self._cells.replace(written.filter(changed), bare.filter(changed)))

    def uses(self, nulls: list[str]) -> list[str]:
        words = self._candidates(nulls).str.strip_chars().str.to_lowercase()
        return words.filter(words.is_in(nulls)).to_list()

    def _candidates(self, nulls: list[str]) -> pl.Series:
        if any(word[-1:].isdigit() for word in nulls):
            return self._cells.drop_nulls().unique()
        return self._odd
