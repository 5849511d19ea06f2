"""From frames to balls and catches, one frame at a time: what the command, the node and the demo share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from autocalib.detection.circles.finding import CircleDetector
from autocalib.detection.circles.response import ResponsePyramid
from autocalib.errors import InputError, suggest
from autocalib.geometry import Array, apply
from autocalib.tracking.balls.catching import Catch, Surface, predict_catch
from autocalib.tracking.balls.clutter import CircleClutter, PointClutter
from autocalib.tracking.balls.flight import with_likely_spin
from autocalib.tracking.balls.fpmtt import FullyProbabilisticTracker
from autocalib.tracking.balls.mht import MultipleHypothesisTracker
from autocalib.tracking.balls.phd import PhdTracker
from autocalib.tracking.balls.poses import JointState, SensorPoses
from autocalib.tracking.balls.scans import CircleScan, PointScan, Scan
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.tracker import Tracker
from autocalib.tracking.balls.unscented import Gaussians
from autocalib.tracking.calibrated import CalibratedRig

SAME_FRAME = 0.002  # s between stamps that belong together
TRACKERS: dict[str, Callable[[Settings], Tracker]] = {
    "mht": MultipleHypothesisTracker,
    "phd": PhdTracker,
    "fpmtt": FullyProbabilisticTracker,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """What a sensor gave at the true time `t`: a grey `image`, or else `rows` (M, 3).

    A camera's rows are u, v and radius in px; a tracker's are points in its frame, in m.
    """

    sensor: str
    t: float
    image: Array | None = None
    rows: Array = field(default_factory=lambda: np.zeros((0, 3)))
    joints: JointState = field(default_factory=lambda: JointState({}, {}))


@dataclass(frozen=True, eq=False, kw_only=True)
class Ball:
    """A confirmed track at time `t`: position, velocity and extra acceleration (9,), and their covariance."""

    label: int
    t: float
    state: Array
    covariance: Array
    catch: Catch | None


class BallWatcher:
    """Detects, places and tracks. `scans` holds the last frame's, by sensor."""

    def __init__(
        self,
        calibrated: CalibratedRig,
        poses: SensorPoses,
        settings: Settings,
        *,
        tracker: str = "mht",
        surface: Surface | None = None,
        detector: CircleDetector | None = None,
    ) -> None:
        if tracker not in TRACKERS:
            raise InputError("tracker", f"'{tracker}' is not known", suggest(tracker, TRACKERS))
        rig = calibrated.rig
        self.settings, self.poses, self.surface = settings, poses, surface
        self.scans: dict[str, Scan] = {}
        self._tracker = TRACKERS[tracker](settings)
        self._detector = detector or CircleDetector()
        self._lenses = {name: rig.lens(name, calibrated.values) for name in rig.config.cameras}
        self._circle_clutter = {n: CircleClutter(lens, settings) for n, lens in self._lenses.items()}
        self._point_clutter = {name: PointClutter(settings.point_noise) for name in rig.config.trackers}
        self._threads = ThreadPoolExecutor(max(len(self._lenses), 1))  # OpenCV and numpy release the GIL

    def step(self, frame: Sequence[Observation]) -> list[Ball]:
        """Take in observations that were made together, and return the balls at the time of the last."""
        frame = sorted(frame, key=lambda observation: observation.t)
        has_images = any(observation.image is not None for observation in frame)
        found = self._threads.map(self._detect, frame) if has_images else map(self._detect, frame)
        self.scans = {}
        for observation, (rows, pyramid) in zip(frame, found, strict=True):
            T_world_sensor = self.poses.pose(observation.sensor, observation.t, observation.joints)
            if T_world_sensor is not None:
                self.scans[observation.sensor] = self._scan(observation, rows, pyramid, T_world_sensor)
        if not self.scans:
            return []
        scans = list(self.scans.values())
        return [
            self._ball(label, state, scans[-1].t)
            for label, state in sorted(self._tracker.step(scans).items())
        ]

    def _detect(self, observation: Observation) -> tuple[Array, ResponsePyramid | None]:
        if observation.image is None:
            return observation.rows, None
        size, expected = observation.image.shape[::-1], self._lenses[observation.sensor].size
        if size != tuple(expected):
            problem = "the image is {}x{}, but the camera was calibrated at {}x{}".format(*size, *expected)
            raise InputError(observation.sensor, problem, "Use the calibration's resolution.")
        pyramid = self._detector.pyramid(observation.image)
        return self._detector.find(pyramid)[:, :3], pyramid

    def _scan(
        self, observation: Observation, rows: Array, pyramid: ResponsePyramid | None, T_world_sensor: Array
    ) -> Scan:
        sensor, t = observation.sensor, observation.t
        if sensor not in self._lenses:
            points = apply(T_world_sensor, rows)
            clutter = self._point_clutter[sensor].observe(t, points)
            return PointScan(t=t, measurements=points, clutter=clutter, settings=self.settings)
        rays = self._lenses[sensor].unproject(rows[:, :2])
        usable = np.isfinite(rays[:, 0])
        measurements = np.column_stack([rows[usable, :2], np.log(rows[usable, 2])])
        return CircleScan(
            t=t,
            measurements=measurements,
            clutter=self._circle_clutter[sensor].observe(measurements, rays[usable], T_world_sensor),
            rays=rays[usable],
            lens=self._lenses[sensor],
            T_world_camera=T_world_sensor,
            settings=self.settings,
            pyramid=pyramid,
        )

    def _ball(self, label: int, state: Gaussians, t: float) -> Ball:
        state = with_likely_spin(state, self.settings)
        catch = predict_catch(state, t, self.surface, self.settings) if self.surface else None
        if catch and self.surface:
            catch = catch.widened(self.poses.drift_at(catch.position), self.surface)
        covariance = state.covariance[0].copy()
        covariance[:3, :3] += self.poses.drift_at(state.mean[0, :3])
        return Ball(label=label, t=t, state=state.mean[0], covariance=covariance, catch=catch)
