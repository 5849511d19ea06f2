"""Which values each sensor, target and joint has, and what is plausible for them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from autocalib.config import Config
from autocalib.config.joints import JointSettings
from autocalib.config.section import Mounted
from autocalib.config.sensors import Camera, Imu, Sensor, Tracker
from autocalib.config.targets import Target
from autocalib.errors import InputError, suggest
from autocalib.geometry import Array
from autocalib.lenses import Lens
from autocalib.model.board_shape import shape_parameters
from autocalib.model.parameters import POSE_TERMS, POSE_VALUES, Parameter, wanted_pose_axes
from autocalib.robot.joint_errors import JOINT_TERMS
from autocalib.robot.model import Joint

ORIGIN_VALUES = tuple(f"origin_{value}" for value in POSE_VALUES)
BASE_VALUES = ("left_radius", "right_radius", "track")
DISPARITY_VALUES = ("baseline", "disparity_offset")
DEPTH_VALUES = ("depth_scale", "depth_offset", "range_offset")
IMU_VALUES = {
    "gyro_bias": ("x", "y", "z"),
    "gravity": ("x", "y", "z"),
    "accel_bias": ("x", "y", "z"),
    "accel_scale": ("x", "y", "z"),
    "accel_misalignment": ("xy", "xz", "yz"),
    "gyro_scale": ("x", "y", "z"),
    "gyro_misalignment": ("xy", "xz", "yx", "yz", "zx", "zy"),
}
IMU_NOISE = {
    "gyroscope_noise_density": ("rad/s/√Hz", 3e-4),
    "accelerometer_noise_density": ("m/s²/√Hz", 3e-3),
    "gyroscope_random_walk": ("rad/s²/√Hz", 3e-5),
    "accelerometer_random_walk": ("m/s³/√Hz", 3e-3),
}
"""By Kalibr's names: the unit, and what is usual for a MEMS sensor."""

# Unit and prior σ. A term that is absent does not apply to that kind of joint.
_TURNING = {
    "offset": ("rad", 0.05),
    "compliance": ("rad/Nm", 2e-3),
    "gear": ("", 0.01),
    "eccentricity": ("rad", 0.02),
    "second_harmonic": ("rad", 0.01),
    "backlash": ("rad", 0.02),
    "play": ("rad", 0.02),
}
_SLIDING = {
    "offset": ("m", 0.02),
    "compliance": ("m/N", 1e-5),
    "gear": ("", 0.01),
    "backlash": ("m", 1e-3),
    "play": ("m", 1e-3),
}
_ORIGIN = {"position": ("m", 3e-3), "rotation": ("rad", 0.01)}
_PLANE_VALUES = ("dz", "rx", "ry")
_SAG_AT_FULL_LOAD = 0.03  # rad; scales the prior of compliance up for small, weak joints


def mounted_parameters(config: Config, name: str, lens: Lens | None) -> list[Parameter]:
    """Return all values of a sensor or target."""
    item = config.mounted[name]
    found = list(_pose(name, item))
    if isinstance(item, Sensor):
        is_wanted = "time_offset" in getattr(item, "estimate", ())
        found.append(
            Parameter(name, "time_offset", "time_offset", "s", item.time_offset, 0.5, 0.01, is_wanted)
        )
    if lens is not None:
        camera = config.cameras[name]
        found += _intrinsics(name, lens, camera.estimate)
        found += _disparity(config, name, camera)
        is_wanted = "readout_time" in camera.estimate
        found.append(
            Parameter(
                name, "readout_time", "readout_time", "s", camera.readout_time, 0.05, 0.01, is_wanted, False
            )
        )
    if isinstance(item, Target):
        is_wanted = "scale" in item.estimate
        found.append(Parameter(name, "scale", "scale", "", 1.0, 0.03, 0.005, is_wanted, False))
        found += shape_parameters(name, item.estimate)
    if isinstance(item, Tracker):
        found += _depth(config, name, item)
    if isinstance(item, Imu):
        found += _inertial(name, item, np.array(config.gravity))
    return _with_priors(found, item.priors, config, name)


def base_parameters(config: Config) -> list[Parameter]:
    """Return the values of the wheeled base, if there is one."""
    base = config.base
    if base is None:
        return []
    # Tyres squash by a few per cent; wheels that skid act as if much further apart.
    terms = [("radius", base.radius, 0.05)] * 2 + [("track", base.track, 0.2)]
    found = [
        Parameter("base", label, term, "m", size, share * size, 0.01 * size, term in base.estimate, False)
        for label, (term, size, share) in zip(BASE_VALUES, terms, strict=True)
    ]
    return _with_priors(found, base.priors, config, "base")


def joint_parameters(config: Config, joint: Joint, settings: JointSettings) -> list[Parameter]:
    """Return the error values that the config asks of a joint."""
    is_auto = "auto" in settings.estimate
    listed = (*settings.estimate, "offset") if is_auto else settings.estimate
    priors = dict(_SLIDING if joint.is_prismatic else _TURNING) if joint.is_movable else {}
    if joint.is_movable and not joint.is_prismatic:
        unit, prior = priors["compliance"]
        priors["compliance"] = unit, max(prior, _SAG_AT_FULL_LOAD / joint.max_effort)
    choices = [(label, term, *priors[term], term in listed) for term in priors for label in JOINT_TERMS[term]]
    wanted = wanted_pose_axes(settings.estimate, "origin")
    choices += [
        (label, term, *_ORIGIN[term], is_wanted)
        for label, term, is_wanted in zip(ORIGIN_VALUES, POSE_TERMS, wanted, strict=True)
    ]
    has_origin = is_auto or any(wanted)
    found = [
        Parameter(
            joint.name, label, term, unit, 0.0, prior,
            estimated=is_wanted or is_auto, loose=False, optional=not is_wanted, of_joint=True,
            adaptive=is_auto and term == "offset" and term not in (*settings.estimate, *settings.priors),
        )
        for label, term, unit, prior, is_wanted in choices
        if is_wanted or is_auto or (has_origin and label in ORIGIN_VALUES)
    ]  # fmt: skip
    return _with_priors(found, settings.priors, config, f"joints.{joint.name}", (*_TURNING, *_ORIGIN))


