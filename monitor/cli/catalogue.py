"""Finding and showing life tables."""

from pathlib import Path

import numpy as np

from engine.tables.life_table import TableError
from monitor.bases import soa
from monitor.bases.grid import Grid, TableFile, is_mortality
from monitor.bases.table_files import open_table
from monitor.bases.tables import life_table
from monitor.cli.printing import print_table
from monitor.errors import InputError
from monitor.results.reading import Json

_MOST_LISTED = 60


def look_up(words: list[str]) -> Json:
    """One word that is soa:ID or a file shows that table. Any others are searched for."""
    if len(words) != 1 or not (words[0].lower().startswith("soa:") or Path(words[0]).is_file()):
        listings = soa.search(words)
        return {
            "tables": [
                {"id": f"soa:{each.id}", "name": each.name, "content": each.content}
                | {"description": each.description, "is_mortality": is_mortality(each.content)}
                for each in listings
            ]
        }
    try:
        file = open_table(words[0], Path())
    except TableError as error:
        raise InputError(f"{words[0]}: {error}") from error
    grids = [grid for grid in file.grids if grid.axis != "duration"]
    return {
        "name": file.name,
        "content": file.content,
        "columns": [_column(file, g) for g in grids],
    }


def _column(file: TableFile, grid: Grid) -> Json:
    try:
        table = life_table(file, column=grid.title)
    except TableError as error:
        return {"column": grid.title, "not_a_basis": str(error)}
    years = table.q.shape[1]
    ages = range(max(table.first_age, 0), table.last_age + 1)
    return {
        "column": grid.title,
        "years": [table.years, table.first_year, table.first_year + years - 1]
        if years > 1
        else None,
        "select_years": 0 if table.select is None else table.select.shape[1],
        "q": dict(zip(ages, np.round(table.q[ages, -1], 10).tolist(), strict=True)),
    }


def print_found(found: Json) -> None:
    if "tables" in found:
        tables = sorted(found["tables"], key=lambda table: not table["is_mortality"])
        rows = ([t["id"], t["content"], t["description"][:110]] for t in tables[:_MOST_LISTED])
        more = f"; here are {_MOST_LISTED}, so add words" * (len(tables) > _MOST_LISTED)
        print_table(
            f"{len(tables):,} tables found{more}", ["Id", "Holds", "Table"], rows, numeric=False
        )
        return
    print(found["name"])
    for column in found["columns"]:
        print(f"\nColumn: {column['column']}")
        if "not_a_basis" in column:
            print(f"  Not a basis as it stands: {column['not_a_basis']}")
            continue
        q = column["q"]
        print(f"  Ages {min(q)} to {max(q)}")
        if column["years"]:
            print("  By {} year, {} to {}; the last is shown".format(*column["years"]))
        if column["select_years"]:
            print(f"  Select for {column['select_years']} years; ultimate rates are shown")
        print(*(f"  q({age}) = {rate:.6f}" for age, rate in q.items() if age % 10 == 0), sep="\n")
