"""Hidden errors, drawn from a seed for what a config estimates, and for joint terms that it leaves out."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autocalib.config.section import FREE
from autocalib.files.yaml_io import write_yaml
from autocalib.geometry import Array, invert
from autocalib.simulation.world import ANGLE_TERMS, MISALIGNMENTS, ORIGIN_TERMS, POSE_AXES, TrueRobot

_AXES = {
    "pose": POSE_AXES,
    "origin": POSE_AXES,
    "position": POSE_AXES[:3],
    "rotation": POSE_AXES[3:],
    **{word: (axis,) for word, axis in zip(("x", "y", "z", "roll", "pitch", "yaw"), POSE_AXES, strict=True)},
}
_GROUPS = {
    "auto": ("offset",),
    "angle": (),
    "radius": ("left_radius", "right_radius"),
    "eccentricity": ("eccentricity_sin", "eccentricity_cos"),
    "second_harmonic": ("second_harmonic_sin", "second_harmonic_cos"),
    "accel_misalignment": tuple(f"accel_misalignment_{pair}" for pair in MISALIGNMENTS),
    **{
        word: tuple(f"{word}_{axis}" for axis in "xyz")
        for word in ("gyro_bias", "gravity", "accel_bias", "accel_scale")
    },
}
_SMOOTH_TERMS = ("gear", *_GROUPS["eccentricity"], *_GROUPS["second_harmonic"])
_UNRATED_EFFORT = 50.0  # N·m, for a joint whose URDF gives no limit


@dataclass(frozen=True)
class ErrorSizes:
    """How wrong a robot is, in SI units: the σ of a signed error, or the mean of a positive one."""

    scale: float = 1.0
    """A factor on all the others."""
    focal: float = 0.015
    """As a share of the focal length."""
    centre: float = 0.01
    """As a share of the image's width."""
    radial: float = 0.05
    """For kappa and k1; each higher order is a quarter of the one before."""
    tangential: float = 0.001
    position: float = 0.004
    rotation: float = 0.012
    target_position: float = 0.002
    camera_latency: float = 0.04
    latency: float = 0.008
    """For IMUs and trackers."""
    readout_time: float = 0.02
    gyro_bias: float = 0.01
    gravity: float = 0.04
    accel_bias: float = 0.08
    accel_scale: float = 0.01
    accel_misalignment: float = 0.005
    offset: float = 0.008
    sag: float = 0.015
    """How far a joint yields at its URDF's effort limit."""
    gear: float = 0.002
    eccentricity: float = 0.002
    backlash: float = 0.002
    play: float = 0.002
    origin_position: float = 0.001
    origin_rotation: float = 0.002
    wheels: float = 0.015
    """As a share of the radius, or of the track."""
    second_harmonic: float = 0.001
    board_scale: float = 0.005


def estimated_names(world: TrueRobot) -> list[str]:
    """Return the parameters that the config estimates: sensors, targets, joint angles, then origins."""
    config, names = world.config, []
    for name, words in (
        *((name, sensor.estimate) for name, sensor in config.cameras.items()),
        *((name, sensor.estimate) for name, sensor in config.imus.items()),
        *((name, sensor.estimate) for name, sensor in config.trackers.items()),
        *((name, sensor.estimate) for name, sensor in config.lasers.items()),
        *((name, target.estimate) for name, target in config.targets.items()),
    ):
        terms = _expand(words, "")
        if "intrinsics" in terms:
            terms = [*world.lens(name).terms, *(term for term in terms if term != "intrinsics")]
        if config.mounted[name].frame == FREE:
            terms = [term for term in terms if term not in POSE_AXES]
        elif name in config.targets and config.targets[name].is_point:
            terms = [term for term in terms if term in POSE_AXES[:3]]
        names += [f"{name}.{term}" for term in terms]
    names += [f"base.{term}" for term in _expand(config.base.estimate if config.base else (), "")]
    joint_terms = {
        name: _expand(config.joint_settings(name).estimate, "origin_")
        for name, joint in world.robot.joints.items()
        if joint.is_movable or name in config.joints
    }
    for group in (ANGLE_TERMS, ORIGIN_TERMS):
        names += [f"{name}.{term}" for name, own in joint_terms.items() for term in group if term in own]
    return [name for name in dict.fromkeys(names) if name in world.values]


def _expand(words: Iterable[str], axis_prefix: str) -> list[str]:
    terms: list[str] = []
    for word in words:
        terms += [axis_prefix + axis for axis in _AXES[word]] if word in _AXES else _GROUPS.get(word, (word,))
    return terms


def draw_truth(world: TrueRobot, seed: int, sizes: ErrorSizes | None = None) -> dict[str, float]:
    """Return true values for what a nominal world's config estimates.

    Joint terms that no motion could tell from other parameters stay 0, as in the solver.
    """
    sizes = sizes or ErrorSizes()
    names = estimated_names(world)
    hidden = indistinguishable(world, names)
    errors = {
        name: 0.0 if name in hidden else sizes.scale * _draw(world, name, seed, sizes) for name in names
    }
    return {name: float(world.values[name] + error) for name, error in errors.items()}


