"""Projected rates as a sheet that the readers here take as a basis."""

from pathlib import Path

import numpy as np

from engine.arrays import Floats
from engine.tables.life_table import TableError
from monitor.bases.table_files import open_table
from monitor.bases.tables import life_table
from monitor.errors import InputError
from monitor.sheets.writing import replacing, write_csv

FORMAT = 1
_HEADINGS = {"M": "male qx", "F": "female qx"}
_HIGHEST_Q = 0.9999  # a rate that rounds to 1 would end the table


def write_basis(
    path: Path, source: str, first_year: int, forces: dict[str, tuple[int, Floats]]
) -> None:
    """`forces` holds each sex's first age, and its forces by age from there and by year.

    The file is read back before it takes the path's place, as a running monitor may load it next.
    """
    cells: dict[tuple[int, int], dict[str, str]] = {}
    for sex, (first_age, by_age) in forces.items():
        for (age, year), q in np.ndenumerate(np.minimum(-np.expm1(-by_age), _HIGHEST_Q)):
            text = np.format_float_positional(q, precision=10, fractional=False, trim="-")
            cells.setdefault((first_year + year, first_age + age), {})[sex] = text
    rows = [
        [f"mortmon forecast (format {FORMAT}): {source}"],
        ["calendar year", "age", *(_HEADINGS[sex] for sex in forces)],
        *([*map(str, at), *(cells[at].get(sex, "") for sex in forces)] for at in sorted(cells)),
    ]
    try:
        with replacing(path) as unfinished:
            write_csv(unfinished, rows)
            written = open_table(f"./{unfinished.name}", unfinished.parent)
            for sex in forces:
                life_table(written, sex)
    except TableError as error:
        raise InputError(f"{path} is not written, as the forecast is no basis: {error}") from error
