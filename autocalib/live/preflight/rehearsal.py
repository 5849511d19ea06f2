"""The last check: planning the run from where the robot stands, without making it."""

from __future__ import annotations

from dataclasses import replace

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.live.background import Progress, compute
from autocalib.live.preflight.checks import Findings
from autocalib.live.status import ERROR, OK, Check
from autocalib.live.world import World
from autocalib.planning import Planner


def rehearse(world: World, config: Config, findings: Findings) -> Findings:
    """Return the findings with those of the planner, if nothing else already stands in the way."""
    if findings.problems or not config.controllers:
        return findings
    robot, start = findings.require_robot(), world.senses.joints.latest()

    def plan(progress: Progress) -> list[Check]:
        planner = Planner(config, robot, start, world.senses.camera_info, findings.frames)
        if planner.needs_first_look:
            motion, summary = planner.opening(), "the first moves are free"
        else:
            motion = planner.explain(planner.plan(progress))
            summary = f"{len(motion.postures)} postures in {motion.duration:.0f} s, all paths checked"
        return [Check("motion", OK, summary, " ".join(motion.notes))]

    world.report(phase="planning", message="Planning the motion")
    try:
        checks = compute(world, plan)
    except InputError as error:
        checks = [Check("motion", ERROR, error.problem, error.cure)]
    world.report(checks=(*findings.checks, *checks))
    return replace(findings, checks=(*findings.checks, *checks))
