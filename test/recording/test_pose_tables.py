"""A pose table gives the same poses in every form, or a message that says why not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from autocalib.errors import InputError
from autocalib.measurements.registry import table_kinds
from autocalib.recording.model import Stream
from autocalib.recording.tables.reader import read_tables

FORMS = ("quaternion", "vector", "rpy", "rpy in degrees", "4x4", "3x4", "3x3")
FAULTS = {
    "degrees": "degrees",
    "transposed": "column by column",
    "mirrored": "not a rotation",
    "gap": "is empty",
}


def columns_of(form, rotations, xyz, rng):
    position = dict(zip("xyz", xyz.T, strict=True))
    if form in ("4x4", "3x4", "3x3"):
        T = np.tile(np.eye(4), (len(xyz), 1, 1))
        T[:, :3, :3], T[:, :3, 3] = rotations.as_matrix(), xyz
        stem, first = rng.choice(["m", "T", "r"]), rng.integers(2)
        cells = np.ndindex(*map(int, form.split("x")))
        matrix = {f"{stem}{row + first}{column + first}": T[:, row, column] for row, column in cells}
        return matrix | (position if form == "3x3" else {})
    names, values = {
        "quaternion": ("qx qy qz qw", rotations.as_quat()),
        "vector": (rng.choice(["rx ry rz", "rvec_x rvec_y rvec_z"]), rotations.as_rotvec()),
        "rpy": ("Roll Pitch Yaw", rotations.as_euler("xyz")),
        "rpy in degrees": ("roll[deg] pitch[deg] yaw[deg]", rotations.as_euler("xyz", degrees=True)),
    }[form]
    return position | dict(zip(names.split(), values.T, strict=True))


def spoil(columns, form, rng):
    """Put in a fault that suits the form, and return its name."""
    names = list(columns)
    if form in ("vector", "rpy"):
        columns |= {name: np.degrees(columns[name]) for name in names[3:]}
        return "degrees"
    if form == "4x4":
        columns |= {name: columns[name[0] + name[:0:-1]] for name in names}
        return "transposed"
    if form == "3x3":
        columns |= {name: -columns[name] for name in names[:3]}
        return "mirrored"
    gap = rng.choice(names)
    columns[gap] = np.append(columns[gap][1:], np.nan)
    return "gap"


def write(folder, columns, rng):
    cells = {name: ["" if np.isnan(v) else f"{v:.9f}" for v in values] for name, values in columns.items()}
    cells |= {"sample": list("abcdefgh"), "tracker": ["arm"] * 8, "target": ["hand"] * 8}
    order = rng.permutation(list(cells))
    separator, mark = [(",", "."), (";", ","), ("\t", ".")][rng.integers(3)]
    rows = [order, *zip(*(cells[name] for name in order), strict=True)]
    (folder / "poses.csv").write_text("".join(separator.join(row).replace(".", mark) + "\n" for row in rows))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_poses_or_names_the_cause(tmp_path, form):
    rng = np.random.default_rng(FORMS.index(form))
    for _ in range(25):
        rotations, xyz = Rotation.from_quat(rng.normal(size=(8, 4))), rng.normal(size=(8, 3))
        columns = columns_of(form, rotations, xyz, rng)
        write(tmp_path, columns, rng)
        poses = read_tables(tmp_path, table_kinds()).streams[Stream("poses", "arm", "hand")].values
        assert_allclose(poses[:, :3], xyz, atol=1e-8)
        assert (Rotation.from_quat(poses[:, 3:7]) * rotations.inv()).magnitude().max() < 1e-7
        fault = spoil(columns, form, rng)
        write(tmp_path, columns, rng)
        with pytest.raises(InputError, match=FAULTS[fault]):
            read_tables(tmp_path, table_kinds())


def test_a_table_without_a_rotation_lists_the_forms(tmp_path):
    (tmp_path / "poses.csv").write_text("sample,tracker,target,x,y,z,a,b,c\n1,arm,hand,0,0,0,0,0,0\n")
    with pytest.raises(InputError, match="roll pitch yaw"):
        read_tables(tmp_path, table_kinds())
