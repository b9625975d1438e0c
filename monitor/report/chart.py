"""Charts as SVG that fits any width with no script.

Labels are placed by percentages, so they keep their size. Shapes are in a grid that stretches.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Floats
from monitor.report.axes import Scale, Time
from monitor.report.markup import Content, Markup, tag

GRID = 10_000


@dataclass(frozen=True)
class Chart:
    time: Time
    scale: Scale

    def line(self, style: str, days: ArrayLike, values: ArrayLike) -> Markup:
        return _shape(style, self._outline(days, values))

    def steps(self, style: str, edges: ArrayLike, values: ArrayLike) -> Markup:
        return self.line(style, np.repeat(edges, 2)[1:-1], np.repeat(values, 2))

    def band(self, style: str, days: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Markup:
        there_and_back = np.append(days, np.flip(days)), np.append(upper, np.flip(lower))
        return _shape(style, self._outline(*there_and_back))

    def bars(self, style: str, edges: ArrayLike, values: ArrayLike) -> Markup:
        across, tops = self._across(edges), self._down(values)
        gap = GRID // len(tops) // 9 if len(tops) <= 110 else 0
        boxes = zip(across[:-1], across[1:], tops, strict=True)
        return _shape(
            style,
            "".join(
                f"M{left + inset} {GRID}V{top}H{right - inset}V{GRID}"
                for left, right, top in boxes
                for inset in [min(gap, (right - left) // 4)]
            ),
        )

    def level(self, style: str, value: float) -> Markup:
        return self.line(style, [self.time.first, self.time.stop], [value, value])

    def shade(self, style: str, first: int, stop: int, hint: str | None = None) -> Markup:
        left, right = self.time.place([first, stop])
        title = hint and tag("title", hint)
        return tag(f"rect.{style}", title, x=_pc(left), width=_pc(right - left), height="100%")

    def dot(self, style: str, day: int, value: float, hint: str | None = None) -> Markup:
        x, y = _pc(self.time.place(day)), _pc(1 - self.scale.place(value))
        return tag(f"circle.{style}", hint and tag("title", hint), cx=x, cy=y, r=3.5)

    def mark(self, style: str, day: int, label: str | None = None) -> Markup:
        place = float(self.time.place(day))
        x, anchor = _pc(place), "end" if place > 0.8 else "start" if place < 0.2 else "middle"
        text = label and tag("text", label, x=x, y=-6, text_anchor=anchor)
        return tag(f"g.mark.{style}", tag("line", x1=x, x2=x, y1=-2, y2="100%"), text)

    def figure(
        self,
        title: Content,
        remark: str,
        key: Iterable[tuple[str, str]],
        *layers: Content,
        label: Callable[[float], str] | None = None,
    ) -> Markup:
        """`key` is a style and a name for each kind of shape."""
        drawn = tag(
            "svg", self._axes(label or self.scale.label), layers, role="img", aria_label=remark
        )
        legend = tag("ul.key", (tag("li", _swatch(style), name) for style, name in key))
        caption = tag("figcaption", tag("h4", title), tag("p", remark))
        return tag("figure", caption, tag("div.plot", drawn), legend)

    def _axes(self, label: Callable[[float], str]) -> Markup:
        rules = (
            [tag("line", x2="100%", y1=y, y2=y), tag("text.y", label(value), x=-7, y=y, dy=4)]
            for value in self.scale.ticks
            for y in [_pc(1 - self.scale.place(value))]
        )
        dates = (
            [
                tag("line.x", x1=x, x2=x, y1="100%", y2="103%"),
                tag("text", name, x=x, y="100%", dy=17),
            ]
            for day, name in self.time.ticks()
            for x in [_pc(self.time.place(day))]
        )
        return tag("g.axes", rules, dates)

    def _outline(self, days: ArrayLike, values: ArrayLike) -> str:
        """As moves from point to point, which take fewer digits."""
        moves = np.diff([self._across(days), self._down(values)], prepend=0)
        return "m" + " ".join(f"{x},{y}" for x, y in moves.T.tolist())

    def _across(self, days: ArrayLike) -> list[int]:
        return _on_grid(self.time.place(days))

    def _down(self, values: ArrayLike) -> list[int]:
        return _on_grid(1 - self.scale.place(values))


def meter(share: float, style: str) -> Markup:
    filled = tag(f"rect.{style}", width=_pc(min(share, 1)), height="100%")
    return tag("svg.meter", filled, aria_hidden="true")


def _on_grid(shares: Floats) -> list[int]:
    return list(np.rint(GRID * shares).astype(int).tolist())


def _shape(style: str, outline: str) -> Markup:
    path = tag(f"path.{style}", d=outline)
    return tag("svg", path, viewBox=f"0 0 {GRID} {GRID}", preserveAspectRatio="none")


def _swatch(style: str) -> Markup:
    outline = "M0 5H16" if style.startswith("line") else "M2 0H14V10H2Z"
    return tag("svg", tag(f"path.{style}", d=outline), width=16, height=10, aria_hidden="true")


def _pc(share: ArrayLike) -> str:
    return f"{np.asarray(share).item():.2%}"
