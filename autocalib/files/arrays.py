"""Named arrays in one versioned file: numpy's `.npz`, without pickled objects."""

from __future__ import annotations

import io
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from autocalib.errors import InputError
from autocalib.files.text import write_bytes


def write_arrays(path: Path, version: int, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Write arrays so that a crash leaves either the old file or the new one."""
    content = io.BytesIO()
    entries: dict[str, Any] = {"version": version, **arrays}
    np.savez_compressed(content, **entries)
    write_bytes(path, content.getvalue())


def read_arrays(path: Path, version: int, cure: str) -> dict[str, NDArray[Any]]:
    """Return the arrays of a file in the given version. `cure` is for a damaged one."""
    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
            arrays = dict(archive)
        found = int(arrays.pop("version"))
    except (
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
        BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(path, f"is damaged ({type(error).__name__}: {error})", cure) from error
    if found != version:
        raise InputError(path, f"has the unknown version {found}", "Update autocalib.")
    return arrays
