"""A camera that joints move sees still points that nobody has measured.

    r = lens(R_camera_scene(t) · X + ρ · p_camera_scene(t)) − pixel

(X, ρ) is a landmark as `model.landmarks` has it, and t is as in `camera_view`. Each landmark is a sample of
its own, so the fit eliminates it by the Schur complement. A free rig's model is in `estimation.continuous`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from autocalib.config.section import FREE
from autocalib.geometry import Array, cross, invert, rotate
from autocalib.measurements.camera_view import PIXEL, CameraView
from autocalib.measurements.measurement import Evaluation, Measurement, MeasurementKind
from autocalib.model.chain import Chain, Posed
from autocalib.model.landmarks import Landmarks
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig
from autocalib.model.trajectories import JointTrajectories
from autocalib.recording.model import Series, Stream, TableKind

# Of the nuisance values. Their ridge would otherwise add up, over thousands of points, to seeming knowledge.
_UNIT = 100.0
_AHEAD = np.array([0.0, 0, 1])


class Tracks(CameraView):
    """Pixels of landmarks, which stand still against the scene: the link that is their `frame`, or the root.

    It can be evaluated once `with_landmarks` has numbered the points. Of the scene's six nuisance values,
    three are a landmark's (a, b, ρ). The others hold its first ray, which the fit leaves alone.
    """

    row_fields = (*CameraView.row_fields, "track", "landmark", "origins")

    def __init__(self, stream: Stream, chain: Chain, series: Series) -> None:
        super().__init__(stream, chain, series.t, series.values[:, :2], np.zeros(0, int))
        self.track, self.landmark = series.values[:, 2], np.zeros(len(series), int)
        self.origins = np.zeros((len(series), 3))
        self._ray_columns, self.reference = np.zeros(0, int), stream.sensor

    @classmethod
    def chain_for(cls, rig: Rig, trajectories: JointTrajectories, stream: Stream) -> Chain:
        frame = rig.config.targets[rig.config.landmarks or ""].frame
        return Chain(rig, trajectories, rig.path(stream.sensor), () if frame == FREE else rig.path(frame))

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        has_ray = np.isfinite(chain.rig.lenses[stream.sensor].unproject(series.values[:, :2])[:, 0])
        return cls(stream, chain, series[has_ray])

    def with_landmarks(self, landmark: Array, origins: Array, reference: str) -> Tracks:
        """Give each row (N,) its sample, or −1 to drop it, and that landmark's origin (N, 3) in the scene.

        `reference` is the first camera that sees some of the same landmarks, which may be this one.
        """
        is_kept = landmark >= 0
        part = self.only(is_kept)
        assert isinstance(part, Tracks)
        scene = self.rig.config.landmarks or ""
        columns = [column for step in self.rig.path(scene) for column in step.nuisance_columns][-6:]
        part.nuisance_columns, part._ray_columns = np.reshape(columns, (2, 3))
        part.landmark, part.origins, part.reference = landmark[is_kept], origins[is_kept], reference
        return part

    @property
    def row_samples(self) -> Array:
        return self.landmark

    def probe_chain(self, rig: Rig, trajectories: JointTrajectories) -> Chain:
        if self.reference == self.stream.sensor:
            return super().probe_chain(rig, trajectories)
        return Chain.between(rig, trajectories, self.stream.sensor, self.reference)

    def probe(self, posed: Posed) -> Array | None:
        """Landmarks follow any lasting move of the first camera. The others show their poses against it."""
        if self.reference != self.stream.sensor:
            return None
        twists = posed.twists_in_target
        return np.asarray((twists - twists.mean(axis=0)).swapaxes(1, 2))

    def T_scene_camera(self, values: Values) -> Array:
        """Return each image's pose (n, 4, 4)."""
        return invert(self.pose(values).T_sensor_target)

    def placing(self, values: Values, samples: Array, landmarks: Landmarks) -> Values:
        """Return values whose `samples` (L,) hold these landmarks."""
        nuisance = values.nuisance.copy()
        nuisance[np.ix_(samples, self.nuisance_columns)] = landmarks.values / _UNIT
        nuisance[np.ix_(samples, self._ray_columns)] = landmarks.axes[:, :, 2] - _AHEAD
        return replace(values, nuisance=nuisance)

    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        posed, instants = self.pose_as_exposed(values, derive=derive)
        nuisance = values.nuisance[self.landmark]
        landmarks = replace(
            Landmarks.along(self.origins, nuisance[:, self._ray_columns] + _AHEAD),
            values=_UNIT * nuisance[:, self.nuisance_columns],
        )
        points, T_camera_scene = landmarks.homogeneous, posed.T_sensor_target[instants, :3]
        lens = self.rig.lens(self.stream.sensor, values.shared)
        pixels, by_ray, by_lens = lens.project_with_jacobians(rotate(T_camera_scene, points))
        if not derive:
            return Evaluation(pixels - self.measured)

        by_point = by_ray @ T_camera_scene
        by_X = by_point[:, :, :3]
        by_move = np.concatenate([cross(points[:, None, :3], by_X), points[:, None, 3:] * by_X], axis=2)
        by_twist = by_move @ posed.twists_in_target.swapaxes(1, 2)[instants]
        by_landmark = by_X @ landmarks.by_values
        by_landmark[:, :, 2] += by_point[:, :, 3]
        by_others = self.ordered(by_twist, by_lens, self.by_readout(by_twist))
        by_shared, by_effects = np.split(by_others, [len(self.columns)], axis=2)
        jacobian = np.concatenate([by_shared, _UNIT * by_landmark, by_effects], axis=2)
        return Evaluation(pixels - self.measured, jacobian)


TRACKS = MeasurementKind(
    table=TableKind(sensor_column="camera", has_target=False, columns=("u", "v", "track")),
    section="cameras",
    models=(Tracks,),
    quantities=(PIXEL,),
    steady=False,
)
