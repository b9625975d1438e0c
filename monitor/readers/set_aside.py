"""The pensions on records that were set aside, as far as they can still be read."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import polars as pl

from monitor.errors import InputError
from monitor.events import LARGEST_AMOUNT
from monitor.readers.census.convert import BLANK_TRANCHE
from monitor.readers.census.layout import layout_of
from monitor.settings.inputs import Inputs
from monitor.sheets.numbers import read_numbers

_SCHEMA = dict.fromkeys(["id", "life_id", "policy_id", "tranche", "amount"], pl.String)
_Found = tuple[str, str | None, str | None, str | None, str | None]


def pensions_in(records: Iterable[tuple[str, str]], inputs: Inputs) -> pl.DataFrame:
    """From each reject's id and record, a row for each that is of a policy.

    It has that id, life_id, policy_id, tranche and amount; each null where it cannot be read.
    """
    found: list[_Found] = []
    tables: dict[tuple[str, ...], list[tuple[str, list[str | None]]]] = defaultdict(list)
    for reject_id, record in records:
        with suppress(ValueError, AttributeError, TypeError, RecursionError):
            value = json.loads(record)
            if value.get("type") == "policy":
                names = ("life_id", "policy_id", "tranche", "annual_amount")
                life, policy, tranche, amount = (_text(value.get(name)) for name in names)
                found.append((reject_id, life or policy, policy, tranche, amount))
            elif row := value.get("row") or value.get("payload", value).get("after"):
                tables[tuple(row)].append((reject_id, [*map(_text, row.values())]))
    for header, rows in tables.items():
        with suppress(InputError):
            found += _of_census(list(header), rows, inputs)
    table = pl.DataFrame(found, _SCHEMA, orient="row")
    # Each is read alone, so that the others make no difference to it.
    either = [read_numbers(table["amount"], mark).values for mark in (inputs.files.decimal or ".,")]
    amounts = either[0].fill_null(either[-1])
    is_usable = amounts.is_between(0, LARGEST_AMOUNT).fill_null(False)
    return table.with_columns(amount=amounts.set(~is_usable, None))


def _of_census(
    header: list[str], rows: list[tuple[str, list[str | None]]], inputs: Inputs
) -> Iterator[_Found]:
    layout = layout_of(header, inputs.census)
    for reject_id, cells in rows if layout.lists_policies else []:
        field = {name: cells[index] for name, index in layout.columns.items()}
        life = field.get("life_id") or field["policy_id"]
        if layout.life_key and all(parts := [cells[index] or "" for index in layout.life_key]):
            life = "".join("|".join(parts).upper().split())
        tranche = field["tranche"] or BLANK_TRANCHE if "tranche" in field else None
        yield reject_id, life, field["policy_id"], tranche, field.get("annual_amount")


def _text(value: Any) -> str | None:
    text = "" if value is None else str(value).strip()
    return text.encode(errors="replace").decode() or None
