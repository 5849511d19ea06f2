"""Text files: the one place that decodes them."""

from __future__ import annotations

import codecs
import functools
import os
import re
import threading
from pathlib import Path

from autocalib.errors import InputError

MAX_BYTES = 64 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_BLOCK = 1 << 20


def read_text(path: Path, max_bytes: int = MAX_BYTES, notes: list[str] | None = None) -> str:
    """Return a file's text. Line ends are kept. A guessed encoding is said in `notes`, or else logged."""
    data = _read_bytes(path, max_bytes)
    encoding = _stated_encoding(data)
    is_guessed = encoding is None
    # Code pages agree on digits and ASCII names, so this guess can change a comment, never a value.
    encoding = encoding or ("latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252")
    try:
        text = data.decode(encoding)
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(path, f"is not valid {encoding} text", "Save the file as UTF-8.") from error
    if "\0" in text.rstrip("\0"):
        kind = "a spreadsheet or an archive" if data.startswith(b"PK") else "binary"
        raise InputError(path, f"is {kind}, not text", "Save the file as plain text in UTF-8.")
    if is_guessed:
        note = f"{path.name} is not UTF-8, and was read as Windows-1252. Check any name with an accent."
        (_log_once if notes is None else notes.append)(note)
    return text.lstrip("\ufeff").rstrip("\0\x1a")  # what a power cut, or DOS, leaves at the end


@functools.lru_cache(maxsize=64)
def _log_once(note: str) -> None:
    import logging  # few files need it, and it is slow to import

    logging.getLogger(__name__).warning("Note: %s", note)


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size  # zero for a pipe
            blocks, length = [], 0
            while max(size, length) <= max_bytes and (block := stream.read(max(size - length, _BLOCK))):
                blocks.append(block)
                length += len(block)
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path.") from error
    if max(size, length) > max_bytes:
        raise InputError(path, f"is larger than {max_bytes >> 20} MiB", "Check that it is the right file.")
    return b"".join(blocks)


def _stated_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 4 and all(data[0:4:2]) != all(data[1:4:2]) and data[:4].count(0) == 2:
        return "utf-16-le" if data[0] else "utf-16-be"
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError:
        declared = _DECLARED.match(data)
        # An editor that saves a code page leaves the declaration as it was.
        return declared[1].decode() if declared and declared[1].lower() != b"utf-8" else None
    return "utf-8"


def printable(text: str) -> str:
    """Return text that can be written as UTF-8, which a file's name need not be."""
    return text.encode(errors="replace").decode()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 so that a crash leaves either the old file or the new one."""
    write_bytes(path, text.encode())


def write_bytes(path: Path, data: bytes) -> None:
    """As `write_text`, for any data."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_ident()}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
