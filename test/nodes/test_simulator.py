"""The simulator as its users meet it: another process, on real ROS 2."""

import json
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import yaml

rclpy = pytest.importorskip("rclpy")

from action_msgs.msg import GoalStatus  # noqa: E402
from builtin_interfaces.msg import Duration, Time  # noqa: E402
from control_msgs.action import FollowJointTrajectory  # noqa: E402
from control_msgs.msg import JointTolerance  # noqa: E402
from rcl_interfaces.srv import SetParameters  # noqa: E402
from rclpy.action import ActionClient  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.parameter import Parameter  # noqa: E402
from rclpy.qos import ReliabilityPolicy  # noqa: E402
from rosgraph_msgs.msg import Clock  # noqa: E402
from sensor_msgs.msg import CameraInfo, Image, Imu, JointState, PointCloud2  # noqa: E402
from sensor_msgs.srv import SetCameraInfo  # noqa: E402
from std_msgs.msg import String  # noqa: E402
from std_srvs.srv import Trigger  # noqa: E402
from tf2_msgs.msg import TFMessage  # noqa: E402
from trajectory_msgs.msg import JointTrajectoryPoint  # noqa: E402

from autocalib.nodes.qos import LATCHED  # noqa: E402
from autocalib.share import share_path  # noqa: E402

pytestmark = pytest.mark.live
TINY = share_path("config", "humanoid_tiny.yaml")
HEAD = ["head_pan", "head_tilt"]
Result = FollowJointTrajectory.Result


def seconds(stamp):
    return stamp.sec + 1e-9 * stamp.nanosec


def command(namespace, **parameters):
    words = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
    code = "import sys; from autocalib.nodes.simulator import main; sys.exit(main())"
    topics = [
        word for name in ("clock", "tf", "tf_static") for word in ("-r", f"/{name}:=/{namespace}/{name}")
    ]
    return [sys.executable, "-c", code, "--ros-args", "-r", f"__ns:=/{namespace}", *topics, *words]


