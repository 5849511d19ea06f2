"""The odometry node as another process, on real ROS 2."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from handheld_rigs import content, handheld
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import Image, Imu, JointState
from tf2_msgs.msg import TFMessage

from autocalib.nodes.ball_messages import header_at
from autocalib.simulation.handheld import Gesture
from autocalib.simulation.room import RoomCamera

pytestmark = [pytest.mark.live, pytest.mark.slow]

EPOCH = 100.0
TOPICS = {
    "odometry": Odometry,
    "joint_states": JointState,
    "tf": TFMessage,
    "odometry/status": DiagnosticArray,
}


@pytest.fixture
def running(tmp_path):
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(content(gimbal=True)))
    namespace = f"/odometry_{os.getpid()}"
    command = [sys.executable, "-m", "autocalib.nodes", "odometry", "--ros-args", "-r", f"__ns:={namespace}"]
    command += ["-r", "/tf:=tf", "-p", f"result:={tmp_path / 'config.yaml'}", "-p", "world_frame:=room"]
    context = rclpy.Context()
    rclpy.init(context=context)
    node = rclpy.create_node("carrier", namespace=namespace, context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    process = subprocess.Popen(command)

    def until(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert process.poll() is None
            assert time.monotonic() < deadline
            executor.spin_once(timeout_sec=0.05)

    yield node, until
    process.send_signal(signal.SIGINT)
    status = process.wait(60)
    node.destroy_node()
    rclpy.shutdown(context=context)
    assert status == 0


def test_images_and_an_imu_give_odometry_tf_and_the_gimbals_angles(running):
    node, until = running
    world, heard = (
        handheld(Gesture(walks=True, rest=-3), truth={}, gimbal=True),
        {topic: [] for topic in TOPICS},
    )
    for topic, kind in TOPICS.items():
        node.create_subscription(kind, topic, heard[topic].append, 100)
    outlets = {name: node.create_publisher(Image, f"{name}/image_raw", 10) for name in world.rig.lenses}
    imu, readings = node.create_publisher(Imu, "imu/data_raw", 1000), world.readings("imu", 2)
    cameras = {name: RoomCamera(lens) for name, lens in world.rig.lenses.items()}
    until(lambda: all(own.get_subscription_count() for own in (imu, *outlets.values())))
    until(lambda: all(own.get_publisher_count() for own in node.subscriptions))

    times, sent = np.arange(1, 21) / 20, 0
    for t in times:
        while readings.t[sent] < t + 0.01:
            message = Imu(header=header_at(EPOCH + readings.t[sent], "imu_link"))
            w, a = message.angular_velocity, message.linear_acceleration
            w.x, w.y, w.z, a.x, a.y, a.z = readings.values[sent].tolist()
            imu.publish(message)
            sent += 1
        header = header_at(EPOCH + t, "room")
        for name, camera in cameras.items():
            image = Image(header=header, encoding="mono8", height=360, width=480, step=480)
            image.data.frombytes(camera.render(world.T_world_sensor(name, np.array([t]))[0]).tobytes())
            outlets[name].publish(image)
        until(lambda header=header: heard["odometry"] and heard["odometry"][-1].header == header)

    last = heard["odometry"][-1]
    until(lambda: heard["joint_states"] and heard["joint_states"][-1].header.stamp == last.header.stamp)
    until(lambda: heard["tf"] and heard["tf"][-1].transforms[0].header == last.header)
    until(lambda: heard["odometry/status"] and heard["odometry/status"][-1].header == last.header)
    assert heard["odometry/status"][-1].status[0].message == "tracking"
    assert last.child_frame_id == "camera_optical"
    assert heard["tf"][-1].transforms[0].transform.translation.x == last.pose.pose.position.x
    before, after = world.gesture.T_world_root(times[-1] + np.array([0, 1e-4]))
    speed = last.twist.twist.linear
    true_speed = before[:3, :3].T @ (after - before)[:3, 3] / 1e-4
    np.testing.assert_allclose([speed.x, speed.y, speed.z], true_speed, atol=0.08)
    joints = heard["joint_states"][-1]
    np.testing.assert_allclose(
        joints.position, [world.angles(times[-1])[name] for name in joints.name], atol=3e-3
    )
