"""Finding which column holds which field."""

import json
import re
from collections.abc import Mapping
from functools import cache

from monitor.errors import InputError, Undecided
from monitor.sheets.words import heading, plain

# For each field, tiers of names: a name in a later tier counts only if no earlier one is there.
Names = Mapping[str, list[str]]

_PER_CENT = re.compile(r"%|per ?cent(age)?|pct", re.IGNORECASE)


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
    plain_cells = [spellings(cell) for cell in cells]
    for field, tiers in names.items():
        for tier in tiers if field not in columns and mapping.get(field) != "" else []:
            known = _names_in(tier)
            if found := [
                n for n, cell in enumerate(plain_cells) if cell & known and n not in taken
            ]:
                columns[field] = _only(field, found, cells, section)
                taken.add(columns[field])
                break
    return columns


@cache
def _names_in(tier: str) -> frozenset[str]:
    return frozenset(tier.split())


def spellings(cell: str) -> set[str]:
    """A heading in per cent also goes by its other words with `pct` after them."""
    marked = {heading(_PER_CENT.sub("", cell)) + "pct"} if _PER_CENT.search(cell) else set()
    return {heading(cell), *marked}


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
