"""The detector node under 25 Hz stereo at 1616 x 1220, and under a load that it cannot keep up with."""

from __future__ import annotations

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.files.yaml_io import write_yaml
from autocalib.recording.detections import decode, detections_topic
from benchmarks.detector_scenes import Array, View, clutter, paint_marker, photograph

CAMERAS = ("left", "right")
MARKERS = {"a": (-0.08, 0.0, 0.6), "b": (0.1, 0.05, 0.6)}
_URDF = """<robot name="head"><link name="base"/><link name="eye"/><joint name="pan" type="continuous">
<parent link="base"/><child link="eye"/><axis xyz="0 1 0"/></joint></robot>"""


class Head:
    """A panning camera pair before two markers, in a room that turns with them, and a detector process."""

    def __init__(self, folder: Path, size: tuple[int, int], *options: str, **more_targets: Any) -> None:
        import rclpy
        from diagnostic_msgs.msg import DiagnosticArray
        from rclpy.duration import Duration
        from rclpy.executors import SingleThreadedExecutor
        from sensor_msgs.msg import Image, JointState, PointCloud2

        self.size, self.focal_length = size, 1.1 * size[0]
        self.log, namespace = folder / "detector.log", f"/head{os.getpid()}_{time.monotonic_ns()}"
        command = [
            sys.executable,
            "-m",
            "autocalib.nodes",
            "detector",
            "--ros-args",
            "-r",
            f"__ns:={namespace}",
        ]
        command += ["-p", f"config:={self._write_config(folder, more_targets)}", *options]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log)
        self._context = rclpy.Context()
        self._context.init(args=[])
        self.node = rclpy.create_node("head", namespace=namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.answers: dict[str, list[Any]] = {camera: [] for camera in CAMERAS}
        self.counts: dict[str, dict[str, int]] = {}
        self.images = {camera: self.node.create_publisher(Image, f"{camera}/image", 40) for camera in CAMERAS}
        self._joints = self.node.create_publisher(JointState, "joint_states", 100)
        for camera in CAMERAS:
            self.node.create_subscription(
                PointCloud2, detections_topic(camera), self.answers[camera].append, 1000
            )
        self.node.create_subscription(DiagnosticArray, "calibrate/detector/status", self._count, 10)
        inlets = [self._joints, *self.images.values()]
        self.until(lambda: bool(self.counts) and all(inlet.get_subscription_count() for inlet in inlets))
        self._joints.publish(JointState(name=["pan"], position=[0.0]))
        self.until(lambda: self._joints.wait_for_all_acked(Duration(seconds=1)))

    def pixel(self, marker: str, pan: float) -> Array:
        x, y, z = MARKERS[marker]
        x, z = x * np.cos(pan) - z * np.sin(pan), x * np.sin(pan) + z * np.cos(pan)
        return self.focal_length * np.array([x, y]) / z + (np.array(self.size) - 1) / 2

    def render(self, pan: float) -> Any:
        """Return the Image that both cameras see."""
        from sensor_msgs.msg import Image

        rng, view = np.random.default_rng(0), View(radius=self.focal_length * 0.02 / 0.6)
        scene = np.roll(clutter(rng, *self.size), -round(pan * self.focal_length), axis=1)
        for marker in MARKERS:
            paint_marker(scene, self.pixel(marker, pan), view)
        image = Image(width=self.size[0], height=self.size[1], step=self.size[0], encoding="mono8")
        image.data.frombytes(photograph(scene, view, rng).tobytes())
        return image

    def send(self, t: float, pan: float, image: Any, cameras: tuple[str, ...] = CAMERAS) -> None:
        from sensor_msgs.msg import JointState

        image.header.stamp.sec, image.header.stamp.nanosec = divmod(round(t * 1e9), 10**9)
        self._joints.publish(JointState(header=image.header, name=["pan"], position=[pan]))
        for camera in cameras:
            self.images[camera].publish(image)

    def until(self, condition: Callable[[], bool], poll: float = 0.05) -> None:
        deadline = time.monotonic() + 120
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the detector did not answer:\n{self.log.read_text()}")
            self._executor.spin_once(timeout_sec=poll)

    def handled(self, camera: str) -> int:
        return self.counts[camera]["frames"] + self.counts[camera]["dropped"]

    def close(self) -> int:
        """Stop the detector, and return its exit status."""
        self.process.terminate()
        status = self.process.wait(60)
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        return status

    def _count(self, report: Any) -> None:
        self.counts = {entry.name: {v.key: int(v.value) for v in entry.values} for entry in report.status}

    def _write_config(self, folder: Path, more_targets: dict[str, Any]) -> Path:
        lens = {"model": "division", "size": list(self.size), "intrinsics": {"f": self.focal_length}}
        cameras = {
            name: {"frame": "eye", "rpy": [0, 0.15, 0], "topic": f"{name}/image", **lens} for name in CAMERAS
        }
        targets = {
            name: {"type": "marker", "frame": "base", "xyz": list(xyz), "rpy": [3.14, 0, 0]}
            for name, xyz in MARKERS.items()
        }
        (folder / "head.urdf").write_text(_URDF)
        content = {"version": 1, "robot": "head.urdf", "cameras": cameras, "targets": targets | more_targets}
        write_yaml(folder / "config.yaml", content)
        return folder / "config.yaml"


def usage_of(process: subprocess.Popen[bytes]) -> tuple[float, float]:
    """Return CPU seconds, and resident MB."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    cpu = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return cpu, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _stream(title: str, frames: int, **more_targets: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        head = Head(Path(folder), (1616, 1220), **more_targets)
        try:
            pans = np.radians(24) / 25 * np.arange(-5, 6)
            sweep = [(float(pan), head.render(pan)) for pan in pans]
            sweep += sweep[-2:0:-1]
            start, usage = time.monotonic(), []
            for frame in range(frames):
                head.until(lambda due=start + frame / 25: time.monotonic() >= due, 0.004)
                head.send(1 + frame / 25, *sweep[frame % len(sweep)])
                usage.append(usage_of(head.process))
            seconds, end = time.monotonic() - start, time.monotonic() + 8
            head.until(lambda: min(map(head.handled, CAMERAS)) == frames or time.monotonic() > end)
        finally:
            head.close()
    answers = [decode(cloud) for camera in CAMERAS for cloud in head.answers[camera]]
    print(
        f"{title}: {2 * frames} images at {frames / seconds:.1f} Hz a camera; {len(answers)} answered, "
        f"{sum(len(found) == len(MARKERS) for found in answers)} with both markers, "
        f"{sum(counts['dropped'] for counts in head.counts.values())} dropped; "
        f"{(usage[-1][0] - usage[0][0]) / seconds:.0%} of a core; MB at each eighth:",
        *(f"{usage[frames * part // 8 - 1][1]:.0f}" for part in range(1, 9)),
    )


def main() -> None:
    """Print the counts, the load and the memory."""
    if importlib.util.find_spec("rclpy") is None:
        print("Skipped: there is no ROS 2.")
        return
    os.environ.update(ROS_DOMAIN_ID=str(1 + os.getpid() % 100), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    _stream("Two markers", 300)
    absent = {"type": "checkerboard", "frame": "free", "corners": [11, 8], "square_size": 0.03}
    _stream("Overloaded by the search for an absent board", 1000, board=absent)


if __name__ == "__main__":
    main()
