"""Rates and shares that may be written as fractions or in per cent."""

import polars as pl

from monitor.events import HIGHEST_ESCALATION

# As a fraction, none of these can be larger.
LARGEST = {"escalation": HIGHEST_ESCALATION, "spouse_share": 1.0, "survivor_share": 1.0}


def as_fractions(
    field: str, texts: pl.Series, values: pl.Series, *, told: bool, whole_file: bool
) -> tuple[pl.Series, bool]:
    """The values, and whether those with no sign were taken to be in per cent.

    They are, if the settings say so or most are too large to be fractions. Any that could still be
    a fraction is then null. A row from a stream is judged alone.
    """
    bare = ~texts.str.contains("%", literal=True) & (values != 0)
    large = bare & (values.abs() > LARGEST[field])
    is_per_cent = told or large.sum() * 2 > bare.sum()
    if whole_file and not is_per_cent:
        return values, False
    # In numpy, whose division gives the very number that 0.03 is.
    divided = pl.Series(values.to_numpy() / 100, nan_to_null=True)
    chosen = (bare if told else large).fill_null(False)
    fractions = divided.zip_with(chosen, values)
    if whole_file:
        fractions = fractions.set(bare.fill_null(False) & ~chosen, None)
    return fractions, is_per_cent and whole_file
