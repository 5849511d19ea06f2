"""The part of preflight that looks at the topics: alive, heard, in one clock, plausible."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.geometry import GRAVITY
from autocalib.live import transport
from autocalib.live.inputs import TYPES, Input
from autocalib.live.status import ERROR, OK, WARN, Check
from autocalib.live.transport import SHARED_MEMORY, SOCKET_BUFFER
from autocalib.live.world import World
from autocalib.model.intrinsics import initial_lens
from autocalib.recording.detections import detections_topic

CORRECTOR_NODE = "autocalib_joint_corrector"

_ENOUGH = 3  # messages, to know a rate
_MAX_LAG = 1.0  # s
_WALL_CLOCK = 1e9  # s: no simulator has run for this long
_MAX_RATE_AT_REST = 0.3  # rad/s


def has_enough(item: Input) -> bool:
    """Whether waiting longer would tell no more about this input."""
    if not (item.subscribed and item.publishers) or item.kind == "extra":
        return True
    return item.count >= (_ENOUGH if item.is_stream else 1)


def check_topics(world: World, config: Config) -> Iterator[Check]:
    """Yield one check for each topic, and one for each sensor that names none."""
    inputs = world.senses.inputs
    for name, sensor in config.sensors.items():
        if getattr(sensor, "estimate", ()) and not any(item.sensor == name for item in inputs.values()):
            key = "topics" if name in config.trackers and not config.planes else "topic"
            yield Check(f"sensor {name}", ERROR, "has no topic", f"Add '{key}' to it in the config.")
    for item in inputs.values():
        if item.kind in ("detections", "depth_info") or (
            item.kind == "joints" and _is_rigid(config) and not item.publishers
        ):
            continue
        label = f"camera {item.sensor}" if item.kind == "image" else item.topic
        level, finding, cure = _check_topic(world, config, item)
        yield Check(label, level, finding, cure)
        if item.kind == "image" and _may_lose_images(world, config, item):
            finding = "are large and best effort, so Fast DDS may lose most of them"
            cure = (
                f"Run 'sudo sysctl net.core.rmem_max={SOCKET_BUFFER}', or make the driver publish reliably."
            )
            yield Check(f"images of {item.sensor}", WARN, finding, cure)


def _may_lose_images(world: World, config: Config, item: Input) -> bool:
    info = world.senses.camera_info.get(item.sensor)
    width, height = config.cameras[item.sensor].size or (info.size if info else (0, 0))
    is_large = item.type_name.endswith("/Image") and 3 * width * height > SHARED_MEMORY
    return (
        is_large
        and not item.offers_reliable
        and transport.uses_fast_dds()
        and not transport.allows_large_buffers()
    )


def _is_rigid(config: Config) -> bool:
    return not config.controllers and all("angle" in own.estimate for own in config.joints.values())


def _check_topic(world: World, config: Config, item: Input) -> tuple[int, str, str]:
    if item.kind == "camera_info" and not item.count and not _needs_info(config, item.sensor):
        return OK, "absent, and not needed: the config describes the lens", ""
    if not item.publishers:
        cure = "Start its driver, or correct the name in the config (ros2 topic list)."
        return ERROR, f"nothing publishes {item.topic}", cure
    if not item.has_right_type(item.type_name):
        return (
            ERROR,
            f"{item.topic} is a {item.type_name}",
            f"Name a topic of {' or '.join(TYPES[item.kind])}.",
        )
    if item.reliability == "reliable" and not item.offers_reliable:
        finding = f"{item.topic} is best effort, which a reliable subscriber never hears"
        return ERROR, finding, f"Remove 'qos' from {item.sensor} in the config."
    if any(name.endswith("/" + CORRECTOR_NODE) for name in item.publishers):
        finding = "holds corrected joint states, whose correction would be counted twice"
        return ERROR, finding, "Name the driver's own topic in 'joint_topics'."
    if item.kind == "extra":
        return OK, "is published", ""
    stream = world.senses.inputs.get(detections_topic(item.sensor), item) if item.kind == "image" else item
    if not stream.publishers:
        return ERROR, "no detector is running", "Start all the nodes, with 'autocalib up' or the launch file."
    if item.kind == "tracker" and not item.count:
        return WARN, "is silent", "Check that the tracker sees its target at the postures."
    has_died = stream.is_stream and world.wall() - stream.heard_wall > config.safety.sensor_timeout
    if stream.count < (2 if stream.is_stream else 1) or (has_died and item.kind != "tracker"):
        what = "no usable image comes" if stream is not item else "no messages come"
        return ERROR, f"is silent: {what} on {item.topic}", "Check that its driver is streaming."
    if not stream.is_stream:
        return OK, "has come", ""
    reliability = "reliable" if item.offers_reliable and item.reliability != "best_effort" else "best effort"
    if stream.period <= 0 or stream.step_back > _MAX_LAG:
        # Poor stamps do no harm at rest, but joint stamps also tell a live driver from a frozen one.
        is_harmless = config.motion.mode == "stop_and_go" and item.kind != "joints"
        cure = "Make its driver stamp each message with the time of measurement."
        return WARN if is_harmless else ERROR, f"the stamps on {item.topic} do not advance", cure
    return OK, f"{round(1 / stream.period, 1):g} Hz, {reliability}", ""


def _needs_info(config: Config, name: str) -> bool:
    camera = config.cameras[name]
    try:
        initial_lens(config, name, None)
    except InputError:
        return True
    # A guessed focal length would do for the fit, but not to aim the camera.
    return bool(config.controllers) and not {"f", "fx"} & camera.intrinsics.keys()


def check_clock(world: World, config: Config) -> Iterator[Check]:
    """Yield whether the stamps of all streams are in this node's clock."""
    if world.sim_time and world.now() == 0:
        cure = "Start the simulator, or turn use_sim_time off."
        yield Check("clock", ERROR, "use_sim_time is on, but nothing comes on /clock", cure)
        return
    streams = [item for item in world.senses.inputs.values() if item.is_stream and math.isfinite(item.lag)]
    lags = {
        item.topic: item.lag - (config.sensors[item.sensor].time_offset if item.sensor else 0.0)
        for item in streams
    }
    worst = max(streams, key=lambda item: abs(lags[item.topic]), default=None)
    if worst is None or abs(lags[worst.topic]) <= _MAX_LAG:
        yield Check("clock", OK, f"all stamps are in {'simulated' if world.sim_time else 'wall-clock'} time")
        return
    lag = lags[worst.topic]
    finding = (
        f"the stamps on {worst.topic} are {abs(lag):.3g} s {'behind' if lag > 0 else 'ahead of'} our clock"
    )
    if worst.stamp > 0 and (worst.stamp > _WALL_CLOCK) != (world.now() > _WALL_CLOCK):
        cure = "Give use_sim_time the same value in all nodes: true if a simulator publishes /clock."
    else:
        cure = "Synchronise the computers, give a 'time_offset', or set 'motion.mode: stop_and_go'."
    yield Check("clock", WARN if config.motion.mode == "stop_and_go" else ERROR, finding, cure)


