"""Finding which column holds which field."""

import json
from collections.abc import Mapping

from monitor.errors import InputError, Undecided
from monitor.sheets.words import heading, plain

# For each field, tiers of names: a name in a later tier counts only if no earlier one is there.
Names = Mapping[str, list[str]]


def match_headings(
    cells: list[str], names: Names, mapping: Mapping[str, str | None], section: str
) -> dict[str, int]:
    """The settings' mapping first, then the usual names. A mapped column may be absent."""
    columns = {}
    for field, wanted in mapping.items():
        exact = [n for n, cell in enumerate(cells) if wanted and cell == wanted]
        loose = [n for n, cell in enumerate(cells) if wanted and plain(cell) == plain(wanted)]
        if found := exact or loose:
            columns[field] = _only(field, found, cells, section)
    taken = set(columns.values())
    plain_cells = [heading(cell) for cell in cells]
    for field, tiers in names.items():
        for tier in tiers if field not in columns and mapping.get(field) != "" else []:
            known = tier.split()
            if found := [
                n for n, cell in enumerate(plain_cells) if cell in known and n not in taken
            ]:
                columns[field] = _only(field, found, cells, section)
                break
    return columns


def quoted(cells: list[str]) -> list[str]:
    return [json.dumps(cell, ensure_ascii=False) for cell in cells]


def _only(field: str, found: list[int], cells: list[str], section: str) -> int:
    rivals = [cells[n] for n in found]
    if len(set(rivals)) < len(rivals):
        raise InputError(f"the header names {rivals[0]} twice")
    if len(found) > 1:
        problem = f"several columns could be {field}"
        raise Undecided(problem, f"{section}.columns.{field}", quoted(rivals))
    return found[0]
