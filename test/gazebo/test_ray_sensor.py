"""A range sensor on a hand, from the clouds of Gazebo's own ray sensor."""

import numpy as np
import pytest

from benchmarks.plane_scenes import hand_sensor
from benchmarks.planes_gazebo import solved_in_gazebo

pytestmark = pytest.mark.gazebo


def test_it_is_found_from_a_floor_and_a_wall(gazebo, tmp_path):
    scene = hand_sensor(0, postures=7)
    result = solved_in_gazebo(gazebo, scene, tmp_path)
    assert result.verdict == "pass"
    assert np.less(scene.errors(result), (1.0, 0.1)).all()
