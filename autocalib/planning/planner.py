"""The planner: from a config and where the robot stands to all of a run's motion."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from autocalib.config import Config
from autocalib.config.motion import Posture
from autocalib.errors import InputError
from autocalib.geometry import Array
from autocalib.model.rig import build_rig
from autocalib.numerics import small_arrays
from autocalib.planning.imu_run import imu_waypoints
from autocalib.planning.looking.probes import glances, joints_between, probes
from autocalib.planning.paths.trajectories import Segment
from autocalib.planning.postures.candidates import sample_target
from autocalib.planning.postures.design import Progress, design_visits, predict_hand_sigma, spread_visits
from autocalib.planning.postures.limits import costs_of_limits, with_enough_range
from autocalib.planning.postures.visits import Visit, check_postures, positions_of, read_postures
from autocalib.planning.scene import Scene, build_scene
from autocalib.planning.space import build_space
from autocalib.planning.tours import Stop, drive_through, situated, visit_stops, way_back
from autocalib.recording.model import CameraInfo
from autocalib.robot.model import Robot

_VERIFY_VIEWS = 2
_ENOUGH_VIEWS = 0.9  # of those that the lowest floor would allow
_VERIFY_IMU_RUN = 5.0  # s


@dataclass(frozen=True, eq=False)
class Plan:
    """A run's motion. `hand_sigma` is the predicted RMS error of a target's position, in m."""

    postures: tuple[Posture, ...]
    segments: tuple[Segment, ...]
    notes: tuple[str, ...] = ()
    has_imu_run: bool = True
    hand_sigma: float | None = None

    @property
    def duration(self) -> float:
        """The time in motion and at rest, in s; a controller's delays come on top."""
        return sum(segment.duration + segment.dwell for segment in self.segments)


