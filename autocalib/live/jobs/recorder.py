"""The recorder's jobs: preflight, then plan, then move and record."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

from autocalib.config import Config
from autocalib.errors import RunAbortedError
from autocalib.geometry import transform_from_vector, vector_from_transform
from autocalib.live.background import Progress, compute
from autocalib.live.first_look.explorer import LiveExplorer
from autocalib.live.first_look.procedure import FirstLook
from autocalib.live.motion.driving import Driver
from autocalib.live.motion.mover import Mover, controlled_joints
from autocalib.live.motion.tour import Tour
from autocalib.live.motion.watchdog import Watchdog
from autocalib.live.motion.waving import WavingCoach
from autocalib.live.preflight.checks import Findings, run_preflight
from autocalib.live.preflight.rehearsal import rehearse
from autocalib.live.protocol import Order
from autocalib.live.store import Journal, Store, read_journal, write_journal
from autocalib.live.world import World
from autocalib.model.layout import complete_config
from autocalib.model.rig import build_rig
from autocalib.model.unplaced import with_poses
from autocalib.planning import Plan, Planner, read_postures, write_postures
from autocalib.planning.paths.base_pattern import pattern
from autocalib.planning.swept import swept_volume

_POSTURES = "postures.yaml"


def run_job(world: World, config: Config, order: Order) -> None:
    """Carry out an order. Raises an AutocalibError unless it was done to the end."""
    world.report(phase="checking", message="Checking the robot")
    findings = run_preflight(world, config, Store(Path(order.output)))
    findings.require_robot()
    if order.task == "check":
        rehearse(world, config, findings).require_robot()
        return
    routine = _drive_postures if config.controllers else _record_by_hand
    if config.base and config.base.topic:
        routine = _drive_base
    try:
        routine(world, config, order, findings)
    except BaseException:
        with suppress(RunAbortedError):  # the first fault is the one to report
            world.stop_recording()
        raise
    world.stop_recording()


def _record_by_hand(world: World, config: Config, order: Order, findings: Findings) -> None:
    robot = findings.require_robot()
    world.start_recording(Path(order.recording), robot.urdf, findings.frames, resume=False)
    watchdog = Watchdog(world, config, robot, ())
    duration = config.run.duration / (4 if order.task == "verify" else 1)
    coach = WavingCoach.for_rig(build_rig(config, robot, world.senses.camera_info, findings.frames))
    began, coached = world.now(), 0.0
    while (spent := world.now() - began) < duration:
        message = "Recording: move the rig or its target slowly, through all of the view"
        if coach:
            samples = world.senses.imu_samples.pop(coach.imu, None)
            coach.add(samples or (), spent - coached)
            message, coached = coach.message, spent
        world.report(
            phase="recording", message=message, progress=spent / duration, time_left=duration - spent
        )
        watchdog.pause(min(0.5, duration - spent + 1e-3))


def _drive_base(world: World, config: Config, order: Order, findings: Findings) -> None:
    assert config.base is not None
    robot = findings.require_robot()
    rig = build_rig(config, robot, world.senses.camera_info, findings.frames)
    world.start_recording(Path(order.recording), robot.urdf, findings.frames, resume=False)
    Driver(world, config, rig).run(pattern(config.base, 1 if order.task == "verify" else config.base.rounds))


def _drive_postures(world: World, config: Config, order: Order, findings: Findings) -> None:
    robot, folder = findings.require_robot(), Path(order.recording)
    positions, is_resumed = world.senses.joints.latest(), order.task == "resume"
    journal = Journal(start={name: positions[name] for name in controlled_joints(config)})
    if is_resumed:
        journal = _journal_to_resume(world, folder)
    start = positions | journal.start
    placed = with_poses(
        complete_config(config, robot, world.senses.camera_info, findings.frames),
        {name: transform_from_vector(np.array(pose)) for name, pose in journal.poses.items()},
    )
    has_plan = is_resumed and (folder / _POSTURES).exists()

    def make_plan(progress: Progress) -> Plan:
        if has_plan:
            return planner.resume(
                Plan(read_postures(folder / _POSTURES), ()), journal.postures_done, positions
            )
        if order.task == "verify":
            return planner.verify(progress, here)
        return planner.explain(planner.plan(progress, here))

    def note_progress(**changes: object) -> None:
        nonlocal journal
        journal = journal.model_copy(update={**changes, "time": world.now()})
        write_journal(folder, journal)

    def start_recording() -> None:
        world.start_recording(folder, robot.urdf, findings.frames, resume=is_resumed or has_looked)
        note_progress()

    world.report(phase="planning", message="Planning the motion")
    planner, has_looked = compute(world, lambda _: Planner(placed, robot, start)), False
    if planner.needs_first_look:
        world.show_plan(compute(world, lambda _: swept_volume(planner.scene, planner.opening().segments)))
        start_recording()
        mover = Mover(world, config, robot, positions)
        first_look = FirstLook(LiveExplorer(world, config, mover), planner.scene)
        placed = first_look.run()
        note_progress(
            poses={name: tuple(vector_from_transform(T).tolist()) for name, T in first_look.poses.items()}
        )
        world.stop_recording()  # planning takes a while, and more images of one posture tell nothing
        has_looked = True
        world.report(phase="planning", message="Planning the motion", moving=False)
        planner = compute(world, lambda _: Planner(placed, robot, start))
    here = world.senses.joints.latest() if is_resumed or has_looked else None
    plan = compute(world, make_plan, lambda what, done: world.report(message=what, progress=done))
    world.show_plan(compute(world, lambda _: swept_volume(planner.scene, plan.segments)))
    start_recording()
    mover = Mover(world, config, robot, positions)
    if plan.postures:
        write_postures(folder / _POSTURES, plan.postures)
    Tour(world, config, mover, planner, plan, lambda done: note_progress(postures_done=done)).run()
    world.stop_recording()
    note_progress(complete=True)


def _journal_to_resume(world: World, folder: Path) -> Journal:
    journal = read_journal(folder)
    if journal is None or journal.complete:
        raise RunAbortedError(f"{folder} is not an unfinished recording. Calibrate afresh.")
    if world.now() < journal.time:
        raise RunAbortedError(
            f"The clock has been set back since {folder} was recorded, so stamps would repeat. "
            "Calibrate afresh."
        )
    return journal
