"""Comparability factors, which restate deaths coded under an older revision of the ICD."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.errors import InputError
from monitor.sheets.named import read_table
from monitor.sheets.words import heading
from monitor.studies.causes import CauseData

_REQUIRED = ["cause", "before", "factor"]
_FIELDS = {name: name for name in _REQUIRED} | {"comparabilityfactor": "factor"}


def made_comparable(data: CauseData, path: Path) -> CauseData:
    """Each row multiplies a cause's deaths in the years before the one that it names.

    A bad row stops the fit, since to go on without it would bend that cause's trend.
    """
    table = read_table(path, lambda title: _FIELDS.get(heading(title)), _REQUIRED, ["cause"])
    rows = table.rows.select("line", "problem", "cause").hstack(table.numbers(_REQUIRED[1:]))
    deaths, seen = data.deaths.copy(), set()
    for line, problem, cause, before, factor in rows.iter_rows():
        try:
            if problem:
                raise InputError(problem)
            if before is None or before % 1 or not 1000 <= before < 3000:
                raise InputError("before should be a year")
            if not factor or not 0.01 <= factor <= 20:
                raise InputError("factor should be a ratio from 0.01 to 20, such as 1.25")
            if (index := data.index_of(cause), before) in seen:
                raise InputError(f"{cause} has a factor for {before:.0f} already")
        except InputError as error:
            raise InputError(f"{table.name} line {line}: {error}") from None
        seen.add((index, before))
        deaths[np.array(data.years) < before, ..., index] *= factor
    return replace(data, deaths=deaths)
