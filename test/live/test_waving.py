"""Which turns a person is still asked for."""

import numpy as np
from handheld_rigs import handheld

from autocalib.live.motion.waving import WavingCoach


def test_each_turn_leaves_the_list_once_it_is_done():
    world = handheld(truth={})
    coach = WavingCoach.for_rig(world.rig)
    R_imu_camera = world.rig.relative_pose(world.values, world.angles(0.0), "imu", "camera")[:3, :3]

    def turn(*rate):
        coach.add([(*(R_imu_camera @ rate), 0, 0, 9.81)], 1.0)
        return [words.split()[0] for words in coach.needed]

    assert turn(0, 0, 0) == ["tilt", "pan", "roll"]
    assert turn(0, 0, 1) == ["tilt", "pan"]
    assert turn(1, 1, 0) == ["tilt", "pan"]  # one slanted axis is not two
    assert "tilt it" in coach.message
    assert turn(*np.array([1, -1, 0])) == []
    assert "all turns are done" in coach.message


def test_a_rig_that_need_not_be_waved_has_no_coach():
    assert WavingCoach.for_rig(handheld(imu={"estimate": ["gravity"]}).rig) is None
