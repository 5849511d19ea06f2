"""urdfdom, the parser of every ROS node, takes the URDFs that we ship and those that we write."""

import shutil
import subprocess

import numpy as np
import pytest

from autocalib.config import load_config
from autocalib.model.rig import build_rig
from autocalib.results.frames import calibrated_urdf
from autocalib.robot.description import robot_for
from autocalib.share import share_path

pytestmark = pytest.mark.skipif(not shutil.which("check_urdf"), reason="apt install liburdfdom-tools")


def checked(urdf, folder):
    (folder / "robot.urdf").write_text(urdf)
    return subprocess.run(["check_urdf", folder / "robot.urdf"], capture_output=True, text=True, check=False)


@pytest.mark.parametrize("name", ["humanoid", "nao", "gimbal", "base"])
def test_a_shipped_robot_parses_before_and_after_calibration(name, tmp_path):
    config = load_config(share_path("config", f"{name}.yaml"))
    rig = build_rig(config, robot_for(config))
    errors = np.random.default_rng(0).normal(0, 0.01, len(rig.parameters)) * rig.parameters.estimated
    for urdf in (rig.robot.urdf, calibrated_urdf(rig, rig.parameters.initial + errors)):
        answer = checked(urdf, tmp_path)
        assert (answer.returncode, answer.stderr) == (0, "")
        assert all(link in answer.stdout for link in rig.robot.links)


def test_a_broken_robot_would_be_noticed(tmp_path):
    assert checked('<robot name="two roots"><link name="a"/><link name="b"/></robot>', tmp_path).returncode
