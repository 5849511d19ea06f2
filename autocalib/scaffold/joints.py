"""Drafting the joints, their topics and their controllers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from autocalib.geometry import GRAVITY
from autocalib.robot.effort_units import apparent_effort_scale
from autocalib.robot.model import Robot
from autocalib.scaffold.guessing import as_globs, joints_named_like
from autocalib.scaffold.outline import Outline

_NO_CONTROLLERS = (
    "For the robot to move itself, list its FollowJointTrajectory servers, as in "
    "'arm: {action: arm_controller/follow_joint_trajectory, joints: [...]}'. A recording needs none."
)


def joints_between(outline: Outline, robot: Robot) -> list[str]:
    """Return the joints that move some target against some sensor."""
    targets = outline.content.get("targets", {})
    seeing = [link for name, link in outline.links.items() if link and name not in targets]
    seen = [link for name, link in outline.links.items() if link and name in targets]
    between = {
        joint.mimic.driver if joint.mimic else joint.name
        for sensor in seeing
        for target in seen
        for side in robot.joints_between(sensor, target)
        for joint in side
    }
    return [name for name in robot.actuated if name in between]


def add_joints(outline: Outline, robot: Robot, joints: Sequence[str]) -> None:
    """Add the joints, and the fewest topics that report them."""
    others = {name for name, joint in robot.joints.items() if joint.is_movable} - set(joints)
    settings: dict[str, Any] = {"estimate": "auto"}
    survey = outline.survey
    if survey.resting.keys() >= set(joints) and (
        scale := apparent_effort_scale(robot, survey.resting, survey.efforts, (0, 0, -GRAVITY))
    ):
        # Currents hold friction too, so they serve the guard, and the masses serve the fit.
        settings |= {"effort_scale": float(f"{scale:.2g}"), "torque": "model"}
        outline.doubt("joints", what="The efforts look like amperes: 'effort_scale' is their rough N·m/A.")
    outline.content["joints"] = {pattern: dict(settings) for pattern in as_globs(joints, others)}
    offered, missing, topics = outline.survey.joint_topics, set(joints), []
    for topic in sorted(
        offered, key=lambda topic: (not topic.endswith("/joint_states"), -len(offered[topic]))
    ):
        if offered[topic] & missing:
            topics.append(outline.relative(topic))
            missing -= offered[topic]
    if topics not in ([], ["joint_states"]):
        outline.content["joint_topics"] = topics
    if outline.survey.effort_topics:
        outline.content["effort_topics"] = [outline.relative(topic) for topic in outline.survey.effort_topics]
    if offered and missing:
        outline.doubt("joints", what=f"No joint state was seen for {', '.join(sorted(missing))}.")


def add_controllers(outline: Outline, robot: Robot, joints: Sequence[str]) -> None:
    """Add the controllers that own some of the joints."""
    controllers = outline.content.setdefault("controllers", {})
    taken: set[str] = set()
    for action, reported in outline.survey.controllers.items():
        node = outline.relative(action).rpartition("/")[0]
        name = node.replace("/", "_").removesuffix("_controller") or "robot"
        owned, is_guess = (reported, False) if reported else _ask_for_joints(outline, robot, action, node)
        if taken.intersection(owned):
            outline.doubt("controllers", what=f"{action} has some of the same joints: name the active one.")
        elif set(owned).intersection(joints):
            taken.update(owned)
            controllers[name] = {"action": outline.relative(action), "joints": owned}
            if is_guess:
                outline.doubt("controllers", name, "joints", what="Guessed from the controller's name.")
    if not controllers:
        outline.doubt("controllers", what=_NO_CONTROLLERS)


def _ask_for_joints(outline: Outline, robot: Robot, action: str, node: str) -> tuple[list[str], bool]:
    guess = joints_named_like(node, robot)
    answer = outline.ask(f"Which are all the joints of {action}? '-' if it is not needed.", " ".join(guess))
    return (guess, True) if answer is None else (answer.replace(",", " ").split(), False)
