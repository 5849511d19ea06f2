"""Finding a config's robot: a URDF or xacro file, a published description, or none at all."""

from __future__ import annotations

import glob
import os
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from pathlib import Path

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.errors import InputError
from autocalib.files.text import read_text
from autocalib.robot.model import Robot
from autocalib.robot.urdf import parse_urdf
from autocalib.robot.xml import Element, parse_xml, with_valid_comments

_PACKAGE_NAME = re.compile(r"<name>\s*([^<\s]+)\s*</name>")
_WORKSPACE_DEPTH = 6  # folders above a file in which other packages are looked for
_XACRO_LOCK = threading.Lock()  # xacro keeps its arguments and its stack of files in globals


def robot_for(config: Config, description: str | None = None) -> Robot:
    """Return the config's robot; failing that the published or recorded `description`; or one bare link."""
    if config.robot is not None:
        return load_robot(config.resolve(config.robot), config.xacro_args)
    if description is not None:
        return parse_urdf(description)
    links = {
        item.frame
        for name, item in config.mounted.items()
        if item.frame not in config.mounted.keys() - {name}
    }
    links.discard(FREE)
    if len(links) > 1 or config.joints:
        cure = f"Add 'robot: FILE', or publish or record '{config.description_topic}'."
        raise InputError(config.path, "there is no robot description", cure)
    link = escape(links.pop() if links else "world")
    return parse_urdf(f'<robot name="rig">\n  <link name="{link}"/>\n</robot>\n', config.path)


def load_robot(path: Path, xacro_args: Mapping[str, str | bool] | None = None) -> Robot:
    """Read a URDF or xacro file."""
    text = read_text(path)
    if _uses_xacro(parse_xml(text, path)) or path.suffix == ".xacro":
        text = _expand_xacro(with_valid_comments(text).lstrip(), path, xacro_args or {})
    return parse_urdf(text, path)


def parse_xacro_args(words: Iterable[str]) -> dict[str, str]:
    """Read xacro's arguments from a command line's NAME:=VALUE."""
    arguments = {}
    for word in words:
        name, assignment, value = word.partition(":=")
        arguments[name] = value
        if not name or not assignment:
            raise InputError("--xacro-arg", f"'{word}' is not NAME:=VALUE", "Write it so.")
    return arguments


def find_package(name: str, near: Path) -> Path | None:
    """Return a ROS package's folder: installed, on ROS_PACKAGE_PATH, or around the file `near`."""
    if not re.fullmatch(r"[\w.-]+", name):
        return None

    def search_path(variable: str) -> list[Path]:
        return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]

    folders = [prefix / "share" for prefix in search_path("AMENT_PREFIX_PATH")]
    folders += [*search_path("ROS_PACKAGE_PATH"), *near.resolve().parents]
    by_folder = next((folder / name for folder in folders if (folder / name).is_dir()), None)
    if by_folder is not None and (by_folder / "package.xml").is_file():
        return by_folder
    # A download or a clone may stand in a folder of any name, such as NAME-main.
    around = [*near.resolve().parents[:-1][:_WORKSPACE_DEPTH], *search_path("ROS_PACKAGE_PATH")]
    patterns = ("package.xml", "*/package.xml", f"*/{glob.escape(name)}/package.xml")
    manifests = (path for folder in around for pattern in patterns for path in sorted(folder.glob(pattern)))
    return next((path.parent for path in manifests if _package_name(path) == name), by_folder)


def _package_name(manifest: Path) -> str | None:
    try:
        found = _PACKAGE_NAME.search(read_text(manifest, notes=[]))
    except InputError:
        return None
    return found[1] if found else None


def _uses_xacro(element: Element) -> bool:
    return element.tag.startswith("xacro:") or any(_uses_xacro(child) for child in element.children)


@contextmanager
def _finding_packages(find: Callable[[str], str]) -> Iterator[None]:
    """Answer xacro's $(find) for a while: it has no hook for that, and its own look-up needs ROS."""
    from xacro import substitution_args

    own = substitution_args._eval_find
    substitution_args._eval_find = find
    try:
        yield
    finally:
        substitution_args._eval_find = own


def _expand_xacro(text: str, path: Path, arguments: Mapping[str, str | bool]) -> str:
    import xacro

    def find(name: str) -> str:
        folder = find_package(name, path)
        if folder is None:
            raise LookupError(f"the package '{name}' was not found")
        return str(folder)

    mappings = {
        key: str(value).lower() if isinstance(value, bool) else value for key, value in arguments.items()
    }
    try:
        with _XACRO_LOCK, _finding_packages(find):
            xacro.init_stacks(str(path))
            document = xacro.parse(text)
            xacro.process_doc(document, mappings=mappings)
            return str(document.toprettyxml(indent="  "))
    except Exception as error:  # xacro lets any error of the file's expressions through
        cure = "Correct the file, give its arguments under 'xacro_args', or source its workspace."
        raise InputError(path, "xacro failed: " + re.sub(r"\s+", " ", str(error)), cure) from error
