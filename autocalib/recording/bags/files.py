"""Which files make up a bag."""

from __future__ import annotations

import re
from pathlib import Path

METADATA = "metadata.yaml"

_SUFFIXES = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd")


def bag_files(path: Path) -> list[Path]:
    """Return a bag's files in the order recorded. Its metadata is not needed, and is stale after a crash."""
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        return [path] if path.is_file() and path.name.lower().endswith(_SUFFIXES) else []
    files = {file.name: file for file in path.iterdir() if file.name.lower().endswith(_SUFFIXES)}
    # Playing a compressed bag leaves an unpacked copy beside each file, and macOS leaves hidden ones.
    names = [name for name in files if f"{name}.zstd" not in files and not name.startswith(".")]
    names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    return [files[name] for name in names if files[name].is_file()]


def is_bag(path: Path) -> bool:
    """Whether a file or folder is a bag, going by names."""
    return bool(bag_files(path))
