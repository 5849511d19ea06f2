"""The result folder: written so that a crash or a failed run loses nothing."""

from __future__ import annotations

import hashlib
import shutil
import tempfile
from dataclasses import replace
from itertools import count
from pathlib import Path

from autocalib.config import load_config
from autocalib.errors import InputError
from autocalib.files.text import write_text
from autocalib.files.yaml_io import read_yaml, write_yaml
from autocalib.model.rig import build_rig
from autocalib.results.belief import BELIEF, read_belief, write_belief
from autocalib.results.calibration import Calibration
from autocalib.results.camera_info import camera_info_content
from autocalib.results.controller import controller_content
from autocalib.results.document import Kind, check_version, from_document, to_document
from autocalib.robot.description import robot_for

CALIBRATION = "calibration.yaml"
# calibration.yaml comes last: a folder that has it is whole.
_ENTRIES = ("calibrated.urdf", "camera_info", "controller.yaml", "inputs", BELIEF, "report.html", CALIBRATION)


def save_calibration(result: Calibration, folder: Path, *, page: str | None) -> Path:
    """Write a result and its report's `page` into a folder, keeping what else is there. Return where."""
    if result.verdict == "fail" and (folder / CALIBRATION).exists():
        folder = _next_number(folder / "failed")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        staged, old = Path(scratch, "new"), Path(scratch, "old")
        _write_entries(result, staged, page)
        present = [folder / name for name in _ENTRIES if (folder / name).exists()]
        if present:
            old.mkdir()
            for entry in present:
                (shutil.copytree if entry.is_dir() else shutil.copy2)(entry, old / entry.name)
            old.rename(_next_number(folder / "history"))
        for entry in reversed(present):
            entry.rename(Path(scratch, entry.name))
        for name in _ENTRIES:
            if (staged / name).exists():
                (staged / name).rename(folder / name)
    return folder


def load_calibration(kind: type[Kind], folder: Path | str) -> Kind:
    """Read a result from its folder, or from the calibration.yaml in it."""
    path = Path(folder) if Path(folder).is_file() else Path(folder, CALIBRATION)
    if not path.exists():
        raise InputError(folder, f"holds no {CALIBRATION}", "Give a folder that autocalib wrote a result to.")
    content = check_version(read_yaml(path), path)
    config = load_config(path.parent / "inputs" / "config.yaml")
    result = from_document(kind, content, build_rig(config, robot_for(config)), path)
    belief = path.with_name(BELIEF)
    return replace(result, belief=read_belief(belief)) if belief.exists() else result


def checksum(path: Path) -> str | None:
    """Return the SHA-256 of a file, or of a folder's files in the order of their names."""
    if not path.exists():
        return None
    digest = hashlib.sha256()
    for file in [path] if path.is_file() else sorted(entry for entry in path.iterdir() if entry.is_file()):
        with file.open("rb") as stream:
            while chunk := stream.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()


def _next_number(folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    return next(path for number in count(1) if not (path := folder / f"{number:03d}").exists())


def _write_entries(result: Calibration, folder: Path, page: str | None) -> None:
    config = result.config.model_dump(mode="json", exclude_unset=True, exclude_none=True, warnings=False)
    config.pop("xacro_args", None)
    write_yaml(folder / "inputs" / "config.yaml", config | {"robot": "robot.urdf"})
    write_text(folder / "inputs" / "robot.urdf", result.robot.urdf)
    write_text(folder / "calibrated.urdf", result.urdf)
    for name, lens in result.lenses.items():
        write_yaml(folder / "camera_info" / f"{name}.yaml", camera_info_content(name, lens))
    if multipliers := controller_content(result):
        write_yaml(folder / "controller.yaml", multipliers)
    if result.belief:
        write_belief(result.belief, folder / BELIEF)
    write_yaml(folder / CALIBRATION, to_document(result))
    if page is not None:
        write_text(folder / "report.html", page)
