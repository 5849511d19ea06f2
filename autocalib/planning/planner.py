"""The planner: from a config and where the robot stands to all of a run's motion."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from autocalib.config import Config
from autocalib.config.motion import Posture
from autocalib.geometry import Array
from autocalib.model.rig import build_rig
from autocalib.planning.imu_run import imu_waypoints
from autocalib.planning.paths.trajectories import Segment
from autocalib.planning.postures.design import Progress, design_visits, predict_hand_sigma, spread_visits
from autocalib.planning.postures.visits import Visit, check_postures, read_postures
from autocalib.planning.scene import Scene, allow_leaving, build_scene
from autocalib.planning.space import build_space, require_positions
from autocalib.planning.tours import Stop, drive_through, visit_stops, way_back
from autocalib.recording.model import CameraInfo
from autocalib.robot.model import Robot

_VERIFY_VIEWS = 2
_CREPT = 0.002  # rad or m; more than an encoder's noise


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

    def plan(self, progress: Progress | None = None) -> Plan:
        """Return the whole run: the postures, the IMU run and the way back."""
        scene, report = self.scene, progress or _quiet
        visits, notes = self._given()
        if visits:
            report("checking paths", 0.3)
            sigma = predict_hand_sigma(scene, visits)
        else:
            with threadpool_limits(1):  # the matrices are small, and the plan must not depend on the cores
                visits, sigma = design_visits(scene, report)
        wanted = scene.config.motion.accuracy
        if wanted and sigma and sigma > wanted:
            notes.append(
                f"{len(visits)} postures are predicted to reach {1000 * sigma:.2f} mm, "
                f"not the {1000 * wanted:.2f} mm of motion.accuracy."
            )
        plan = self._tour(scene, scene.space.start, visits, notes, has_imu_run=True)
        report("planned", 1.0)
        return replace(plan, hand_sigma=None if scene.rig.nuisance_size else sigma)

    def verify(self, progress: Progress | None = None) -> Plan:
        """Return a short run through three postures that differ widely."""
        scene, report = self.scene, progress or _quiet
        report("choosing postures", 0.0)
        visits, notes = self._given()
        chosen = spread_visits(scene, visits)
        short = [replace(visit, views=visit.views[:_VERIFY_VIEWS]) for visit in chosen]
        plan = self._tour(scene, scene.space.start, short, notes, has_imu_run=False)
        report("planned", 1.0)
        return plan

    def resume(self, plan: Plan, first: int, positions: Mapping[str, float]) -> Plan:
        """Return the rest of a plan, from its posture of index `first` and from where the robot is now."""
        scene, q = self._standing_at(positions)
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
        visits, _ = check_postures(self.scene, [posture], self._source)
        drive_through(self.scene, self.scene.space.start, visit_stops(self.scene, visits))
        return visits[0].posture(self.scene.space).model_copy(update={"name": posture.name})

    def _given(self) -> tuple[list[Visit], list[str]]:
        motion = self.scene.config.motion
        postures = read_postures(self._source) if motion.file else motion.postures
        return check_postures(self.scene, postures, self._source) if postures else ([], [])

    def _standing_at(self, positions: Mapping[str, float]) -> tuple[Scene, Array]:
        scene, space = self.scene, self.scene.space
        require_positions(positions, [name for name in space.names if name in space.commanded])
        q = space.vector({name: position for name, position in positions.items() if np.isfinite(position)})
        crept = ~space.is_owned & (np.abs(space.difference(space.start, q)) > _CREPT)
        if crept.any():  # a joint that no controller owns is an obstacle, and has moved
            start = {n: float(p) for n, p in space.positions(np.where(crept, q, space.start)).items()}
            space = build_space(scene.config, space.robot, start, space.commanded)
            scene = build_scene(scene.rig, space)
        q = np.where(space.is_owned, q, space.start)
        checker, notes = allow_leaving(scene.config, scene.checker, q)
        return replace(scene, checker=checker, notes=tuple(dict.fromkeys([*scene.notes, *notes]))), q

    @staticmethod
    def _tour(
        scene: Scene,
        q: Array,
        visits: Sequence[Visit],
        notes: Sequence[str],
        *,
        has_imu_run: bool,
        first: int = 0,
    ) -> Plan:
        stops = visit_stops(scene, visits, first)
        if has_imu_run:
            corners = enumerate(imu_waypoints(scene))
            stops += [Stop(corner, "the IMU run", "imu" if i else "travel") for i, corner in corners]
        segments = drive_through(scene, q, [*stops, way_back(scene)])
        postures = tuple(visit.posture(scene.space) for visit in visits)
        return Plan(postures, segments, (*scene.notes, *notes), has_imu_run)


def _quiet(_what: str, _fraction: float) -> None:
    pass
