"""Small SVG charts."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from tapdata.report.markup import Markup, tag

INK, MUTED, GRID = "#1c2733", "#5b6875", "#dfe4ea"
BLUE, ORANGE = "#0072b2", "#d55e00"  # Okabe and Ito's, which people with colour blindness can tell apart
CHARACTER_PX, ROW_PX, TITLE_PX = 6.9, 21, 30
MAX_LABEL = 34

Numbers = Iterable[float]


@dataclass(frozen=True)
class Chart:
    title: str
    width: float
    height: float
    marks: Sequence[Any]

    def svg(self, **place: float) -> Markup:
        heading = text(0, 15, self.title, "start", font_weight="bold", font_size=13) if self.title else None
        return tag(
            "svg",
            heading,
            self.marks,
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 0 {self.width:g} {self.height:g}",
            width=self.width,
            height=self.height,
            role="img",
            aria_label=self.title or None,
            font_family="system-ui, sans-serif",
            font_size=12,
            fill=INK,
            **place,
        )


def text(x: float, y: float, words: Any, anchor: str = "middle", **style: Any) -> Markup:
    return tag("text", words, x=round(x, 1), y=round(y, 1), text_anchor=anchor, **style)


def beside(title: str, charts: Sequence[Chart], gap: int = 24) -> Chart:
    """One picture, on white."""
    marks, x = [], 0.0
    for chart in charts:
        marks.append(chart.svg(x=x, y=TITLE_PX + 4))
        x += chart.width + gap
    height = max(chart.height for chart in charts) + TITLE_PX + 12
    ground = tag("rect", y=TITLE_PX - 8, width=x, height=height, fill="white")
    return Chart(title, x, height, [ground, marks])


def ticks(low: float, high: float, count: int = 5) -> list[float]:
    rough = (high - low) / count
    unit = 10.0 ** math.floor(math.log10(rough))
    step = unit * min(size for size in (1, 2, 5, 10) if size * unit >= rough * 0.999)
    return [n * step for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def span(values: Numbers, margin: float = 0.06) -> tuple[float, float]:
    known = [value for value in values if value is not None and math.isfinite(value)] or [0.0]
    low, high = min(known), max(known)
    room = margin * (high - low) if high - low > 1e-9 * abs(high) else abs(high) / 2 or 1
    return low - room, high + room


def short(label: str, length: int = MAX_LABEL) -> str:
    return label if len(label) <= length else f"{label[: length // 2]}…{label[-(length // 2) + 1 :]}"


class Plot:
    """Axes, and marks in the data's own units. An axis is its two ends, or the names of 0, 1, 2 and so on."""

    def __init__(
        self,
        title: str,
        x: tuple[float, float] | list[str],
        y: tuple[float, float],
        labels: tuple[str, str] = ("", ""),
        size: tuple[int, int] = (300, 250),
    ) -> None:
        self.title, self.size, self.y_ends = title, size, y
        self.x_ends = (-0.5, len(x) - 0.5) if isinstance(x, list) else x
        self.left, self.right, self.top, self.bottom = (
            60 if title else 46,
            size[0] - 12,
            TITLE_PX if title else 6,
            size[1] - 40,
        )
        self.marks: list[Any] = [
            text((self.left + self.right) / 2, size[1] - 5, labels[0], fill=MUTED),
            text(-(self.top + self.bottom) / 2, 11, labels[1], fill=MUTED, transform="rotate(-90)"),
        ]
        for value in ticks(*y):
            self.line(self.x_ends, [value] * 2, GRID, 1)
            self.marks.append(text(self.left - 6, self.y(value) + 4, f"{value:.4g}", "end", fill=MUTED))
        room = int((self.right - self.left) / len(x) / CHARACTER_PX) if isinstance(x, list) else 0
        named: Iterable[tuple[float, str]] = (
            enumerate(short(name, max(room, 4)) for name in x)
            if isinstance(x, list)
            else ((value, f"{value:.6g}") for value in ticks(*x, max(4, size[0] // 70)))
        )
        self.marks += (text(self.x(value), self.bottom + 16, name, fill=MUTED) for value, name in named)

    def x(self, value: float) -> float:
        return _between(value, self.x_ends, self.left, self.right)

    def y(self, value: float) -> float:
        return _between(value, self.y_ends, self.bottom, self.top)

    def line(self, xs: Numbers, ys: Numbers, colour: str = BLUE, width: float = 1.8, **style: Any) -> None:
        points = " ".join(f"{self.x(x)},{self.y(y)}" for x, y in zip(xs, ys, strict=True))
        self.marks.append(
            tag("polyline", points=points, fill="none", stroke=colour, stroke_width=width, **style)
        )

    def dots(self, xs: Numbers, ys: Numbers, colour: str = BLUE, radius: float = 3, **style: Any) -> None:
        spots = dict.fromkeys((self.x(x), self.y(y)) for x, y in zip(xs, ys, strict=True))
        self.marks.append(
            tag("g", (tag("circle", cx=x, cy=y, r=radius) for x, y in spots), fill=colour, **style)
        )

    def box(self, xs: Numbers, ys: Numbers, colour: str = BLUE, **style: Any) -> None:
        (left, right), (top, bottom) = sorted(map(self.x, xs)), sorted(map(self.y, ys))
        self.marks.append(
            tag("rect", x=left, y=top, width=right - left, height=bottom - top, fill=colour, **style)
        )

    def write(self, x: float, y: float, words: Any, **style: Any) -> None:
        """Just above that point."""
        self.marks.append(text(self.x(x), self.y(y) - 4, words, **style))

    def chart(self) -> Chart:
        return Chart(self.title, *self.size, self.marks)


@dataclass(frozen=True)
class Row:
    label: str
    value: float
    low: float | None = None
    high: float | None = None
    colour: str = BLUE


def ranked(title: str, rows: Sequence[Row], axis: str = "", ends: tuple[float, float] | None = None) -> Chart:
    """A line a row: a bar from zero, or a dot if any row has an interval."""
    ends = ends or span(
        [0, *(end for row in rows for end in (row.value, row.low, row.high) if end is not None)], 0.02
    )
    left = 10 + CHARACTER_PX * max(len(short(row.label)) for row in rows)
    right, bottom = max(left + 190, len(title) * 7.8 - 50), TITLE_PX + ROW_PX * len(rows)

    def x(value: float) -> float:
        return _between(min(max(value, ends[0]), ends[1]), ends, left, right)

    marks: list[Any] = [text((left + right) / 2, bottom + 32, axis, fill=MUTED)]
    for value in ticks(*ends, 4):
        marks.append(tag("path", d=f"M{x(value)} {TITLE_PX}V{bottom}", stroke=GRID if value else MUTED))
        marks.append(text(x(value), bottom + 14, f"{value:.4g}", fill=MUTED))
    as_dots = any(row.low is not None for row in rows)
    for place, row in enumerate(rows):
        y = TITLE_PX + ROW_PX * (place + 0.5)
        start, end = (row.low, row.high) if as_dots else (0, row.value)
        if start is not None and end is not None:
            marks.append(
                tag(
                    "path",
                    d=f"M{x(start)} {y}H{x(end)}",
                    stroke=row.colour,
                    stroke_width=2 if as_dots else 13,
                )
            )
        marks.append(as_dots and tag("circle", cx=x(row.value), cy=y, r=4, fill=row.colour))
        marks.append(text(left - 8, y + 4, [tag("title", row.label), short(row.label)], "end"))
        marks.append(
            text(
                right + 46, y + 4, f"{row.value:z.2f}" if abs(row.value) < 100 else f"{row.value:.0f}", "end"
            )
        )
    return Chart(title, right + 50, bottom + 40, marks)


def grid(
    title: str,
    cells: Sequence[Sequence[tuple[str, float]]],
    names: tuple[Sequence[str], Sequence[str]],
    labels: tuple[str, str] = ("", ""),
    cell_px: tuple[int, int] = (42, 34),
) -> Chart:
    """A cell is its text and its shade, from -1 to 1. Names and labels are the columns', then the rows'."""
    (wide, high), left = (
        cell_px,
        14 + 16 * bool(labels[1]) + CHARACTER_PX * max(len(short(name)) for name in names[1]),
    )
    right, bottom = left + wide * len(names[0]), TITLE_PX + high * len(names[1])
    marks: list[Any] = [
        text((left + right) / 2, bottom + 34, labels[0], fill=MUTED),
        text(-(TITLE_PX + bottom) / 2, 11, labels[1], fill=MUTED, transform="rotate(-90)"),
        [text(left + wide * (column + 0.5), bottom + 16, name) for column, name in enumerate(names[0])],
    ]
    for row, (name, own) in enumerate(zip(names[1], cells, strict=True)):
        top = TITLE_PX + high * row
        marks.append(text(left - 8, top + high / 2 + 4, [tag("title", name), short(name)], "end"))
        for column, (words, shade) in enumerate(own):
            fill = {
                "fill": BLUE if shade >= 0 else ORANGE,
                "fill_opacity": round(0.04 + 0.96 * min(abs(shade), 1), 2),
            }
            marks.append(tag("rect", x=left + wide * column, y=top, width=wide - 1, height=high - 1, **fill))
            colour = "white" if abs(shade) > 0.7 else None
            marks.append(text(left + wide * (column + 0.5), top + high / 2 + 4, words, fill=colour))
    return Chart(title, max(right + 4, len(title) * 7.8), bottom + 40, marks)


def _between(value: float, ends: tuple[float, float], start: float, end: float) -> float:
    return round(float(start + (value - ends[0]) / (ends[1] - ends[0]) * (end - start)), 1)
