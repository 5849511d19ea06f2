import numpy as np
import pytest
from core_rigs import AWKWARD, AWKWARD_URDF, awkward_config

from autocalib.planning.space import build_space
from autocalib.robot.urdf import parse_urdf


@pytest.mark.parametrize(("soft", "expected"), [((-0.5, 0.7), (-0.5, 0.7)), ((0, 0), (-1.41, 1.41))])
def test_planned_positions_stay_within_soft_limits_unless_they_are_placeholders(soft, expected):
    tag = f'<safety_controller soft_lower_limit="{soft[0]}" soft_upper_limit="{soft[1]}" k_velocity="1"/>'
    robot = parse_urdf(AWKWARD_URDF.replace('<child link="lower"/>', f'<child link="lower"/>{tag}'))
    space = build_space(awkward_config(), robot, dict.fromkeys(AWKWARD.actuated, 0.0))
    assert np.array(space.inner_limits())[:, robot.actuated.index("elbow")] == pytest.approx(expected)
