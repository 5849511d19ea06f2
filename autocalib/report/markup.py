"""HTML in which every plain string is text: only `tag` makes markup."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from html import escape
from importlib.resources import files
from typing import TypeAlias

from autocalib.files.text import printable
from autocalib.results.figures import readable

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
MISSING = "–"


class Markup(str):
    """Finished HTML, which is not escaped again."""

    __slots__ = ()


Content: TypeAlias = "str | Iterable[Content] | None"


def tag(name: str, /, *children: Content, **attributes: str | float) -> Markup:
    """Return an element. `class_` stands for `class`, and `text_anchor` for `text-anchor`."""
    pairs = "".join(map(_attribute, attributes, attributes.values()))
    return Markup(f"<{name}{pairs}>{_joined(children)}</{name}>")


def section(title: str, explanation: str, *children: Content) -> Markup | None:
    """Return a titled part of a page, or None if it has nothing to show."""
    body = Markup(_joined(children))
    lead = tag("p", explanation, class_="lead") if explanation else None
    return tag("section", tag("h2", title), lead, body) if body else None


def cards(items: Iterable[Content], layout: str = "cards") -> Markup | None:
    """Return figures side by side, or None if there are none."""
    body = Markup(_joined(items))
    return tag("div", body, class_=layout) if body else None


def card(title: str, picture: Content, caption: Content = None) -> Markup:
    """Return one framed figure."""
    return tag("figure", tag("h3", title), picture, tag("figcaption", caption) if caption else None)


def table(headers: Sequence[str], rows: Iterable[Sequence[Content]], figures: int = 0) -> Markup | None:
    """Return a table, or None without rows. The `figures` columns after the first are set to the right."""

    def line(kind: str, cells: Sequence[Content]) -> Markup:
        return tag("tr", (tag(kind, c, class_="n" * (0 < i <= figures)) for i, c in enumerate(cells)))

    lines = [line("td", row) for row in rows]
    head = tag("thead", line("th", headers)) if headers else None
    return tag("div", tag("table", head, tag("tbody", lines)), class_="scroll") if lines else None


def badge(word: str) -> Markup:
    """Return a verdict or a status in its colour."""
    return tag("span", word, class_=f"badge {word}")


def size(value: float | None, unit: str) -> str:
    """Return a figure for people, also if a failed fit has left it absurd."""
    if value is None or not math.isfinite(value):
        return MISSING
    return readable(value, unit) if abs(value) < 1e6 else f"{value:.2g} {unit}".rstrip()


def document(title: str, *children: Content) -> str:
    """Return a whole page, which can load nothing and run nothing."""
    style = Markup(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"{tag('title', title)}{tag('style', style)}</head>{tag('body', tag('main', children))}</html>\n"
    )


@lru_cache(maxsize=512, typed=True)  # a grid of boxes repeats most of them
def _attribute(key: str, value: str | float) -> str:
    text = _joined(value) if isinstance(value, str) else format(value, ".5g")
    return f' {key.rstrip("_").replace("_", "-")}="{text}"' if text else ""


def _joined(content: Content) -> str:
    if content is None or isinstance(content, Markup):
        return content or ""
    if isinstance(content, str):
        return escape(printable(content))
    return "".join(map(_joined, content))