def check_imus(world: World, config: Config) -> Iterator[Check]:
    """Yield whether each IMU reads what one at rest must: 1 g, and no rotation."""
    for name, samples in world.senses.imu_samples.items():
        if not samples:
            continue
        imu, item, mean = config.imus[name], f"imu {name}", np.mean(samples, axis=0)
        force = float(np.linalg.norm(mean[3:] - imu.accel_bias)) / imu.accel_scale
        rate = float(np.linalg.norm(mean[:3]))
        finding = f"reads {force:.2f} m/s² at rest"
        if not abs(force - GRAVITY) < 0.15 * GRAVITY:
            cure = "Keep the robot still, and check the driver's unit, or give 'accel_scale'."
            if force < 0.5:
                cure = "Gravity has been taken out: name the raw topic, or switch that off in the driver."
            elif abs(force - 1) < 0.15:
                cure = "That is in g: make the driver publish m/s², or set 'accel_scale: 0.102'."
            yield Check(item, ERROR, f"{finding}, not {GRAVITY:.2f}", cure)
        elif rate > _MAX_RATE_AT_REST:
            cure = "Keep the robot still, and check that the driver publishes rad/s, not degrees."
            yield Check(item, WARN, f"turns at {rate:.2f} rad/s at rest", cure)
        else:
            yield Check(item, OK, finding)
