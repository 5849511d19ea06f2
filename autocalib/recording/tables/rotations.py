"""Pose tables whose rotations are no quaternions: rotation vectors, roll-pitch-yaw and matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autocalib.errors import InputError
from autocalib.files.table import Table
from autocalib.geometry import (
    Array,
    nearest_rotation,
    quaternion_from_rotation,
    rotation_from_rpy,
    rotation_from_vector,
)
from autocalib.recording.tables.units import refuse_cells, si_numbers

QUATERNION = ("qx", "qy", "qz", "qw")

_RPY = ("roll", "pitch", "yaw")
_VECTORS = [tuple(stem + axis for axis in "xyz") for stem in ("r", "rv", "rvec_", "rotvec_")]
_MATRICES = [(stem, first) for stem in ("m", "t", "r") for first in (0, 1)]
_LARGEST_ANGLE = 2 * math.pi + 0.1
_ROUNDING = 0.02
_FORMS = "qx qy qz qw; rx ry rz (a rotation vector); roll pitch yaw; or m11 to m34 (a matrix, row by row)"


def with_quaternions(table: Table, notes: list[str]) -> Table:
    """Return a pose table that has x, y, z and a quaternion, whichever form its columns name."""
    if all(table.find(name) is not None for name in QUATERNION):
        return table
    if columns := _columns(table, _RPY):
        R = rotation_from_rpy(_angles(table, columns))
    elif columns := next(filter(None, (_columns(table, names) for names in _VECTORS)), []):
        R = rotation_from_vector(_angles(table, columns))
        names = ", ".join(table.names[column] for column in columns)
        notes.append(
            f"{table.path.name}: {names} were read as a rotation vector. "
            "If they are angles about fixed axes, name them roll, pitch, yaw."
        )
    else:
        table, R = _from_matrix(table)
    if any(table.find(name) is not None for name in QUATERNION):
        raise InputError(table.path, "has only a part of a quaternion", "Complete it, or remove it.")
    cells = (table.separator.join(map(repr, row)) for row in quaternion_from_rotation(R).tolist())
    mark = "," if table.separator != "," and "," in "".join(table.cells(table.require("x"))) else "."
    return replace(
        table,
        names=(*QUATERNION, *table.names),
        units=("",) * 4 + table.units,
        lines=[
            own.replace(".", mark) + table.separator + line
            for own, line in zip(cells, table.lines, strict=True)
        ],
    )


def _columns(table: Table, names: Sequence[str]) -> list[int]:
    """Return the columns of these names, or none unless all are there."""
    found = [index for name in names if (index := table.find(name)) is not None]
    return found if len(found) == len(names) else []


def _finite(table: Table, columns: Sequence[int]) -> Array:
    values = si_numbers(table, columns)
    refuse_cells(table, columns, ~(np.abs(values) < 1e100))
    return values


def _angles(table: Table, columns: Sequence[int]) -> Array:
    angles = _finite(table, columns)
    has_units = [bool(table.units[column]) for column in columns]
    for column, own in zip(columns, np.abs(angles).T, strict=True):
        name = table.names[column]
        if not table.units[column] and own.max() > _LARGEST_ANGLE:
            problem = f"{own.max():.4g} looks like degrees"
            cure = f"Name the unit of all three in the header: '{name} [deg]' or '{name} [rad]'."
            raise table.error(int(own.argmax()), column, problem, cure)
        if not table.units[column] and any(has_units):
            raise InputError(table.path, f"column '{name}' has no unit, unlike the other angles", "Add it.")
    return angles


def _from_matrix(table: Table) -> tuple[Table, Array]:
    """Return the table with a matrix's last column named x, y, z, and the rotations (rows, 3, 3)."""
    for stem, first in _MATRICES:
        names = np.array(
            [[f"{stem}{first + row}{first + column}" for column in range(4)] for row in range(4)]
        )
        if columns := _columns(table, names[:3, :3].ravel().tolist()):
            break
    else:
        raise InputError(table.path, "has no column 'qw', nor a rotation in another form", f"Give {_FORMS}.")
    R = _finite(table, columns).reshape(-1, 3, 3)
    rotations = nearest_rotation(R)
    deviation = np.abs(R - rotations).max(axis=(1, 2))
    if deviation.max() > _ROUNDING:
        problem = "the matrix that starts here is not a rotation"
        raise table.error(int(deviation.argmax()), columns[0], problem, "Correct it, or delete the row.")
    if last_row := _columns(table, names[3, :3].tolist()):
        filled = np.abs(_finite(table, last_row)).max(axis=1) > 1e-6
        if filled.any():
            problem = "the matrix's last row is not 0 0 0 1, so it is written column by column"
            raise table.error(int(filled.argmax()), last_row[0], problem, "Swap the digits in the header.")
    if table.find("x") is None:
        position = _columns(table, names[:3, 3].tolist()) or _columns(table, ("tx", "ty", "tz"))
        renamed = dict(zip(position, "xyz", strict=False))
        table = replace(table, names=tuple(renamed.get(i, name) for i, name in enumerate(table.names)))
    return table, rotations