def draw_left_out(
    world: TrueRobot, seed: int, share: float, sizes: ErrorSizes | None = None
) -> dict[str, float]:
    """Return true values for joint terms that the config does not list, at a `share` of their usual sizes."""
    if not share:
        return {}
    sizes, listed = sizes or ErrorSizes(), estimated_names(world)
    moving = [joint for joint in world.robot.joints.values() if joint.is_movable]
    on_wheels = world.config.base.wheels if world.config.base else ()
    names = [
        f"{joint.name}.{term}"
        for joint in moving
        for term in (*ORIGIN_TERMS, *(() if joint.is_prismatic else _SMOOTH_TERMS))
        if f"{joint.name}.{term}" not in listed and joint.name not in on_wheels
    ]
    hidden = indistinguishable(world, [*listed, *names])
    return {
        name: share * sizes.scale * _draw(world, name, seed, sizes) for name in names if name not in hidden
    }


def write_truth(path: Path, truth: Mapping[str, float], left_out: Mapping[str, float] | None = None) -> None:
    """Write `truth.yaml`: the values that the config estimates, and any that it leaves out."""
    further = {"left_out": dict(left_out)} if left_out else {}
    write_yaml(path, {"version": 1, "parameters": dict(truth), **further})


def _draw(world: TrueRobot, name: str, seed: int, sizes: ErrorSizes) -> float:
    owner, _, term = name.rpartition(".")
    # One stream a parameter, so that estimating more leaves the others as they were. Pixels are square.
    stream = f"{owner}.f" if term in ("fx", "fy") else name
    rng = np.random.default_rng([seed, zlib.crc32(stream.encode())])
    signed, positive = float(np.clip(rng.normal(), -2.5, 2.5)), rng.uniform(0.5, 1.5)
    if term == "time_offset":
        return -positive * (sizes.camera_latency if owner in world.config.cameras else sizes.latency)
    if term == "compliance":
        rated = world.robot.joints[owner].max_effort
        return positive * sizes.sag / (rated if np.isfinite(rated) else _UNRATED_EFFORT)
    if term in ("readout_time", "backlash", "play"):
        return positive * float(getattr(sizes, term))
    return signed * _sigma(world, owner, term, sizes)


def _sigma(world: TrueRobot, owner: str, term: str, sizes: ErrorSizes) -> float:
    if term in ("f", "fx", "fy"):
        return sizes.focal * world.values[f"{owner}.{term}"]
    if term in ("left_radius", "right_radius", "track"):
        return sizes.wheels * world.values[f"{owner}.{term}"]
    if term == "scale":
        return sizes.board_scale
    if term in ("cx", "cy"):
        return sizes.centre * world.lens(owner).size[0]
    if term in ("p1", "p2"):
        return sizes.tangential
    if term.startswith("k"):
        return sizes.radial * 0.25 ** (0 if term == "kappa" else int(term[1]) - 1)
    if term in POSE_AXES[:3]:
        return sizes.target_position if owner in world.config.targets else sizes.position
    if term in POSE_AXES:
        return sizes.rotation
    if term in ORIGIN_TERMS:
        return sizes.origin_position if term in ORIGIN_TERMS[:3] else sizes.origin_rotation
    unit = world.config.imus[owner].accel_scale if term.startswith(("accel_bias", "accel_scale")) else 1.0
    return unit * float(getattr(sizes, term.rpartition("_")[0] or term))


def indistinguishable(world: TrueRobot, names: list[str]) -> set[str]:
    """Return the joint terms among `names` whose effect those before them could have as well."""
    geometric = [
        name for name in names if name.rpartition(".")[2] in (*POSE_AXES, *ANGLE_TERMS, *ORIGIN_TERMS)
    ]
    rng = np.random.default_rng(0)
    count = 12 + len(geometric) // 2
    readings = {name: rng.uniform(-1.5, 1.5, count) for name in world.robot.actuated}
    directions = {name: rng.choice([-1.0, 1.0], count) for name in readings}
    efforts = {name: np.round(effort, 9) for name, effort in world.efforts(readings).items()}

    def effect(name: str, step: float) -> Array:
        changed = world.changed({name: step})
        return _visible_geometry(changed, changed.angles(readings, efforts, directions))

    basis: list[Array] = []
    hidden = set()
    for name in geometric:
        column = (effect(name, 1e-6) - effect(name, -1e-6)) / 2e-6
        for known in basis * 2:
            column -= known * (known @ column)
        size = np.linalg.norm(column)
        if size > 1e-5:
            basis.append(column / size)
        elif name.rpartition(".")[2] not in POSE_AXES:
            hidden.add(name)
    return hidden


def _visible_geometry(world: TrueRobot, angles: Mapping[str, Array]) -> Array:
    """All that perfect sensors could learn: where they see the targets, and how the IMUs move."""
    config = world.config
    poses = world.poses(
        angles, [name for name in config.mounted if world.mount(name)[0] in world.robot.links]
    )
    parts = [invert(poses[imu].reshape(-1, 4, 4)[0]) @ poses[imu] for imu in config.imus if imu in poses]
    for sensor in (name for name in (*config.cameras, *config.trackers) if name in poses):
        T_sensor_root = invert(poses[sensor])
        for name, target in config.targets.items():
            if name in poses:
                parts.append((T_sensor_root @ poses[name])[..., 3 if target.is_point else 0 :])
            else:  # a free target ties only the sensors together
                parts += [T_sensor_root @ poses[other] for other in config.cameras if other in poses]
    return np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])
