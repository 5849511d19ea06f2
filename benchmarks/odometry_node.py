"""The odometry node in real time: stereo images of 752 x 480 at 20 Hz, lap after lap around a rendered room.

python -m benchmarks.odometry_node [SECONDS]
"""

from __future__ import annotations

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.config import load_config
from autocalib.files.yaml_io import write_yaml
from autocalib.geometry import Array, rotation_from_rpy, transform
from autocalib.model.rig import build_rig
from autocalib.robot.description import robot_for
from autocalib.simulation.handheld import CAMERA_RATE, Gesture, Handheld
from autocalib.simulation.room import RoomCamera
from benchmarks.detector_node import usage_of

_SIZE, _BASELINE = (752, 480), 0.11
_LENS = {"fx": 458, "fy": 458, "cx": 367, "cy": 248, "k1": -0.28, "k2": 0.074}
_LAP, _EPOCH = 16, 100.0  # s
_GREY_NOISE = 2.0
_PATIENCE = 120  # s


@dataclass(frozen=True, kw_only=True)
class Laps(Gesture):
    """A walk that repeats exactly, so that one lap's images serve all."""

    def T_world_root(self, t: Array) -> Array:
        phase = 2 * np.pi / _LAP * t[:, None]
        R_world_level = rotation_from_rpy(phase * [0, 0, 1])
        sway = rotation_from_rpy(self.turns * np.sin(phase * [7, 11, 9]))
        R_level_optical = rotation_from_rpy((-np.pi / 2, 0, -np.pi / 2))
        position = R_world_level @ [0, -1.5, 1.5] + self.shifts * np.sin(phase * [8, 10, 13])
        return transform(R_world_level @ sway @ R_level_optical, position)


def _world(path: Path) -> Handheld:
    """Write the rig's config, and return the rig."""
    path.with_name("rig.urdf").write_text('<robot name="rig"><link name="rig"/></robot>')
    lens = {"frame": "rig", "model": "plumb_bob", "size": list(_SIZE), "intrinsics": _LENS}
    cameras = {
        name: lens | {"topic": f"{name}/image_raw", "xyz": [x, 0, 0]}
        for name, x in (("left", 0.0), ("right", _BASELINE))
    }
    imus = {"imu": {"frame": "rig", "topic": "imu/data_raw"}}
    write_yaml(path, {"version": 1, "robot": "rig.urdf", "cameras": cameras, "imus": imus})
    config = load_config(path)
    return Handheld(build_rig(config, robot_for(config)), {}, Laps())


def _lap_of_images(world: Handheld, camera: str) -> list[Any]:
    from sensor_msgs.msg import Image

    renderer, rng = RoomCamera(world.rig.lenses[camera]), np.random.default_rng(0)
    messages = []
    for T_world_camera in world.T_world_sensor(camera, np.arange(_LAP * CAMERA_RATE) / CAMERA_RATE):
        grey = renderer.render(T_world_camera) + _GREY_NOISE * rng.standard_normal(_SIZE[::-1], np.float32)
        messages.append(Image(width=_SIZE[0], height=_SIZE[1], step=_SIZE[0], encoding="mono8"))
        messages[-1].data.frombytes(grey.clip(0, 255).astype(np.uint8).tobytes())
    return messages


def _carry(world: Handheld, seconds: int, process: subprocess.Popen[bytes], node: Any) -> None:
    """Send the sensors' messages by the wall's clock, whether or not the node keeps up."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from sensor_msgs.msg import Image, Imu

    from autocalib.live.joint_states import seconds as seconds_of
    from autocalib.nodes.ball_messages import header_at

    def until(condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("the odometry node did not answer")
            rclpy.spin_once(node, timeout_sec=0.004)

    answers: list[tuple[float, str]] = []

    def on_status(message: Any) -> None:
        taken = start + seconds_of(message.header.stamp) - _EPOCH
        answers.append((time.monotonic() - taken, message.status[0].message))

    images = {name: _lap_of_images(world, name) for name in world.rig.lenses}
    outlets = {name: node.create_publisher(Image, f"{name}/image_raw", 10) for name in images}
    imu, readings = node.create_publisher(Imu, "imu/data_raw", 1000), world.readings("imu", seconds)
    status = node.create_subscription(DiagnosticArray, "odometry/status", on_status, 1000)
    until(lambda: all(own.get_subscription_count() for own in (imu, *outlets.values())))
    until(lambda: bool(status.get_publisher_count()))

    frames, sent, usage, start = seconds * CAMERA_RATE, 0, [], time.monotonic()
    for frame in range(frames):
        t = frame / CAMERA_RATE
        until(lambda due=start + t: time.monotonic() >= due)
        while readings.t[sent] < t + 0.008:
            message = Imu(header=header_at(_EPOCH + readings.t[sent], "rig"))
            w, a = message.angular_velocity, message.linear_acceleration
            w.x, w.y, w.z, a.x, a.y, a.z = readings.values[sent].tolist()
            imu.publish(message)
            sent += 1
        for name, lap in images.items():
            image = lap[frame % len(lap)]
            image.header = header_at(_EPOCH + t, "rig")
            outlets[name].publish(image)
        usage.append(usage_of(process))
    elapsed = time.monotonic() - start
    until(lambda: len(answers) == frames or time.monotonic() > start + elapsed + 2)

    median, late, worst = 1e3 * np.percentile([delay for delay, _ in answers], [50, 99, 100])
    print(
        f"{frames} frames at {frames / elapsed:.1f} Hz; {len(answers)} answered, "
        f"{sum(word == 'tracking' for _, word in answers)} tracking; "
        f"latency {median:.0f} ms, 99 % within {late:.0f} ms, worst {worst:.0f} ms; "
        f"{(usage[-1][0] - usage[0][0]) / elapsed:.0%} of a core; MB at each tenth:",
        *(f"{usage[frames * part // 10 - 1][1]:.1f}" for part in range(1, 11)),
    )


def main(seconds: str = "200") -> None:
    """Print the counts, the latency, the load and the memory."""
    if importlib.util.find_spec("rclpy") is None:
        print("Skipped: there is no ROS 2.")
        return
    import rclpy

    os.environ.update(ROS_DOMAIN_ID=str(1 + os.getpid() % 100), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    with tempfile.TemporaryDirectory() as scratch:
        world = _world(path := Path(scratch, "config.yaml"))
        command = [sys.executable, "-m", "autocalib.nodes", "odometry", "--ros-args", "-p", f"result:={path}"]
        rclpy.init(args=[])
        with subprocess.Popen(command) as process:
            try:
                _carry(world, int(seconds), process, rclpy.create_node("carrier"))
            finally:
                process.terminate()
                rclpy.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
