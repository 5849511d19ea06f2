"""A range sensor on real ROS 2: what a capture keeps of it, and what preflight says."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

import rclpy
from sensor_msgs.msg import CameraInfo, Image

from autocalib.config import parse_config
from autocalib.live.clouds import PlaneLookout
from autocalib.live.preflight.cloud_checks import check_clouds
from autocalib.live.status import ERROR, OK, WARN
from autocalib.model.rig import build_rig
from autocalib.nodes.capture import Capture
from autocalib.nodes.runtime import BaseNode
from autocalib.pipeline.detecting import load_recording
from autocalib.recording.bags.bag import open_bag
from autocalib.robot.urdf import parse_urdf
from benchmarks.plane_bags import HEIGHT, WIDTH, depth_info

pytestmark = pytest.mark.live

URDF = '<robot name="rig"><link name="eye"/></robot>'
CONFIG = parse_config(
    {
        "version": 1,
        "trackers": {"depth": {"frame": "eye", "topic": "depth/image_raw"}},
        "targets": {"wall": {"type": "plane", "frame": "eye", "xyz": [0, 0, 1.1]}},
    }
)


@pytest.fixture
def node():
    context = rclpy.Context()
    rclpy.init(context=context)
    node = BaseNode("clouds", context=context)
    yield node
    node.destroy_node()
    rclpy.shutdown(context=context)


def test_only_a_few_thinned_clouds_are_recorded(node, tmp_path):
    images, infos = (
        node.create_publisher(Image, "depth/image_raw", 2),
        node.create_publisher(CameraInfo, "depth/camera_info", 1),
    )
    capture, rng = Capture(node, CONFIG), np.random.default_rng(0)
    senses, lookout = capture.senses, PlaneLookout(build_rig(CONFIG, parse_urdf(URDF)))

    def send(millimetres, encoding="16UC1"):
        """Return once two more images have come, so that the newest is of this kind."""
        inputs, deadline = senses.inputs, time.monotonic() + 60
        wanted = inputs["depth/image_raw"].count + 3
        while inputs["depth/image_raw"].count < wanted or not inputs["depth/camera_info"].count:
            assert time.monotonic() < deadline
            image = Image(height=HEIGHT, width=WIDTH, step=2 * WIDTH, encoding=encoding)
            image.header.stamp = node.get_clock().now().to_msg()
            image.data.frombytes(rng.normal(millimetres, 2, HEIGHT * WIDTH).astype("<u2").tobytes())
            images.publish(image)
            infos.publish(CameraInfo(width=WIDTH, height=HEIGHT, k=depth_info().k))
            node.spinner.spin_once(0.02)
            capture.poll()
        return [check.level for check in check_clouds(senses, lookout)]

    assert [send(1000, "rgb8"), send(3000), send(1000)] == [[ERROR], [WARN], [OK]]
    began = time.monotonic()
    capture.start_recording(tmp_path / "bag", URDF, {}, resume=False)
    for _ in range(4):
        send(1000)
    senses.clouds["depth"].keep()
    capture.stop_recording()
    capture.close()

    counts = open_bag(tmp_path / "bag").counts
    assert senses.observations == {"wall": 1}
    assert not any("depth/" in topic for topic in counts)
    assert 1 <= counts["/calibrate/clouds/depth"] <= 2 + time.monotonic() - began
    (points,) = load_recording(CONFIG, None, tmp_path / "bag").streams.values()
    assert points.values[:, 2].mean() == pytest.approx(1.0, abs=1e-3)
