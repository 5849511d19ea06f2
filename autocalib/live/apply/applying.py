"""Putting a result to use, all or nothing, and going back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from autocalib.config import Config
from autocalib.errors import RunAbortedError
from autocalib.exchange.exporting import export_stereo
from autocalib.files.text import read_text
from autocalib.files.yaml_io import read_yaml
from autocalib.lenses import lens_terms
from autocalib.live.store import Applied, State, Store
from autocalib.live.world import listed
from autocalib.result import load_result
from autocalib.results.frames import mounts_beyond_urdf
from autocalib.robot.urdf import parse_urdf

DESCRIPTION = "robot description"
CAMERA = "camera info of "


class Settings(Protocol):
    """What other nodes hold: DESCRIPTION as text, and CAMERA + name as the fields of a CameraInfo."""

    def read(self, name: str) -> Any:
        """Return the value on its topic. Raise RunAbortedError if there is none, or no way to set it."""

    def can_set(self, name: str) -> bool:
        """Whether any service sets it."""

    def write(self, name: str, value: Any) -> None:
        """Set a value, and raise RunAbortedError unless it then shows on its topic."""


def lenses_to_apply(config: Config) -> list[str]:
    """Return the cameras whose info an apply sets. A pinhole fitted to rectified images is not the
    raw lens.
    """
    return [
        name
        for name, camera in config.cameras.items()
        if config.apply.camera_info
        and camera.topic
        and {"intrinsics", *lens_terms()} & set(camera.estimate)
        and not (camera.is_rectified() and camera.model == "pinhole")
    ]


def settings_of(config: Config, result: Path, settings: Settings) -> tuple[dict[str, Any], list[str]]:
    """Return the values that applying a result's folder sets, and notes on what is left to the user."""
    calibration = load_result(result)
    values: dict[str, Any] = {}
    if config.apply.description:
        values[DESCRIPTION] = read_text(result / "calibrated.urdf")
    wanted = [
        name
        for name in lenses_to_apply(calibration.config.model_copy(update={"apply": config.apply}))
        if name in config.cameras
    ]
    lenses = [name for name in wanted if settings.can_set(CAMERA + name)]
    notes = [
        f"No service sets the lens of {name}: give its driver {result / 'camera_info' / name}.yaml."
        for name in wanted
        if name not in lenses
    ]
    notes += [
        f"The URDF cannot place {mount.link}, which another node publishes or names: replace that publisher "
        f"with the file from 'autocalib export launch {result}'."
        for mount in mounts_beyond_urdf(calibration.rig, calibration.frames).values()
    ]
    files = {name: result / "camera_info" / f"{name}.yaml" for name in lenses}
    for pair in _stereo_pairs(config, lenses, settings):
        export_stereo(calibration, result / "stereo", pair)
        files |= {name: result / "stereo" / f"{name}.yaml" for name in pair}
    for name, path in files.items():
        stored = read_yaml(path)
        values[CAMERA + name] = {
            "width": stored["image_width"],
            "height": stored["image_height"],
            "distortion_model": stored["distortion_model"],
            "d": stored["distortion_coefficients"]["data"],
            "k": stored["camera_matrix"]["data"],
            "r": stored["rectification_matrix"]["data"],
            "p": stored["projection_matrix"]["data"],
        }
    return values, notes


def _stereo_pairs(config: Config, cameras: Sequence[str], settings: Settings) -> Sequence[Sequence[str]]:
    """Return the (left, right) pairs to rectify. A lone camera's info would break a pair's disparities."""
    if config.apply.stereo is not None:
        return (
            [pair for pair in config.apply.stereo if all(settings.can_set(CAMERA + name) for name in pair)]
            if config.apply.camera_info
            else ()
        )
    projections = {name: settings.read(CAMERA + name)["p"] for name in cameras}
    rights = [name for name, P in projections.items() if P[3] or P[7]]
    if not rights:
        return ()
    if len(rights) > 1 or len(cameras) != 2:
        raise RunAbortedError(
            f"{rights[0]} is rectified as half of a stereo pair. Name pairs in 'apply.stereo', left first."
        )
    return [sorted(cameras, key=rights.count)]


def is_same(a: Any, b: Any) -> bool:
    """Whether two values agree, to the five decimals that camera_info_manager keeps in its files."""
    if isinstance(a, dict) and isinstance(b, dict):
        return all(is_same(a[key], b[key]) for key in a.keys() & b.keys())
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(is_same, a, b))
    return math.isclose(a, b, abs_tol=1e-5) if isinstance(a, float) else bool(a == b)


def apply_result(store: Store, settings: Settings, result_id: str, values: Mapping[str, Any]) -> None:
    """Set all the values, or leave all as it was."""
    before = {name: settings.read(name) for name in values}
    if DESCRIPTION in values:
        _check_same_robot(
            store.nominal_description(before[DESCRIPTION]), store.nominal_description(values[DESCRIPTION])
        )
    state = store.read_state()
    is_repeat = bool(state.applied) and state.applied[-1].result == result_id
    applied = state.applied if is_repeat else (*state.applied, Applied(result=result_id, replaced=before))
    # Stored first, so that a rollback can undo the change even if this process dies half way.
    store.write_state(State(current=result_id, applied=applied))
    try:
        _change(settings, before, values)
    except _UndoneError:
        store.write_state(state)
        raise


def roll_back(store: Store, settings: Settings) -> str:
    """Undo the last apply, and return the id of the result that is then in use, if any."""
    state = store.read_state()
    if not state.applied:
        raise RunAbortedError("Nothing has been applied, so there is nothing to roll back.")
    *earlier, last = state.applied
    _change(settings, {name: settings.read(name) for name in last.replaced}, last.replaced)
    current = earlier[-1].result if earlier else ""
    store.write_state(State(current=current, applied=tuple(earlier)))
    return current


class _UndoneError(RunAbortedError):
    """A change failed, and all is as it was before."""


def _change(settings: Settings, before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    touched = []
    try:
        for name, value in after.items():
            if not is_same(before[name], value):
                touched.append(name)  # a refusal can still leave the new value live
                settings.write(name, value)
    except RunAbortedError as error:
        stuck = [name for name in reversed(touched) if not _restore(settings, name, before[name])]
        if stuck:
            raise RunAbortedError(
                f"{error} Undoing it failed too: the {listed(stuck)} may be left changed. Call rollback."
            ) from error
        raise _UndoneError(f"{error} All is as it was.") from error


def _restore(settings: Settings, name: str, value: Any) -> bool:
    try:
        settings.write(name, value)
    except RunAbortedError:
        try:
            return is_same(settings.read(name), value)
        except RunAbortedError:
            return False
    return True


def _check_same_robot(published: str, calibrated: str) -> None:
    links = [
        {n for n in parse_urdf(text).links if not n.startswith("autocalib_")}
        for text in (published, calibrated)
    ]
    if different := sorted(links[0] ^ links[1]):
        raise RunAbortedError(
            f"The published robot is not the one that was calibrated: they differ in {listed(different)}. "
            "Remove 'robot' from the config and calibrate again, or set 'apply.description: false'."
        )
