"""What must hold before a wheeled base drives: wheels, a controller that listens, and a clear floor."""

from __future__ import annotations

import math
from collections.abc import Iterator

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.live.motion.lookout import Lookout
from autocalib.live.status import ERROR, OK, WARN, Check
from autocalib.live.world import VELOCITY_TYPES, Frames, Wheels, World, listed
from autocalib.model.rig import build_rig
from autocalib.recording.bags.lasers import MATCHER_CURE, has_matcher
from autocalib.robot.model import Robot


def check_base(world: World, config: Config, robot: Robot, frames: Frames) -> Iterator[Check]:
    """Yield the checks of a config's base, if it has one."""
    base, senses = config.base, world.senses
    if base is None:
        return
    if missing := [name for name in base.wheels if name not in senses.joints]:
        cure = "Start their driver, or add its topic to 'joint_topics'."
        yield Check("wheels", ERROR, f"no position has come for {listed(missing)}", cure)
    if config.lasers and not has_matcher():
        yield Check("scan matching", ERROR, "needs small_gicp", MATCHER_CURE)
    if base.topic is None or world.wheels is None:
        return
    yield _check_controller(world.wheels, base.topic)
    try:
        rig = build_rig(config, robot, senses.camera_info, frames)
    except InputError:
        return  # the check of the frames reports it
    needed, (laser, distance) = base.reach + base.clearance, Lookout(rig, senses).nearest()
    if not laser:
        cure = f"Keep {needed:g} m clear all round, and a hand on the emergency stop."
        yield Check("floor", WARN, "no laser watches for obstacles", cure)
    elif distance == math.inf:
        yield Check("floor", ERROR, f"'{laser}' sees nothing", "Check the laser, and bring it near walls.")
    elif distance < needed:
        finding = f"'{laser}' sees something {distance:.2f} m away, and the pattern needs {needed:g} m"
        cure = f"Make room, or lower 'base.reach'. If it is the robot itself, set 'lasers.{laser}.min_range'."
        yield Check("floor", ERROR, finding, cure)
    else:
        yield Check("floor", OK, f"{distance:.2f} m are clear where the lasers see, of {needed:g} needed")


def _check_controller(wheels: Wheels, topic: str) -> Check:
    item, types = "base controller", wheels.listened_types()
    if len(types) != 1 or not types <= set(VELOCITY_TYPES):
        finding = (
            f"{topic} is heard as {' and '.join(sorted(types))}" if types else f"nothing listens to {topic}"
        )
        return Check(
            item, ERROR, finding, "Activate the controller, or name its Twist topic as 'base.topic'."
        )
    if not wheels.is_connected():
        return Check(item, ERROR, f"no connection was made on {topic}", "Check the controller's QoS.")
    if rivals := wheels.other_publishers():
        cure = "Keep them idle during the run, or give autocalib its own input of a twist_mux."
        return Check(item, WARN, f"{listed(rivals)} can also publish on {topic}", cure)
    return Check(item, OK, f"{topic} takes {types.pop().rpartition('/')[2]}")
