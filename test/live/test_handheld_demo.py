"""A rig is waved through `calibrate`, and then followed by odometry."""

import re
import subprocess
import sys

import numpy as np
import pytest
import yaml
from handheld_rigs import EXTRINSICS, ROOT

import autocalib

pytest.importorskip("rclpy")

pytestmark = [pytest.mark.live, pytest.mark.slow]


def test_the_demo(tmp_path):
    config = yaml.safe_load((ROOT / "config/handheld.yaml").read_text())
    config |= {"robot": str(ROOT / "urdf/handheld.urdf"), "run": {"duration": 9, "startup_timeout": 120}}
    config["safety"] = {"sensor_timeout": 30}
    del config["cameras"]["gimbal"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "autocalib", "demo", "--robot", "handheld", "--quick", "--verbose"]
    command += ["--config", tmp_path / "config.yaml", "-o", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "tilt it up and down" in " ".join(done.stderr.split())
    assert "--verbose shows" not in done.stdout
    result = autocalib.load_result(tmp_path / "out")
    truth = yaml.safe_load((tmp_path / "out/truth.yaml").read_text())["parameters"]
    errors = [result.parameters[f"imu.{label}"].value - truth[f"imu.{label}"] for label in EXTRINSICS]
    assert np.all(np.abs(errors) < [6e-3] * 6 + [1e-3])
    assert int(re.search(r"is (\d+) mm RMS off", done.stdout)[1]) < 80
    assert (tmp_path / "out/odometry/path.png").exists()
