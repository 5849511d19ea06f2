"""Small SVG charts. Their size in bytes is bounded, however many points they show."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from autocalib.geometry import Array
from autocalib.report.markup import Content, Markup, tag

Range = tuple[float, float]

_LEFT, _TOP, _RIGHT, _BOTTOM = 56, 8, 14, 38  # margins
_MOST_DOTS, _FEW_DOTS = 3000, 150
_ABSURD = 1e30


def svg(width: float, height: float, description: str, *children: Content) -> Markup:
    """Return a drawing that fills its container's width."""
    return tag("svg", children, viewBox=f"0 0 {width:.0f} {height:.0f}", role="img", aria_label=description)


def path(points: Array, style: str, *, closed: bool = False) -> Markup:
    """Return a line through points (N, 2) of a drawing."""
    steps = _formatted("%.1f %.1f ", points).rstrip()
    return tag("path", d=steps and f"M{steps}{'Z' * closed}", class_=style)


def strokes(ends: Array, style: str) -> Markup:
    """Return a straight line between each pair of `ends` (N, 2, 2) in a drawing."""
    return tag("path", d=_formatted("M%.1f %.1f %.1f %.1f", ends), class_=style)


def colour(index: int) -> str:
    """Return the style of a chart's nth series."""
    return f"c{index % 4}"


def legend(entries: Iterable[tuple[str, str]]) -> list[Markup]:
    """Return a key for each name and style."""
    return [tag("span", tag("span", "● ", class_=style), name, class_="key") for name, style in entries]


def sane(values: Array) -> Array:
    """Return values that can be squared and summed. NaN stays."""
    return np.asarray(np.clip(values, -_ABSURD, _ABSURD))


def span(values: Array, margin: float = 0.05) -> Range:
    """Return a range around all finite values; it is never empty."""
    known = sane(values[np.isfinite(values)])
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    room = margin * (high - low) if high - low > 1e-9 * max(abs(high), 1e-3) else max(abs(high), 1.0) / 2
    return low - room, high + room


@dataclass(frozen=True)
class Axes:
    """Maps data to an area of `width` × `height`. What lies outside is drawn on its edge; NaN is left out."""

    x: Range
    y: Range
    width: int
    height: int
    counts: bool = False  # whether x has only whole numbers

    def place(self, x: Array, y: Array) -> Array:
        """Return the positions (M, 2) in the drawing."""
        data = sane(np.column_stack([x, y]).astype(float))
        start, end = np.array([(self.x[0], self.y[1]), (self.x[1], self.y[0])])
        shares = np.clip((data[~np.isnan(data).any(axis=1)] - start) / (end - start), 0, 1)
        return np.asarray(shares * (self.width, self.height) + (_LEFT, _TOP))

    def _across(self, x: float) -> float:
        return _LEFT + self.width * _share(x, *self.x)

    def _down(self, y: float) -> float:
        return _TOP + self.height * _share(y, *self.y[::-1])

    def dots(self, x: Array, y: Array, style: str) -> Markup:
        """Return a dot for each point. Crowded ones merge, so a lone one is never dropped."""
        points = self.place(x, y).round().astype(int)
        for cell in (1, 2, 3, 4, 6):
            _, kept = np.unique(points // cell @ (1 << 16, 1), return_index=True)
            if len(kept) <= _MOST_DOTS:
                break
        steps = _formatted("M%d %dh0", points[kept])
        return tag("path", d=steps, class_=f"dots {style}{' few' * (len(points) < _FEW_DOTS)}")

    def line(self, x: Array, y: Array, style: str) -> Markup:
        """Return a line through points in the order of x. A dense one keeps each column's extremes."""
        points = self.place(x, y)
        if len(points) > 2 * self.width:
            starts = np.flatnonzero(np.diff(points[:, 0].astype(int), prepend=-1))
            extremes = [pick.reduceat(points[:, 1], starts) for pick in (np.minimum, np.maximum)]
            points = np.column_stack([points[starts, 0].repeat(2), np.column_stack(extremes).ravel()])
        return path(points, style)

    def box(self, x: Range, y: Range, style: str, hint: str = "", **attributes: float) -> Markup:
        """Return a rectangle, which shows `hint` under the pointer."""
        left, right = sorted(map(self._across, x))
        top, bottom = sorted(map(self._down, y))
        extent = {"x": left, "y": top, "width": right - left, "height": bottom - top}
        return tag("rect", tag("title", hint) if hint else None, class_=style, **extent, **attributes)

    def draw(self, x_label: str, y_label: str, *marks: Content, behind: Content = None) -> Markup:
        """Return the finished chart."""
        right, bottom = _LEFT + self.width, _TOP + self.height
        grid: list[list[tuple[float, float]]] = []
        labels = []
        for value in _ticks(self.x, max(self.width / 60, 5)):
            if self.counts and abs(value - round(value)) > 1e-9:
                continue
            u = self._across(value)
            grid.append([(u, _TOP), (u, bottom)])
            labels.append(tag("text", _tick_text(value), x=u, y=bottom + 15, text_anchor="middle"))
        for value in _ticks(self.y, max(self.height / 45, 5)):
            v = self._down(value)
            grid.append([(_LEFT, v), (right, v)])
            labels.append(tag("text", _tick_text(value), x=_LEFT - 5, y=v + 4, text_anchor="end"))
        labels += [
            tag("text", x_label, x=(_LEFT + right) / 2, y=bottom + 32, text_anchor="middle"),
            tag("text", y_label, x=-(_TOP + bottom) / 2, y=11, text_anchor="middle", transform="rotate(-90)"),
        ]
        parts = behind, strokes(np.array(grid), "grid"), self.box(self.x, self.y, "frame"), marks, labels
        return svg(right + _RIGHT, bottom + _BOTTOM, f"{y_label} against {x_label}", parts)


def _formatted(each: str, points: Array) -> str:
    return each * len(points) % tuple(points.ravel().tolist())


def _share(value: float, start: float, end: float) -> float:
    return float(min(max((value - start) / (end - start), 0), 1))


def _ticks(limits: Range, most: float) -> list[float]:
    low, high = sorted(limits)
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(decade * factor for factor in (1, 2, 5, 10, 20) if (high - low) / (decade * factor) <= most)
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _tick_text(value: float) -> str:
    return f"{value:.6g}".replace("-", "−")
