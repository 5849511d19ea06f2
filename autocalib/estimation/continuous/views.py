"""A camera on a free rig sees a board's points, or landmarks.

    r = lens(T_camera_imu(t) · T_imu_world(t − imu.time_offset) · point) − pixel
    t = stamp + time_offset + readout_time · row phase

T_camera_imu is the rig's chain, which may have joints. Points are homogeneous, so they may be infinitely far.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autocalib.estimation.continuous.spline import Motion, by_shifts
from autocalib.estimation.continuous.state import Derivatives, Layout, State
from autocalib.geometry import Array, cross, invert, rotate
from autocalib.model.board_shape import shape_modes
from autocalib.model.chain import Chain, Posed
from autocalib.recording.model import Stream


@dataclass(frozen=True, eq=False, kw_only=True)
class Views:
    """One camera's `pixels` (N, 2) at sorted stamps `t` (N,), and their `rays` (N, 3) by the guessed lens.

    They show a `board`'s points (N, 3), or else the landmarks numbered `point` (N,). `chain` leads from the
    camera to the first IMU, which is named `imu`.
    """

    stream: Stream
    chain: Chain
    imu: str
    t: Array
    pixels: Array
    rays: Array
    board: Array | None = None
    point: Array | None = None

    def only(self, rows: Array) -> Views:
        return replace(
            self,
            t=self.t[rows],
            pixels=self.pixels[rows],
            rays=self.rays[rows],
            board=None if self.board is None else self.board[rows],
            point=None if self.point is None else self.point[rows],
        )

    @cached_property
    def stamps(self) -> Array:
        """The images' stamps (n,)."""
        return np.unique(self.t)

    @cached_property
    def image(self) -> Array:
        """Each row's image (N,)."""
        return np.searchsorted(self.stamps, self.t)

    @cached_property
    def identity(self) -> Array:
        """A number (N,) for each row's point."""
        if self.board is None:
            return np.asarray(self.point)
        return np.unique(self.board @ np.array([1, np.pi, np.e]), return_inverse=True)[1]

    @property
    def has_angles(self) -> bool:
        """Whether joints without encoders move this camera."""
        return bool(len(self.chain.nuisance_columns))

    def delay(self, shared: Array) -> float:
        """Return what to add to a stamp to get the IMU's."""
        camera, imu = shared[self._time_places]
        return float(camera - imu)

    def angle_rows(self, state: State) -> Array:
        """Return the row (n,) of `State.angles` that is nearest to each image."""
        t = self.stamps + self.delay(state.shared)
        return np.searchsorted((state.angle_times[1:] + state.angle_times[:-1]) / 2, t)

    def points(self, state: State) -> Array:
        """Return each row's homogeneous point (N, 4) in the world."""
        if self.board is None:
            return np.asarray(state.landmarks.homogeneous[self.point])
        places, by_shape = self._shape
        return np.column_stack([by_shape @ state.shared[places], np.ones(len(self.t))])

    def T_world_camera(self, state: State) -> Array:
        """Return each image's pose (n, 4, 4)."""
        motion, posed = self.pose(state, self.stamps, np.arange(len(self.stamps)))
        return np.asarray(motion.T_world_body @ invert(posed.T_sensor_target))

    def pose(
        self, state: State, stamps: Array, image: Array, *, derive: bool = False
    ) -> tuple[Motion, Posed]:
        """Return the rig's motion and the chain at some stamps, each of one image."""
        nuisance = np.zeros((len(stamps), self.chain.rig.nuisance_size))
        if self.has_angles:
            nuisance[:, : state.angles.shape[1]] = state.angles[self.angle_rows(state)[image]]
        true_time = stamps + state.shared[self._time_places[0]]
        posed = self.chain.pose(state.shared, nuisance, true_time, derive=derive)
        return state.spline.at(stamps + self.delay(state.shared)), posed

    def residual(self, state: State) -> Array:
        return self._evaluate(state, None)[0]

    def linearise(self, state: State, layout: Layout) -> tuple[Array, Derivatives]:
        residual, derivatives = self._evaluate(state, layout)
        assert derivatives is not None
        return residual, derivatives

    def _evaluate(self, state: State, layout: Layout | None) -> tuple[Array, Derivatives | None]:
        rig, camera = self.chain.rig, self.stream.sensor
        lens, settings = rig.lens(camera, state.shared), rig.config.cameras[camera]
        own_places = rig.parameters.columns(camera, (*lens.family.terms, "readout_time"))
        row_phase = (self.pixels[:, 1] - (lens.size[1] - 1) / 2) / lens.size[1]
        if settings.readout_time or "readout_time" in settings.estimate:
            stamps = self.t + state.shared[own_places[-1]] * row_phase
            image, instant = self.image, np.arange(len(self.t))
        else:
            stamps, image, instant = self.stamps, np.arange(len(self.stamps)), self.image
        motion, posed = self.pose(state, stamps, image, derive=layout is not None)

        points = self.points(state)
        weight = points[:, 3:]
        T_imu_world = invert(motion.T_world_body)[:, :3].take(instant, axis=0)
        T_camera_imu = posed.T_sensor_target[:, :3].take(instant, axis=0)
        in_imu = np.hstack([rotate(T_imu_world, points), weight])
        pixels, by_ray, by_lens = lens.project_with_jacobians(rotate(T_camera_imu, in_imu))
        if layout is None:
            return pixels - self.pixels, None

        by_imu = by_ray @ T_camera_imu
        by_point = by_imu[:, :, :3] @ T_imu_world
        by_point[:, :, 3] += by_imu[:, :, 3]
        by_position = -weight[:, :, None] * by_point[:, :, :3]
        by_attitude = cross(by_imu[:, :, :3], in_imu[:, None, :3])
        by_time = rotate(by_position, motion.position(1)[instant])
        by_time += rotate(by_attitude, motion.angular_velocity[instant])
        # In the IMU's frame, a twist of the chain moves the point as the IMU's opposite motion does.
        by_twist = np.concatenate([-by_attitude, weight[:, :, None] * by_imu[:, :, :3]], axis=2)
        by_chain = by_twist @ posed.twists_in_target.swapaxes(1, 2).take(instant, axis=0)
        by_stamp = by_time + by_chain[:, :, -1]
        shape_places, by_shape = self._shape
        by_scalars = np.stack([by_stamp * row_phase[:, None], by_stamp, -by_time], axis=2)

        count = len(self.chain.columns)
        local = [
            by_shifts(by_position, motion.weights(0)[instant]),
            by_attitude @ motion.attitude_by_turns.take(instant, axis=0),
            by_chain[:, :, count:-1],
        ]
        keys = image * len(state.spline.positions) + motion.segment
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        columns = layout.control_columns(motion.controls[first])
        if self.has_angles:
            angles = layout.angles[self.angle_rows(state)[image[first]]]
            columns = np.hstack([columns, angles[:, self.chain.nuisance_columns]])
        by_landmark = None
        if self.point is not None:
            by_landmark = by_point[:, :, :3] @ state.landmarks.by_values[self.point]
            by_landmark[:, :, 2] += by_point[:, :, 3]
        return pixels - self.pixels, Derivatives(
            local=np.concatenate(local, axis=2),
            group=group[instant],
            columns=columns,
            shared=np.concatenate(
                [by_lens, by_scalars, by_point[:, :, :3] @ by_shape, by_chain[:, :, :count]], axis=2
            ),
            places=np.concatenate([own_places, self._time_places, shape_places, self.chain.columns]),
            point=self.point,
            by_point=by_landmark,
        )

    @property
    def _time_places(self) -> list[int]:
        return [
            self.chain.rig.parameters.index[f"{name}.time_offset"] for name in (self.stream.sensor, self.imu)
        ]

    @cached_property
    def _shape(self) -> tuple[Array, Array]:
        """The places (k,) of a board's scale and shape, and its points' derivatives (N, 3, k) by them."""
        rig, target = self.chain.rig, self.stream.target
        if self.board is None:
            return np.zeros(0, int), np.zeros((len(self.t), 3, 0))
        labels, modes = shape_modes(self.board, rig.config.targets[target].estimate)
        return rig.parameters.columns(target, ["scale", *labels]), np.dstack([self.board, modes])
