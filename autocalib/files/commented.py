"""YAML for people to edit: short entries on one line, and comments above the keys."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from autocalib.files.yaml_io import format_flow

Comments = Mapping[tuple[str, ...], str]
"""A comment for each path of keys."""

_WIDTH = 110


def format_commented(content: Mapping[str, Any], comments: Comments, heading: Sequence[str] = ()) -> str:
    """Return a mapping as YAML, below the paragraphs of `heading`."""
    lines = [line for paragraph in heading for line in _comment(paragraph, "")]
    for key, value in content.items():
        if isinstance(value, Mapping):
            lines.append("")
        lines += _entry((key,), value, comments)
    return "\n".join(lines) + "\n"


def _entry(path: tuple[str, ...], value: Any, comments: Comments) -> list[str]:
    indent = "  " * (len(path) - 1)
    lines = _comment(comments.get(path, ""), indent)
    key = indent + format_flow([path[-1]])[1:-1]
    if isinstance(value, Mapping) and value:
        has_comments = any(own[: len(path)] == path != own for own in comments)
        if len(path) == 1 or has_comments or len(key + format_flow(value)) > 0.8 * _WIDTH:
            children = (_entry((*path, name), child, comments) for name, child in value.items())
            return [*lines, f"{key}:", *(line for child in children for line in child)]
    return [*lines, f"{key}: {format_flow([value])[1:-1]}"]


def _comment(text: str, indent: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    wrapped = textwrap.wrap(
        printable, _WIDTH - len(indent) - 2, break_long_words=False, break_on_hyphens=False
    )
    return [f"{indent}# {line}" for line in wrapped]
