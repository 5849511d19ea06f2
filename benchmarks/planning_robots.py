"""Plans for real robots with meshes, from the example-robot-data package, each checked by Pinocchio and coal.

python -m benchmarks.planning_robots
"""

from __future__ import annotations

import time
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from autocalib.config import parse_config
from autocalib.planning import Plan, Planner
from autocalib.robot.description import robot_for
from autocalib.robot.kinematics import position_of
from benchmarks.planning_oracle import Oracle

MODELS = Path(distribution("example-robot-data").locate_file("cmeel.prefix/share/example-robot-data/robots"))
_CAMERA = {
    "model": "pinhole",
    "size": [640, 480],
    "intrinsics": {"fx": 525, "fy": 525},
    "estimate": ["intrinsics", "pose"],
}
_BOARD = {"type": "checkerboard", "corners": [6, 5], "square_size": 0.025, "estimate": "pose"}
_TABLE = {"table": {"size": [3, 3, 0.1], "xyz": [0, 0, -0.06]}}

# The URDF, where the robot stands, the camera, the target, the joints to calibrate, and `motion`.
ROBOTS = {
    "panda": (
        "panda_description/urdf/panda.urdf",
        {"panda_joint2": -0.785, "panda_joint4": -2.356, "panda_joint6": 1.571, "panda_joint7": 0.785},
        {"frame": "panda_hand", "xyz": [0.06, 0, 0.04]},
        {"frame": "panda_link0", "xyz": [0.5, 0, 0], **_BOARD},
        "panda_joint*",
        {"keep_out": _TABLE},
    ),
    "ur5": (
        "ur_description/urdf/ur5_robot.urdf",
        {"shoulder_lift_joint": -1.57, "elbow_joint": 1.57, "wrist_1_joint": -1.57, "wrist_2_joint": -1.57},
        {"frame": "tool0", "xyz": [0.06, 0, 0.04]},
        {"frame": "base_link", "xyz": [0.5, 0, 0], **_BOARD},
        "*",
        {"keep_out": _TABLE},
    ),
    "tiago": (
        "tiago_description/robots/tiago_no_hand.urdf",
        {
            "torso_lift_joint": 0.15,
            "arm_1_joint": 0.2,
            "arm_2_joint": -1.34,
            "arm_3_joint": -0.2,
            "arm_4_joint": 1.94,
            "arm_5_joint": -1.57,
            "arm_6_joint": 1.37,
        },
        {"frame": "xtion_rgb_optical_frame"},
        {
            "frame": "arm_7_link",
            "xyz": [0.06, 0, 0.08],
            "rpy": [0, 1.57, 0],
            "type": "marker",
            "estimate": "pose",
        },
        "arm_*",
        {},
    ),
    "pr2": (
        "pr2_description/urdf/pr2.urdf",
        {"l_shoulder_pan_joint": 1.2, "r_shoulder_pan_joint": -0.5, "r_elbow_flex_joint": -0.5},
        {"frame": "wide_stereo_optical_frame"},
        {"frame": "r_gripper_tool_frame", "xyz": [0.1, 0, 0], **_BOARD},
        "r_*_flex_joint",
        {"srdf": str(MODELS / "pr2_description/srdf/pr2.srdf")},
    ),
}


def plan_for(name: str, **motion: Any) -> tuple[Planner, Plan]:
    """Plan one robot's run, with some `motion` keys changed."""
    urdf, stands, camera, target, joints, own_motion = ROBOTS[name]
    config = parse_config(
        {
            "version": 1,
            "robot": str(MODELS / urdf),
            "cameras": {"camera": _CAMERA | camera},
            "targets": {"target": target},
            "joints": {joints: {"estimate": "offset"}},
            "motion": own_motion | motion,
        }
    )
    robot = robot_for(config)
    start = {joint: float(position_of(robot.joints[joint], stands)) for joint in robot.actuated}
    planner = Planner(config, robot, start)
    return planner, planner.plan()


def check(name: str, planner: Planner, plan: Plan, step: float = 0.01) -> tuple[float, tuple[str, ...]]:
    """Return the least gap along a plan, in m, and the shapes that have it."""
    config, robot = planner.scene.config, planner.scene.space.robot
    oracle = Oracle(robot.urdf, MODELS.parents[1], ROBOTS[name][5].get("srdf"), config.motion.keep_out)
    oracle.excuse_touching(plan.segments[0].at(0))
    return oracle.least_gap(plan.segments, step)


def main() -> None:
    """Print each robot's figures."""
    for name in ROBOTS:
        started = time.process_time()
        planner, plan = plan_for(name)
        planning_time = time.process_time() - started
        gap, shapes = check(name, planner, plan)
        print(
            f"{name:6} {len(plan.postures)} postures, {plan.duration:.0f} s of motion, planned in "
            f"{planning_time:.1f} s of CPU; least gap {1000 * gap:.1f} mm ({', '.join(shapes)})",
            flush=True,
        )


if __name__ == "__main__":
    main()
