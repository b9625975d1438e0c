"""Tables for a terminal."""

import textwrap
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table


def print_table(
    title: str, headers: list[str], rows: Iterable[list[str]], numeric: bool = True
) -> None:
    table = Table(headers[0], box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for header in headers[1:]:
        table.add_column(header, justify="right" if numeric else "left")
    for row in rows:
        table.add_row(*row)
    # Wide enough for anything: a wrapped line is better than a number cut short.
    console = Console(markup=False, highlight=False, emoji=False, width=10_000)
    console.print(title, style="bold")
    console.print(table)


def printable(text: str) -> str:
    """So that no name from a file or a service can send the terminal a control code."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def cohort_label(key: dict[str, str]) -> str:
    return printable(" ".join(key.values()) or "Whole book")


def print_text(paragraph: str) -> None:
    print(textwrap.fill(paragraph, 96), end="\n\n")
