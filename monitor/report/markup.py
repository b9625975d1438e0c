"""HTML in which a plain string is always text, so that no one has to remember to escape it."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

# Controls, the marks that would reverse the text around them, and what UTF-8 cannot hold.
_UNSHOWABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_EMPTY = {"meta", "link", "input"}


class Markup(str):
    """Text that is HTML already. Joining or formatting it gives a plain string again."""


Content: TypeAlias = "str | Iterable[Content] | None"


def join(content: Content) -> Markup:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return Markup(_escaped(content))
    return Markup("".join(map(join, content or ())))


def tag(kind: str, /, *content: Content, **attributes: str | float | None) -> Markup:
    """`kind` is an element, then any classes: "p.muted". In an attribute's name, _ stands for -."""
    name, *classes = kind.split(".")
    given = {"class": " ".join(classes) or None, **attributes}
    start = name + "".join(
        f' {key.replace("_", "-")}="{_escaped(str(value))}"'
        for key, value in given.items()
        if value is not None
    )
    return Markup(f"<{start}>" if name in _EMPTY else f"<{start}>{join(content)}</{name}>")


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]], words: int = 1) -> Markup:
    """The first `words` columns are text, and the rest are figures."""
    styles = [".n" * (column >= words) for column in range(len(headings))]
    head = tag(
        "tr", (tag(f"th{style}", name) for style, name in zip(styles, headings, strict=True))
    )
    # On a narrow screen a row is stacked, and each cell shows its own heading.
    body = (
        tag(
            "tr",
            (
                tag(f"td{style}", cell, data_heading=name)
                for style, name, cell in zip(styles, headings, row, strict=True)
            ),
        )
        for row in rows
    )
    return tag("div.scrolls", tag("table", tag("thead", head), tag("tbody", body)), tabindex=0)


def section(name: str, title: str, *content: Content) -> Markup:
    return tag("section", tag("h2", title), content, id=name)


def tiles(figures: Iterable[tuple[str, str, str]]) -> Markup:
    """Each is a name, a figure and a remark."""
    return tag(
        "dl.tiles",
        (
            tag("div", tag("dt", name), tag("dd", tag("b", figure), tag("small", remark)))
            for name, figure, remark in figures
        ),
    )


def _escaped(text: str) -> str:
    return html.escape(_UNSHOWABLE.sub("\ufffd", text))