def _pose(name: str, item: Mounted) -> Iterator[Parameter]:
    wanted = wanted_pose_axes(getattr(item, "estimate", ()))
    is_point = isinstance(item, Target) and item.is_point
    if isinstance(item, Target) and item.is_plane:  # it slides and turns within itself unseen
        wanted = [
            is_wanted and label in _PLANE_VALUES for label, is_wanted in zip(POSE_VALUES, wanted, strict=True)
        ]
    reach = 10.0 if isinstance(item, Tracker) else 1.0
    for label, term, is_wanted in zip(POSE_VALUES, POSE_TERMS, wanted, strict=True):
        if term == "position":
            yield Parameter(name, label, term, "m", 0.0, reach, 0.02, is_wanted)
        else:
            yield Parameter(name, label, term, "rad", 0.0, 1.0, 0.04, is_wanted and not is_point)


def _intrinsics(name: str, lens: Lens, estimate: tuple[str, ...]) -> Iterator[Parameter]:
    focal = float(lens.values[0])
    for label, initial in lens.terms.items():
        is_wanted = bool({"intrinsics", label} & set(estimate))
        if label in lens.family.spline_terms:
            yield Parameter(name, label, "distortion", "", initial, 1.0, estimated=is_wanted)
        elif label not in lens.family.coefficients:
            term = "focal_length" if label in lens.family.focal_terms else "centre"
            yield Parameter(name, label, term, "px", initial, 0.5 * focal, 0.04 * focal, is_wanted)
        else:
            yield Parameter(
                name, label, "distortion", "", initial, lens.family.prior_sigma(label), 0.2, is_wanted
            )


def _disparity(config: Config, name: str, camera: Camera) -> Iterator[Parameter]:
    own, is_wanted = camera.disparity, "disparity" in camera.estimate
    if own is not None:
        size, pixel = own.baseline, own.steps
        yield Parameter(name, "baseline", "baseline", "m", size, 0.2 * size, 0.03 * size, is_wanted, False)
        label = "disparity_offset"
        yield Parameter(name, label, label, "", own.offset, 10 * pixel, pixel, is_wanted, False)
    elif is_wanted:
        problem = f"cameras.{name} estimates 'disparity', but has no first guess of it"
        raise InputError(config.path, problem, "Add 'disparity: {baseline: ..., offset: ...}'.")


def _depth(config: Config, name: str, tracker: Tracker) -> Iterator[Parameter]:
    for label in DEPTH_VALUES:
        unit, initial = ("", 1.0) if label == "depth_scale" else ("m", 0.0)
        if config.planes or label in tracker.estimate:
            yield Parameter(
                name, label, label, unit, initial, prior=0.05, tolerance=0.01,
                estimated=label in tracker.estimate, loose=False,
            )  # fmt: skip


def _inertial(name: str, imu: Imu, gravity: Array) -> Iterator[Parameter]:
    scale = imu.accel_scale
    # Gravity's strength absorbs the accelerometer's scale, unless that is estimated itself.
    is_upright = np.arange(3) == np.abs(gravity).argmax()
    is_known = is_upright & ("accel_scale" in imu.estimate)
    singled_out = f"gravity_{'xyz'[is_upright.argmax()]}" if "gravity_strength" in imu.estimate else None
    terms: dict[str, tuple[str, ArrayLike, ArrayLike, float]] = {
        "gyro_bias": ("rad/s", np.zeros(3), 0.2, 0.01),
        "gravity": ("m/s²", gravity, np.where(is_known, 0.02, 2.0), 0.2),
        "accel_bias": ("m/s²" if scale == 1 else "", imu.accel_bias, 1.0 * scale, 0.2 * scale),
        "accel_scale": ("", np.full(3, scale), 0.05 * scale, 0.02 * scale),
        "accel_misalignment": ("", np.zeros(3), 0.03, 0.01),
        "gyro_scale": ("", np.ones(3), 0.05, 0.02),
        "gyro_misalignment": ("", np.zeros(6), 0.03, 0.01),
    }
    for term, (unit, initial, prior, tolerance) in terms.items():
        for axis, guess, sigma in np.broadcast(IMU_VALUES[term], np.array(initial), prior):
            label = f"{term}_{axis}"
            is_wanted = term in imu.estimate or label == singled_out
            yield Parameter(name, label, term, unit, float(guess), float(sigma), tolerance, is_wanted, False)
    for key, (unit, usual) in IMU_NOISE.items():
        yield Parameter(name, key, key, unit, getattr(imu, key) or usual, usual)


def _with_priors(
    found: list[Parameter], priors: Mapping[str, float], config: Config, item: str, also: tuple[str, ...] = ()
) -> list[Parameter]:
    known = {key for parameter in found for key in (parameter.term, parameter.label)} | set(also)
    for key in priors.keys() - known:
        raise InputError(config.path, f"{item}: there is no '{key}' to give a prior for", suggest(key, known))
    given = [priors.get(parameter.label, priors.get(parameter.term)) for parameter in found]
    return [
        p if prior is None else replace(p, prior=prior, loose=False)
        for p, prior in zip(found, given, strict=True)
    ]
