"""Whole runs across processes in which nothing was measured."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from live.live_rig import live_rig
from visualization_msgs.msg import MarkerArray

import autocalib

pytestmark = pytest.mark.live


def test_the_outside_stand_in_arm_is_calibrated_with_nothing_measured_and_nothing_hit(shared):
    command = Path(sys.executable).with_name("autocalib")
    if not (command.parents[1] / "lib/autocalib/solver").exists():
        pytest.skip("the nodes are not installed beside this Python")
    line = [sys.executable, shared / "rigs/arm/run.py", "B", "--busy"]
    run = subprocess.run(
        line, env={**os.environ, "AUTOCALIB": str(command)}, capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stdout + run.stderr


def test_a_humanoid_finds_a_marker_that_its_config_gives_no_pose_for(tmp_path):
    targets = {"left_marker": {"xyz": None, "rpy": None}, "right_marker": None}
    motion = {"postures": None, "max_postures": 6, "candidates": 30, "views": 2}
    joints = {"*_arm_*": None, "head_*": None}
    cameras = {"left": {"estimate": ["pose", "time_offset"]}, "right": None}
    with live_rig(tmp_path, targets=targets, motion=motion, joints=joints, cameras=cameras, imus=None) as rig:
        rig.succeed("calibrate")
        found = autocalib.load_result(rig.status.result).frames["left_marker"].T_parent_frame[:3, 3]
        assert np.linalg.norm(found - [0.04, 0, -0.045]) < 0.015
        assert "left_marker" in {marker.ns for marker in rig.latest(MarkerArray, "calibrate/plan").markers}
        for name in ("autocalib_solver: calibrate", "autocalib_detector: left"):
            rig.latest(
                DiagnosticArray, "/diagnostics", lambda message, name=name: message.status[0].name == name
            )