class Planner:
    """Plans for one robot, which stands at `start` ({joint: rad or m}) and returns there.

    `controlled` names the joints that controllers own (default: the config's, or else all);
    the others are fixed where they stand. Whatever cannot be done safely raises `InputError`.
    """

    def __init__(
        self,
        config: Config,
        robot: Robot,
        start: Mapping[str, float],
        camera_info: Mapping[str, CameraInfo] | None = None,
        static_transforms: Mapping[str, tuple[str, Array]] | None = None,
        controlled: Iterable[str] | None = None,
    ) -> None:
        rig = build_rig(config, robot, camera_info, static_transforms)
        self.scene = build_scene(rig, build_space(config, robot, start, controlled))
        self._source = config.resolve(config.motion.file) if config.motion.file else config.path
        self.is_taught = bool(config.motion.file or config.motion.postures)

    def plan(self, progress: Progress | None = None, positions: Mapping[str, float] | None = None) -> Plan:
        """Return the whole run: the postures, the IMU run and the way back.

        It sets out from `positions`, by default the start.
        """
        report = progress or _quiet
        if self.needs_first_look and self.scene.unplaced.keys() - self.scene.sightlines.keys():
            problem = f"nothing says where {' and '.join(self.scene.unplaced)} are"
            cure = "A live run looks for itself. Or give a rough 'xyz' and 'rpy', or use 'autocalib teach'."
            raise InputError(self.scene.config.path, problem, cure)
        visits, notes = self._given()
        if visits:
            report("checking paths", 0.3)
            sigma = predict_hand_sigma(self.scene, visits)
        else:
            with small_arrays():
                self.scene = with_enough_range(self.scene)
                visits, sigma = design_visits(self.scene, report)
        wanted = self.scene.config.motion.accuracy
        if wanted and sigma and sigma > wanted:
            notes.append(
                f"{len(visits)} postures are predicted to reach {1000 * sigma:.2f} mm, "
                f"not the {1000 * wanted:.2f} mm of motion.accuracy."
            )
        plan = self._tour(*self._standing_at(positions), visits, notes, has_imu_run=True)
        report("planned", 1.0)
        return replace(plan, hand_sigma=None if self.scene.rig.nuisance_size else sigma)

    @property
    def needs_first_look(self) -> bool:
        """Whether postures can be planned only once the robot has found its cameras and targets."""
        return bool(self.scene.unplaced) and not self.is_taught

    def opening(self) -> Plan:
        """Return the moves with which a first look may begin, which need no pose of a camera or target."""
        scene, config, start = self.scene, self.scene.config, self.scene.space.start
        pairs = [pair for pair in product(config.cameras, config.targets) if scene.unplaced.keys() & pair]
        joints = joints_between(scene, pairs)
        names = " and ".join(scene.unplaced)
        if not joints.any():
            problem = f"{names}: no controller's joint moves the camera against the target"
            raise InputError(config.path, problem, "Check which links carry them, and 'controllers'.")
        steps = [probes(scene, start, joints, scale) for scale in (1, -1)]
        if not any(map(len, steps)):
            raise InputError(
                config.path, "no joint has room for a small step", "Move the robot into the open."
            )
        for target in (name for name in scene.unplaced if name in scene.sightlines):
            sample_target(with_enough_range(scene), target, 1, np.random.default_rng(0))
        stops = [
            Stop(q, "a first look", "travel") for q in np.vstack([*steps, glances(scene, start, joints)])
        ]
        note = f"The run begins with a first look for {names}, and plans the rest from what it finds."
        return Plan((), drive_through(scene, start, [*stops, way_back(scene)]), (*scene.notes, note), False)

    def explain(self, plan: Plan) -> Plan:
        """Return a plan with notes on the careful defaults that cost it accuracy."""
        if self.is_taught or plan.hand_sigma is None:
            return plan
        visits, _ = check_postures(self.scene, plan.postures, self._source)
        with small_arrays():
            return replace(plan, notes=(*plan.notes, *costs_of_limits(self.scene, visits)))

    def verify(self, progress: Progress | None = None, positions: Mapping[str, float] | None = None) -> Plan:
        """Return a short run through three postures that differ widely, and a short IMU run."""
        report = progress or _quiet
        report("choosing postures", 0.0)
        visits, notes = self._given()
        if not visits:
            self.scene = with_enough_range(self.scene)
        chosen = spread_visits(self.scene, visits)
        short = [replace(visit, views=visit.views[:_VERIFY_VIEWS]) for visit in chosen]
        plan = self._tour(
            *self._standing_at(positions), short, notes, has_imu_run=True, longest_imu_run=_VERIFY_IMU_RUN
        )
        report("planned", 1.0)
        return replace(plan, has_imu_run=False)

    def resume(self, plan: Plan, first: int, positions: Mapping[str, float]) -> Plan:
        """Return the rest of a plan, from its posture of index `first` and from where the robot is now."""
        scene, q = self._standing_at(positions)
        scene = self._admitting(plan.postures, scene.config.motion.max_turn if self.is_taught else 0.0, scene)
        visits, notes = check_postures(scene, plan.postures, self._source)
        rest = self._tour(scene, q, visits, notes, has_imu_run=plan.has_imu_run, first=first)
        return replace(rest, hand_sigma=plan.hand_sigma)

    def route(
        self, positions: Mapping[str, float], goal: Mapping[str, float] | None = None
    ) -> tuple[Segment, ...]:
        """Return a checked way from anywhere to `goal`, by default the start."""
        scene, q = self._standing_at(positions)
        if goal is None:
            return drive_through(scene, q, [way_back(scene)])
        (visit,), _ = check_postures(
            scene, [Posture(name="goal", positions=dict(goal), views=({},))], self._source
        )
        return drive_through(scene, q, [Stop(visit.q, "the goal", "travel")])

    def check(self, posture: Posture) -> Posture:
        """Return a posture that is within limits, free and reachable, with its target and views filled in."""
        scene = self._admitting([posture], self.scene.config.motion.max_turn)
        visits, _ = check_postures(scene, [posture], self._source)
        drive_through(scene, scene.space.start, visit_stops(scene, visits))
        return visits[0].posture(scene.space).model_copy(update={"name": posture.name})

    def _given(self) -> tuple[list[Visit], list[str]]:
        motion = self.scene.config.motion
        postures = read_postures(self._source) if motion.file else motion.postures
        if not postures:
            return [], []
        self.scene = self._admitting(postures, motion.max_turn)
        scenes = [self.scene, *self.scene.lower_floors()]
        checked = [check_postures(scene, postures, self._source) for scene in scenes]
        views = np.array([sum(len(visit.views) for visit in visits) for visits, _ in checked])
        highest = int(np.argmax(views >= _ENOUGH_VIEWS * views.max()))
        self.scene = scenes[highest]
        return checked[highest]

    def _admitting(self, postures: Sequence[Posture], spare: float, scene: Scene | None = None) -> Scene:
        scene = scene or self.scene
        return scene.admitting(positions_of(scene, postures, self._source), spare) if postures else scene

    def _standing_at(self, positions: Mapping[str, float] | None) -> tuple[Scene, Array]:
        return (self.scene, self.scene.space.start) if positions is None else situated(self.scene, positions)

    @staticmethod
    def _tour(
        scene: Scene,
        q: Array,
        visits: Sequence[Visit],
        notes: Sequence[str],
        *,
        has_imu_run: bool,
        first: int = 0,
        longest_imu_run: float = np.inf,
    ) -> Plan:
        stops = visit_stops(scene, visits, first)
        if has_imu_run:
            corners = enumerate(imu_waypoints(scene, longest_imu_run))
            stops += [Stop(corner, "the IMU run", "imu" if i else "travel") for i, corner in corners]
        segments = drive_through(scene, q, [*stops, way_back(scene)])
        postures = tuple(visit.posture(scene.space) for visit in visits)
        return Plan(postures, segments, (*scene.notes, *notes), has_imu_run)


def _quiet(_what: str, _fraction: float) -> None:
    pass
