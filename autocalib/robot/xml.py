"""XML elements that remember where they stand, so that one can be edited and no other byte change."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from autocalib.errors import InputError

MAX_DEPTH = 200
MAX_ENTITY_LENGTH = 10_000

_COMMENT_OR_CDATA = re.compile(rb"<!--(.*?)(-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)", re.DOTALL)
_FORBIDDEN_IN_COMMENTS = re.compile(rb"-(?=-|\Z)|[\x01-\x08\x0b\x0c\x0e-\x1f]")
_BARE_AMPERSAND = re.compile(rb"&(?!#?[\w.-]{1,100};)")
_STAND_IN = "\x7f"  # for a bare ampersand: valid XML, and one byte long as well


@dataclass
class Element:
    """An element. `start` and `end` are the UTF-8 byte offsets of its opening and closing tags."""

    tag: str
    attributes: dict[str, str]
    start: int
    line: int
    end: int = 0
    children: list[Element] = field(default_factory=list)

    def all(self, tag: str) -> list[Element]:
        """Return the direct children with a tag."""
        return [child for child in self.children if child.tag == tag]

    def first(self, tag: str) -> Element | None:
        """Return the first direct child with a tag."""
        return next(iter(self.all(tag)), None)


def with_valid_comments(text: str) -> str:
    """Blank what XML forbids in a comment, such as '--', which urdfdom takes. Byte offsets stay."""

    def mended(match: re.Match[bytes]) -> bytes:
        if match[1] is None:
            return match[0]
        return b"<!--" + _FORBIDDEN_IN_COMMENTS.sub(b" ", match[1]) + match[2]

    return _COMMENT_OR_CDATA.sub(mended, text.encode()).decode()


def parse_xml(text: str, source: Path) -> Element:
    """Return the root element. As for urdfdom, prefixes need no declaration, and a lone & is text."""
    data = _BARE_AMPERSAND.sub(_STAND_IN.encode(), with_valid_comments(text).encode())
    document = data.lstrip()
    skipped = len(data) - len(document)
    blank_lines = data[:skipped].count(b"\n")
    parser = expat.ParserCreate("utf-8")
    stack = [Element("", {}, 0, 0)]

    def open_element(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > MAX_DEPTH:
            raise InputError(source, f"elements nest deeper than {MAX_DEPTH}", "Flatten the file.")
        attributes = {name: value.replace(_STAND_IN, "&") for name, value in attributes.items()}
        element = Element(
            tag, attributes, skipped + parser.CurrentByteIndex, blank_lines + parser.CurrentLineNumber
        )
        stack[-1].children.append(element)
        stack.append(element)

    def close_element(_tag: str) -> None:
        stack.pop().end = skipped + parser.CurrentByteIndex

    def check_entity(name: str, _is_parameter: int, value: str | None, *_: object) -> None:
        if value is None or "&" in value or "<" in value or len(value) > MAX_ENTITY_LENGTH:
            problem = (
                f"the entity '{name}' is external, holds markup, or is over {MAX_ENTITY_LENGTH} characters"
            )
            raise InputError(source, problem, "Write its content in place, or use xacro.")

    parser.StartElementHandler = open_element
    parser.EndElementHandler = close_element
    parser.EntityDeclHandler = check_entity
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        problem = f"line {blank_lines + error.lineno} is not valid XML ({expat.ErrorString(error.code)})"
        raise InputError(source, problem, "Correct it there.") from error
    return stack[0].children[0]
