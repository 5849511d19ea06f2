"""One /calibrate on a robot whose physics, IMU and images are Gazebo's."""

import pytest

from autocalib import load_result
from benchmarks.gazebo import figures, run_demo

pytest.importorskip("rclpy")

LIMITS = {
    "focal length, %": 0.3,
    "camera position, mm": 1.5,
    "camera rotation, mrad": 3,
    "IMU position, mm": 5,
    "IMU rotation, mrad": 5,
    "joint offset, mrad": 2,
    "shoulder and elbow compliance, %": 15,
    "hand from the base after, mm": 1,
    "hand from the camera after, mm": 1,
}


@pytest.mark.gazebo
@pytest.mark.timeout(900)
def test_the_quick_demo_recovers_the_hidden_errors(gazebo, tmp_path):
    run_demo(tmp_path, "--quick", "--seed", "1")
    found = figures(tmp_path)
    print(found)
    assert {name: found[name] for name, limit in LIMITS.items() if not found[name] < limit} == {}
    for origin in ("base", "camera"):
        assert found[f"hand from the {origin} before, mm"] > 10 * found[f"hand from the {origin} after, mm"]
    assert load_result(tmp_path).verdict != "fail"
