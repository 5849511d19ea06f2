"""Reading a recording, whatever its format."""

from __future__ import annotations

from pathlib import Path

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.recording.model import KINDS, Recording
from autocalib.recording.table_writing import write_tables
from autocalib.recording.tables import JOINTS, read_tables, table_paths

__all__ = ["read_recording", "write_tables"]


def read_recording(path: Path | str, config: Config) -> Recording:
    """Read a folder of tables."""
    path = Path(path)
    if not path.exists():
        raise InputError(path, "does not exist", "Check the path.")
    if path.is_dir() and table_paths(path):
        return read_tables(path)
    tables = ", ".join(f"{kind}.csv" for kind in (JOINTS, *KINDS))
    raise InputError(path, "holds no recording", f"Give a bag, or a folder with some of {tables}.")
