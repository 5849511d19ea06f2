"""YAML files, read as YAML 1.2 reads scalars: `1e-05` is a number, `010` is ten, and `no` is a word."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from autocalib.errors import InputError
from autocalib.files.text import printable, read_text, write_text

MAX_DEPTH = 100
MAX_VALUES = 2_000_000  # counted with aliases written out

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]+|0x[0-9a-fA-F]+",
    "float": r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
_OPENCV_HEADER = re.compile(r"\A(\s*)%YAML:? ?1\.\d.*")  # not a valid directive, and often without its '---'
_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_SafeDumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class _Loader(_SafeLoader):
    def construct_decimal(self, node: yaml.ScalarNode) -> int:
        return int(node.value, 16 if node.value.startswith("0x") else 10)


class _Dumper(_SafeDumper):
    def ignore_aliases(self, _data: object) -> bool:
        return True


_Loader.yaml_implicit_resolvers = {}
for _name, _pattern in _SCALARS.items():
    # The dumper keeps YAML 1.1's rules too, and so quotes each string that any reader might misread.
    for _side in (_Loader, _Dumper):
        _side.add_implicit_resolver(_TAG + _name, re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", _Loader.construct_decimal)
_Loader.add_constructor(_TAG + "opencv-matrix", _Loader.construct_yaml_map)
_Dumper.add_representer(str, lambda dumper, text: dumper.represent_str(printable(text)))
for _kind in (np.generic, np.ndarray):
    _Dumper.add_multi_representer(_kind, lambda dumper, value: dumper.represent_data(value.tolist()))


def read_yaml(path: Path) -> Any:
    """Return a YAML file's content as plain Python values."""
    return parse_yaml(read_text(path), path)


def parse_yaml(text: str, path: Path) -> Any:
    """Return YAML text as plain Python values; errors name `path`."""
    text = _OPENCV_HEADER.sub(r"\1", _plain_spaces(text, path))
    try:
        _check_structure(text, path)
        documents = [document for document in yaml.load_all(text, _Loader) if document is not None]
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        problem = ", ".join(filter(None, [error.context, error.problem]))
        raise InputError(path, line + problem, "Correct the YAML there, or just before.") from error
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:  # a value that defies its tag
        raise InputError(path, " ".join(str(error).split()), "Correct the YAML.") from error
    if len(documents) > 1:
        raise InputError(path, f"holds {len(documents)} YAML documents", "Remove the '---' between them.")
    return documents[0] if documents else None


def format_yaml(content: object) -> str:
    """Return plain Python or numpy values as YAML, in their given order."""
    options: dict[str, Any] = {"sort_keys": False, "default_flow_style": None, "allow_unicode": True}
    return str(yaml.dump(content, Dumper=_Dumper, width=110, **options))


def format_flow(content: object) -> str:
    """Return a list or a mapping as one line of YAML."""
    options: dict[str, Any] = {"sort_keys": False, "default_flow_style": True, "allow_unicode": True}
    return str(yaml.dump(content, Dumper=_Dumper, width=1 << 30, **options)).strip()


def write_yaml(path: Path, content: object) -> None:
    """Write what `format_yaml` gives."""
    write_text(path, format_yaml(content))


def _plain_spaces(text: str, path: Path) -> str:
    """Turn indentation by tabs, and the hard spaces that come with pasted text, into spaces."""
    lines = re.split(r"\r\n|\r|\n", text)
    by_tab, by_space = [], []
    for index, line in enumerate(lines):
        content = line.lstrip(" \t\xa0")
        indent = line[: len(line) - len(content)].replace("\xa0", " ")
        if content and not content.startswith("#"):
            by_tab += [index] * ("\t" in indent)
            by_space += [index] * indent.startswith(" ")
        content = "" if content.startswith("#") and not content.isprintable() else content
        lines[index] = indent.replace("\t", "  ") + re.sub("(?<=[:,-])\xa0", " ", content)
    if by_tab and by_space:
        problem = f"line {by_tab[0] + 1} is indented with a tab and line {by_space[0] + 1} with spaces"
        raise InputError(path, problem, "Indent with spaces only.")
    return "\n".join(lines)


def _check_structure(text: str, path: Path) -> None:
    """Refuse repeated keys, and depth or aliases past the limits, before anything is built."""
    sizes: dict[str | None, int] = {}
    stack: list[_Collection] = []
    total = 0
    for event in yaml.parse(text, _Loader):
        line = event.start_mark.line + 1 if event.start_mark else 0
        if isinstance(event, yaml.CollectionEndEvent):
            closed = stack.pop()
            sizes[closed.anchor] = total - closed.values_before
        if not isinstance(event, yaml.NodeEvent):
            continue
        if stack and (earlier := stack[-1].add(event, line)):
            problem = f"line {line}: the key '{getattr(event, 'value', '')}' is already on line {earlier}"
            raise InputError(path, problem, "Merge the two, or remove one.")
        if isinstance(event, yaml.AliasEvent):
            if any(outer.anchor == event.anchor for outer in stack):
                raise InputError(path, f"line {line}: '*{event.anchor}' stands inside itself", "Remove it.")
            total += sizes.get(event.anchor, 0)
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append(_Collection(event.anchor, total, isinstance(event, yaml.MappingStartEvent)))
        total += 1
        if len(stack) > MAX_DEPTH:
            raise InputError(path, f"line {line}: nests deeper than {MAX_DEPTH}", "Flatten the file.")
        if total > MAX_VALUES:
            problem = f"line {line}: has over {MAX_VALUES:,} values, counting what its aliases stand for"
            raise InputError(path, problem, "Check that it is the right file.")


class _Collection:
    """A list or mapping that is still open."""

    def __init__(self, anchor: str | None, values_before: int, is_mapping: bool) -> None:
        self.anchor, self.values_before = anchor, values_before
        self._is_mapping, self._count = is_mapping, 0
        self._lines: dict[str, int] = {}

    def add(self, event: yaml.NodeEvent, line: int) -> int | None:
        """Count one more child. If it is a key that was given before, return that one's line."""
        self._count += 1
        is_key = self._is_mapping and self._count % 2 == 1
        if not is_key or not isinstance(event, yaml.ScalarEvent) or event.value == "<<":
            return None
        earlier = self._lines.get(event.value)
        self._lines[event.value] = line
        return earlier
