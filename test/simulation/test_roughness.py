"""The simulated robots are as rough as they claim."""

import numpy as np
import pytest
from core_rigs import humanoid_config, humanoid_robot

from autocalib.simulation.noise import Wander
from autocalib.simulation.truth import draw_left_out, draw_truth
from autocalib.simulation.world import TrueRobot


def test_a_joint_wanders_by_its_sigma_while_it_travels_and_only_then():
    wander = Wander(np.array([1e-3, 1e-3]), np.random.default_rng(0))
    there_and_back = np.tile(np.repeat([[0.05, 0], [-0.05, 0]], 20, axis=0), (200, 1))
    errors = wander.after(there_and_back)
    assert errors[::40, 0].std() == pytest.approx(1e-3, rel=0.25)
    assert np.ptp(errors[:, 1]) == 0


def test_terms_are_left_out_only_where_the_config_does_not_list_them():
    world = TrueRobot.nominal(humanoid_config(), humanoid_robot())
    left_out = draw_left_out(world, 0, 0.5)
    assert not left_out.keys() & draw_truth(world, 0).keys()
    gears = [value for name, value in left_out.items() if name.endswith(".gear")]
    assert np.sqrt(np.mean(np.square(gears))) == pytest.approx(1e-3, rel=0.4)
    assert draw_left_out(world, 0, 0) == {}
