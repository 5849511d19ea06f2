"""The ROS 2 that `make env` provides: its types match upstream's, and it loads however Python is started."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

# Upstream Jazzy's type hashes. Equal hashes mean equal bytes on the wire.
JAZZY_HASHES = {
    "tf2_msgs/msg/TFMessage": "e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087",
    "control_msgs/msg/JointTolerance": "c254f9cece0f3b733017b6990fd46d1326e25242d6b8844398c97d9a88e7d648",
    "control_msgs/msg/JointComponentTolerance": (
        "739ea7566931944d33830fa10f1bf5e7a7fbdc3172bce7a7eaac642bd6e3ffa4"
    ),
    "control_msgs/action/FollowJointTrajectory": (
        "738ebcb7a2d7cfa42f9f1001cc99ce3a4383d1cfe508015d9be8485e4b1c66f6"
    ),
}

ROUND_TRIP = """
from control_msgs.action import FollowJointTrajectory
from rclpy.serialization import deserialize_message, serialize_message
goal = FollowJointTrajectory.Goal()
goal.trajectory.joint_names = ["elbow"]
print(*deserialize_message(serialize_message(goal), type(goal)).trajectory.joint_names)
"""

IN_A_SPAWNED_PROCESS = f"""
import multiprocessing
child = multiprocessing.get_context("spawn").Process(target=exec, args=({ROUND_TRIP!r},))
child.start()
child.join()
"""


@pytest.mark.parametrize("name", JAZZY_HASHES)
def test_declared_type_has_upstreams_hash(name):
    if not Path(import_module(name.split("/")[0]).__file__).is_relative_to(Path(sys.prefix) / "lib"):
        pytest.skip("a sourced ROS 2 brings its own types")
    description = json.loads((Path(sys.prefix) / "share" / f"{name}.json").read_text())
    hashes = {entry["type_name"]: entry["hash_string"] for entry in description["type_hashes"]}
    assert hashes[name] == f"RIHS01_{JAZZY_HASHES[name]}"


def test_result_codes_are_upstreams():
    # The hash covers fields, not constants.
    from control_msgs.action import FollowJointTrajectory

    names = [
        "SUCCESSFUL",
        "INVALID_GOAL",
        "INVALID_JOINTS",
        "OLD_HEADER_TIMESTAMP",
        "PATH_TOLERANCE_VIOLATED",
        "GOAL_TOLERANCE_VIOLATED",
    ]
    assert [getattr(FollowJointTrajectory.Result, name) for name in names] == [0, -1, -2, -3, -4, -5]


@pytest.mark.parametrize(
    "arguments",
    [["-c", ROUND_TRIP], ["-m", "round_trip"], ["-"], ["-c", IN_A_SPAWNED_PROCESS]],
    ids=["command", "module", "stdin", "multiprocessing"],
)
def test_ros_loads_with_nothing_sourced(arguments, tmp_path):
    if not Path(import_module("rclpy").__file__).is_relative_to(Path(sys.prefix) / "lib"):
        pytest.skip("this ROS 2 is a sourced one")
    (tmp_path / "round_trip.py").write_text(ROUND_TRIP)
    done = subprocess.run(
        [sys.executable, *arguments],
        check=False,
        input=ROUND_TRIP,
        env={},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "elbow\n", done.stderr