class Bench:
    """A simulator in a namespace of its own, and a node that talks to it."""

    def __init__(self, namespace, **parameters):
        self.process = subprocess.Popen(command(namespace, **{"config": TINY, **parameters}))
        self.context = rclpy.Context()
        self.context.init(args=[])
        self.node = rclpy.create_node("bench", namespace=namespace, context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.head = ActionClient(self.node, FollowJointTrajectory, "head_controller/follow_joint_trajectory")
        self.clients, self.subscriptions = {}, []
        self.clock = []
        self.node.create_subscription(Clock, "clock", lambda m: self.clock.append(seconds(m.clock)), 100)

    def until(self, condition):
        deadline = time.monotonic() + 90
        while not (outcome := condition()):
            assert time.monotonic() < deadline
            assert self.process.poll() is None
            self.executor.spin_once(timeout_sec=0.05)
        return outcome

    def result(self, future):
        self.until(future.done)
        return future.result()

    def listen(self, kind, topic, qos=5000):
        messages = []
        self.subscriptions.append(self.node.create_subscription(kind, topic, messages.append, qos))
        return self.until(lambda: messages)

    def call(self, kind, name, **fields):
        if name not in self.clients:
            self.clients[name] = self.node.create_client(kind, name)
        self.until(self.clients[name].service_is_ready)
        return self.result(self.clients[name].call_async(kind.Request(**fields)))

    def set(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "autocalib_simulator/set_parameters", parameters=parameters).results[
            0
        ]

    def counts(self):
        return defaultdict(int, json.loads(self.call(Trigger, "autocalib_simulator/counts").message))

    def send(self, positions, duration=1, joints=HEAD, **fields):
        goal = FollowJointTrajectory.Goal(**fields)
        goal.trajectory.joint_names = joints
        goal.trajectory.points = [
            JointTrajectoryPoint(
                positions=positions, velocities=[0.0] * len(joints), time_from_start=Duration(sec=duration)
            )
        ]
        self.until(self.head.server_is_ready)
        return self.result(self.head.send_goal_async(goal))

    def move(self, positions, **fields):
        return self.result(self.send(positions, **fields).get_result_async())

    def close(self):
        self.process.send_signal(signal.SIGINT)
        status = self.process.wait(60)
        self.head.destroy()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()
        assert status == 0


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    truth = tmp_path_factory.mktemp("simulator") / "truth.yaml"
    bench = Bench("plain_simulator", truth=truth, seed=3, joint_layout="shuffled", max_speed=2, idle_speed=2)
    bench.truth = lambda: yaml.safe_load(truth.read_text())["parameters"]
    bench.until(truth.exists)
    yield bench
    bench.close()


@pytest.fixture
def bench(running):
    yield running
    assert running.set("fault", "").successful
    while running.subscriptions:
        running.node.destroy_subscription(running.subscriptions.pop())


def test_a_goal_moves_the_joints_and_the_sensors_show_it(bench):
    bench.move([0.0, 0.0])
    joints, imu = bench.listen(JointState, "joint_states"), bench.listen(Imu, "imu/data_raw")
    images = bench.listen(Image, "left/image_raw", 10)
    before = images[-1]
    answer = bench.move([0.0, 0.5], joints=HEAD[::-1])
    bench.until(lambda: max(joints[-1].position) > 0.4 and not any(joints[-1].velocity))
    arrival = seconds(joints[-1].header.stamp)
    bench.until(lambda: seconds(imu[-1].header.stamp) > arrival)
    assert (answer.status, answer.result.error_code) == (GoalStatus.STATUS_SUCCEEDED, Result.SUCCESSFUL)
    assert joints[-1].position[joints[-1].name.index("head_pan")] == pytest.approx(0.5, abs=1e-4)
    assert len({tuple(message.name) for message in joints}) > 1
    assert len(joints[-1].effort) == len(joints[-1].velocity) == 16
    assert np.diff([seconds(m.header.stamp) for m in joints[-100:]]) == pytest.approx(0.01)
    assert max(m.angular_velocity.z for m in imu) == pytest.approx(0.75, abs=0.08)
    assert imu[-1].linear_acceleration.z == pytest.approx(9.81, abs=0.3)
    assert (before.width, before.height, before.header.frame_id) == (404, 304, "left_optical")
    bench.until(lambda: np.abs(np.array(images[-1].data, int) - before.data).mean() > 5)


def test_goals_are_rejected_replaced_and_cancelled(bench):
    assert not bench.send([0.1], joints=["head_pan"]).accepted
    first = bench.send([1.0, 0.0], duration=10_000)
    second = bench.send([-1.0, 0.0], duration=10_000)
    replaced = bench.result(first.get_result_async())
    assert (replaced.status, replaced.result.error_code) == (GoalStatus.STATUS_ABORTED, Result.INVALID_GOAL)
    bench.result(second.cancel_goal_async())
    cancelled = bench.result(second.get_result_async())
    assert (cancelled.status, cancelled.result.error_code) == (GoalStatus.STATUS_CANCELED, 0)


def test_a_goal_under_way_does_not_keep_a_core_busy(bench):
    stat = Path(f"/proc/{bench.process.pid}/stat")
    assert bench.set("max_speed", 0.1).successful
    goal = bench.send([1.0, 0.0], duration=10_000)
    before = int(stat.read_text().split()[13])
    time.sleep(1)
    used = (int(stat.read_text().split()[13]) - before) / os.sysconf("SC_CLK_TCK")
    assert bench.set("max_speed", 2.0).successful
    bench.result(goal.cancel_goal_async())
    bench.result(goal.get_result_async())
    assert used < 0.4


def test_motion_faults(bench):
    bench.move([0.0, 0.0])
    bench.set("fault", "controller-abort")
    assert bench.move([0.3, 0.0]).status == GoalStatus.STATUS_SUCCEEDED
    assert bench.move([0.0, 0.0]).result.error_code == Result.PATH_TOLERANCE_VIOLATED
    bench.set("fault", "joint-stuck")
    strict = [JointTolerance(name="head_pan", position=0.1)]
    assert bench.move([0.8, 0.0], path_tolerance=strict).result.error_code == Result.PATH_TOLERANCE_VIOLATED
    bench.set("fault", "effort-spike")
    joints = bench.listen(JointState, "joint_states")
    assert bench.move([0.0, 0.0], path_tolerance=strict).status == GoalStatus.STATUS_SUCCEEDED
    bench.until(lambda: max(max(message.effort) for message in joints) > 500)


@pytest.mark.parametrize(
    ("fault", "topic"), [("camera-silent", "left/camera_info"), ("joints-silent", "joint_states")]
)
def test_a_silent_source_sends_nothing_while_the_others_go_on(bench, fault, topic):
    bench.set("fault", fault)
    before = bench.counts()
    bench.until(lambda: bench.counts()["right/camera_info"] > before["right/camera_info"] + 1)
    assert bench.counts()[topic] == before[topic]


def test_description_and_camera_info_can_be_set_but_the_truth_stays(bench):
    truth = bench.truth()
    descriptions = bench.listen(String, "robot_description", LATCHED)
    fixed, moving = bench.listen(TFMessage, "tf_static", LATCHED), bench.listen(TFMessage, "tf")
    assert len(moving[0].transforms) == 16
    assert not bench.set("robot_description", "<robot").successful
    assert bench.set(
        "robot_description", descriptions[0].data.replace("0.02 0 0.13", "0.5 0 0.13")
    ).successful
    bench.until(lambda: len(descriptions) == len(fixed) == 2)
    assert {t.child_frame_id: t.transform.translation.x for t in fixed[1].transforms}["imu_link"] == 0.5

    infos = bench.listen(CameraInfo, "left/camera_info")
    assert infos[0].k[0] == 450 != truth["left.f"]
    infos[0].k[0] = 460
    assert bench.call(SetCameraInfo, "left/set_camera_info", camera_info=infos[0]).success
    bench.until(lambda: len(infos) > 1 and infos[-1].k[0] == 460)
    assert bench.truth() == truth


def test_knocks_jumps_and_wrong_values(bench):
    truth = bench.truth()
    assert bench.set("knock", "left").successful
    moved = {name for name, value in bench.truth().items() if value != truth[name]}
    assert moved == {f"left.{axis}" for axis in ("dx", "dy", "dz", "rx", "ry", "rz")}
    assert bench.set("clock_jump", -30.0).successful
    bench.until(lambda: np.diff(bench.clock).min(initial=0) < -29)
    assert "Did you mean 'joint-stuck'" in bench.set("fault", "joint-stuk").reason
    for name, value in [("knock", "nose"), ("idle_speed", 0.0), ("max_speed", "fast"), ("clock_jump", -1e6)]:
        assert not bench.set(name, value).successful


@pytest.mark.parametrize("consumer", ["recorder", "detector"])
def test_the_clock_waits_for_a_consumer_until_it_is_gone(bench, consumer):
    if consumer == "recorder":
        source, answer = "joint_states", Time(sec=1)
        publisher = bench.node.create_publisher(Time, "calibrate/progress", 10)
    else:
        source, answer = "left/image_raw", PointCloud2()
        bench.listen(Image, source, 10)
        publisher = bench.node.create_publisher(PointCloud2, "calibrate/detections/left", 10)

    def is_held():
        # Each stale answer renews the simulator's patience. Unheld, it would send several messages by now.
        before = bench.counts()[source]
        for _ in range(10):
            publisher.publish(answer)
            time.sleep(0.03)
        return bench.counts()[source] == before

    bench.until(is_held)
    held = bench.counts()[source]
    bench.node.destroy_publisher(publisher)
    bench.until(lambda: bench.counts()[source] > held + 3)


def test_an_awkward_robot_on_the_wall_clock(tmp_path):
    config = yaml.safe_load(TINY.read_text()) | {"effort_topics": "torques"}
    urdf = TINY.parent / config.pop("robot")
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    started = time.time()
    bench = Bench(
        "awkward_simulator",
        config=tmp_path / "config.yaml",
        urdf=urdf,
        preset="tiny",
        joint_rate=50,
        joint_step=0.001,
        clock="false",
        joint_layout="split",
        camera_qos="best_effort",
        late="['imu/data_raw:1.0']",
        counts=tmp_path / "counts.yaml",
    )
    try:
        joints, torques = bench.listen(JointState, "joint_states"), bench.listen(JointState, "torques")
        bench.listen(Imu, "imu/data_raw")
        bench.until(lambda: {len(message.name) for message in joints} == {2, 7})
        offer = bench.until(lambda: bench.node.get_publishers_info_by_topic("left/image_raw"))[0]
    finally:
        bench.close()
    assert offer.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    assert started < seconds(joints[0].header.stamp) < time.time()
    assert not bench.clock
    assert not any(joints[0].position)  # the steps swallow the noise
    assert (len(joints[0].effort), len(torques[0].position)) == (0, 0)
    assert len(torques[0].effort) == len(torques[0].name)
    counts = yaml.safe_load((tmp_path / "counts.yaml").read_text())
    duration = counts["joint_states"] / 3 / 50
    assert duration - counts["imu/data_raw"] / 100 == pytest.approx(1.0, abs=0.06)


def test_a_wrong_parameter_is_one_line_and_status_2():
    run = subprocess.run(
        command("wrong", config=TINY, fault="fire"), capture_output=True, text=True, check=False
    )
    assert run.returncode == 2
    assert "there is no fault 'fire'" in run.stderr
    assert "Traceback" not in run.stderr
