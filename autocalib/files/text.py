"""Text files: the one place that decodes them."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from autocalib.errors import InputError


def read_text(path: Path) -> str:
    """Return a file's text, decoded by its byte-order mark or as UTF-8. Line ends are kept."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path.") from error
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(path, f"byte {error.start} is not UTF-8", "Save the file as UTF-8.") from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 so that a crash leaves either the old file or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with partial.open("wb") as stream:
        stream.write(text.encode())
        stream.flush()
        os.fsync(stream.fileno())
    partial.replace(path)
