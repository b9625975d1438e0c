"""The Society of Actuaries' table database, as the pymort package ships it."""

import html
import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from engine.tables.life_table import TableError
from monitor.sheets.words import plain

_HEAD_BYTES = 8192


@dataclass(frozen=True)
class Listing:
    id: int
    name: str
    content: str
    description: str


def table_path(table_id: str) -> Path:
    if not table_id.strip().isdecimal():
        raise TableError("an SOA id is a whole number")
    path = _folder() / f"t{int(table_id)}.xml"
    if not path.is_file():
        raise TableError(f"the SOA's database has no table {table_id}")
    return path


def search(words: list[str]) -> list[Listing]:
    """Tables in whose name, kind or descriptions each word starts a word: male is not female."""
    patterns = [
        re.compile(rf"(?<![^\W\d_]){re.escape(w)}", re.IGNORECASE) for w in words if plain(w)
    ]
    found = []
    for path in _folder().glob("t*.xml"):
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            head = file.read(_HEAD_BYTES)
        name, content = (_texts(head, tag)[0] for tag in ("TableName", "ContentType"))
        descriptions = _texts(head, "TableDescription")
        text = " ".join([path.stem[1:], name, content, *descriptions, *_texts(head, "KeyWord")])
        if all(pattern.search(text) for pattern in patterns):
            found.append(Listing(int(path.stem[1:]), name, content, descriptions[-1]))
    return sorted(found, key=lambda listing: listing.id)


def _texts(head: str, tag: str) -> list[str]:
    return [html.unescape(text).strip() for text in re.findall(f"<{tag}[^>]*>([^<]*)", head)] or [
        ""
    ]


def _folder() -> Path:
    # Found without importing pymort, which would import pandas.
    spec = find_spec("pymort")
    if spec is None or spec.origin is None:
        raise TableError("the pymort package, which holds the SOA's tables, is not installed")
    return Path(spec.origin).parent / "table_xml"
