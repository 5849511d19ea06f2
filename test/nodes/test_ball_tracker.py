"""The ball tracker as another process, on real ROS 2."""

import os
import signal
import subprocess
import sys
import time

import cv2
import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import CompressedImage, Imu
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from autocalib.live.joint_states import seconds
from autocalib.nodes.ball_messages import header_at
from benchmarks.balls_scenes import PERIOD, film, stereo_config, stereo_content

pytestmark = [pytest.mark.live, pytest.mark.slow]

EPOCH = 100.0
TOPICS = {
    "balls/tracks": Odometry,
    "balls/catch": PoseWithCovarianceStamped,
    "balls/markers": MarkerArray,
    "tf": TFMessage,
}


@pytest.fixture
def running(tmp_path):
    content = stereo_content() | {"imus": {"imu": {"frame": "head", "topic": "imu"}}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(content))
    namespace = f"/balls_{os.getpid()}"
    options = [f"result:={tmp_path / 'config.yaml'}", "diameter:=0.085", "drag:=0.022", "catch_plane:=x=0.6"]
    command = [sys.executable, "-m", "autocalib.nodes", "ball_tracker", "--ros-args"]
    command += ["-r", f"__ns:={namespace}", "-r", "/tf:=tf", *(w for own in options for w in ("-p", own))]
    context = rclpy.Context()
    rclpy.init(context=context)
    node = rclpy.create_node("thrower", namespace=namespace, context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    process = subprocess.Popen(command)

    def until(condition, meanwhile=lambda: None):
        deadline = time.monotonic() + 90
        while not condition():
            assert process.poll() is None
            assert time.monotonic() < deadline
            meanwhile()
            executor.spin_once(timeout_sec=0.05)

    yield node, until
    process.send_signal(signal.SIGINT)
    status = process.wait(30)
    node.destroy_node()
    rclpy.shutdown(context=context)
    assert status == 0


def test_images_and_an_imu_give_tracks_catches_and_markers(running):
    node, until = running
    heard = {topic: [] for topic in TOPICS}
    for topic, kind in TOPICS.items():
        node.create_subscription(kind, topic, heard[topic].append, 100)
    cameras = {
        name: node.create_publisher(CompressedImage, f"{name}/image", 10) for name in ("left", "right")
    }
    imu = node.create_publisher(Imu, "imu", 1000)
    scene = film(stereo_config(), seed=3)
    until(lambda: all(publisher.get_subscription_count() for publisher in (imu, *cameras.values())))

    def send(frame, t):
        for earlier in np.linspace(-PERIOD, 0, 9)[1:]:
            message = Imu(header=header_at(t + earlier, "head"))
            message.linear_acceleration.z = 9.81
            imu.publish(message)
        for seen in frame:
            image = CompressedImage(header=header_at(t, seen.sensor), format="jpeg")
            image.data.frombytes(
                cv2.imencode(".jpg", seen.image, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
            )
            cameras[seen.sensor].publish(image)

    # Empty frames go out until the answers come, so that every connection stands before the throw.
    start, due = [EPOCH], [0.0]

    def idle():
        if time.monotonic() > due[0]:
            send(scene.frames[0], start[0])
            start[0], due[0] = start[0] + PERIOD, time.monotonic() + 0.2

    until(lambda: heard["tf"] and heard["balls/markers"] and start[0] > EPOCH + 0.2, idle)
    release = start[0] - scene.frames[0][0].t
    for frame in scene.frames:
        t = release + frame[0].t
        send(frame, t)
        until(lambda t=t: seconds(heard["tf"][-1].transforms[0].header.stamp) > t - 1e-6)
    until(lambda: heard["balls/tracks"] and seconds(heard["balls/tracks"][-1].header.stamp) > t - 1e-6)
    until(
        lambda: len(heard["balls/catch"]) == len(heard["balls/tracks"]) and heard["balls/markers"][-1].markers
    )

    assert {message.child_frame_id for message in heard["balls/tracks"]} == {"ball_0"}
    catch = heard["balls/catch"][-1]
    point = catch.pose.pose.position
    assert [point.x, point.y, point.z] == pytest.approx(scene.catch, abs=0.01)
    assert seconds(catch.header.stamp) == pytest.approx(release + scene.throw.duration, abs=0.003)
    assert 1e-6 < catch.pose.covariance[14] < 1e-3
    assert catch.header.frame_id == heard["tf"][-1].transforms[0].child_frame_id == "ball_world"
    assert [marker.ns for marker in heard["balls/markers"][-1].markers] == ["ball", "flight", "catch"]
