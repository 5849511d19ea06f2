"""Uncertainty in the terms that users care about: metres at the end effector, and pixels over the image."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.solver import Solution
from autocalib.geometry import Array, skew
from autocalib.measurements.measurement import Measurement
from autocalib.measurements.pixels import Pixels
from autocalib.model.chain import Chain
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig
from autocalib.model.trajectories import JointTrajectories, random_postures

_DRAWN, _USED = 1500, 200
_GRID = (17, 13)


@dataclass(frozen=True)
class EndEffectorAccuracy:
    """How well a target's position is known as a sensor sees it: RMS and worst over the workspace, in m.

    `sigma` comes from the values' covariance. `correction` is how far the calibration moved the prediction,
    which is the error that the robot had before. `miss` is the error on the recording's held-out postures,
    which also has what the model lacks and the sensor's noise; a camera shows only its part across the view.
    """

    sensor: str
    target: str
    sigma: float
    worst_sigma: float
    correction: float
    miss: float | None = None


def in_view(
    rig: Rig, trajectories: JointTrajectories, values: Array, sensor: str, target: str
) -> tuple[Chain, Array]:
    """Return the chain to a target, and the postures that show it; all, if hardly any do."""
    chain = Chain.between(rig, trajectories, sensor, target)
    t = trajectories.t
    if sensor in rig.lenses:
        points = positions(chain, values, t)
        seen = rig.lens(sensor, values).sees(points) & rig.lenses[sensor].sees(
            points, -0.3 * max(rig.lenses[sensor].size)
        )
        t = t[seen] if seen.sum() >= 10 else t
    return chain, t[:_USED]


def positions(chain: Chain, values: Array, t: Array) -> Array:
    """Return where a chain's sensor sees its target's origin (n, 3), in m."""
    return chain.pose(values, np.zeros((len(t), chain.rig.nuisance_size)), t).T_sensor_target[:, :3, 3]


def workspace(rig: Rig) -> JointTrajectories:
    """Return the postures over which accuracy is judged: drawn evenly within the joints' limits."""
    return random_postures(rig, _DRAWN)


def end_effector_accuracies(solution: Solution) -> Iterator[EndEffectorAccuracy]:
    """Yield the accuracy of each sensor and target that only joints with encoders connect."""
    problem, values = solution.problem, solution.fit.values.shared
    rig, trajectories = problem.rig, workspace(problem.rig)
    # Without masses in the URDF, the recorded loads are the best guess of the workspace's.
    unloaded = {
        name: e for name, e in problem.trajectories.efforts.items() if not trajectories.efforts[name].any()
    }
    rng = np.random.default_rng(0)
    trajectories = replace(
        trajectories,
        efforts={**trajectories.efforts, **{n: rng.choice(e, _DRAWN) for n, e in unloaded.items()}},
    )
    for sensor, target in dict.fromkeys(
        m.stream[1:]
        for m in problem.measurements
        if not (len(m.nuisance_columns) or m.is_signal) and m.patches is None
    ):
        if not target or not rig.robot.joints.keys() >= set(
            Chain.between(rig, trajectories, sensor, target).inputs
        ):
            continue
        chain, t = in_view(rig, trajectories, values, sensor, target)
        posed = chain.pose(values, np.zeros((len(t), rig.nuisance_size)), t, derive=True)
        J = posed.derive_points(np.arange(len(t)), np.zeros(3), np.eye(3))[:, :, : len(chain.columns)]
        columns, seen = chain.columns, posed.T_sensor_target[:, :3, 3]
        if sensor in rig.lenses:
            # A camera places a point through its lens, whose errors partly undo those of its pose.
            lens = rig.lens(sensor, values)
            _, by_point, by_lens = lens.project_with_jacobians(seen)
            J = np.concatenate(
                [J, np.linalg.pinv(by_point) @ by_lens * lens.sees(seen)[:, None, None]], axis=2
            )
            columns = np.concatenate([columns, rig.parameters.columns(sensor, lens.family.terms)])
        variance = solution.uncertainty.variance(J, columns)
        shift = seen - positions(chain, rig.parameters.initial, t)
        sizes = np.sqrt([variance.mean(), variance.max(), np.sum(shift**2, axis=1).mean()])
        yield EndEffectorAccuracy(sensor, target, *sizes.tolist())


def residual_in_metres(measurement: Measurement, values: Values, residual: Array) -> Array | None:
    """Return the length in m (N,) of a camera's or tracker's residuals (N, D); None for other sensors."""
    quantity, axes = next(measurement.axes())
    lengths: Array = np.linalg.norm(residual[:, axes], axis=1)
    if not isinstance(measurement, Pixels):
        return lengths if quantity.name == "point" else None
    depths = measurement.pose(values).points(measurement.instant_of, measurement.points)[:, 2]
    return np.asarray(
        lengths * np.abs(depths / measurement.rig.lens(measurement.stream.sensor, values.shared).values[0])
    )


def projection_sigma(solution: Solution, camera: str) -> Array:
    """Return the σ of a projected ray in px, on an even grid (rows, columns) from corner to corner.

    What a turn of the camera would make up for does not count. It is NaN where the lens sends no ray.
    """
    rig = solution.problem.rig
    lens = rig.lens(camera, solution.fit.values.shared)
    u, v = (np.linspace(0, side - 1, count) for side, count in zip(lens.size, _GRID, strict=True))
    rays = lens.unproject(np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2))
    valid = np.isfinite(rays[:, 0])
    sigma = np.full(len(rays), np.nan)
    if valid.sum() >= 3:
        _, by_ray, by_lens = lens.project_with_jacobians(rays[valid])
        by_turn = by_ray @ skew(rays[valid])
        central = np.argsort(-rays[valid, 2])[: max(3, len(by_turn) // 3)]
        turn = np.linalg.pinv(by_turn[central].reshape(-1, 3)) @ by_lens[central].reshape(
            2 * len(central), -1
        )
        columns = rig.parameters.columns(camera, lens.family.terms)
        sigma[valid] = np.sqrt(solution.uncertainty.variance(by_lens - by_turn @ turn, columns))
    return sigma.reshape(_GRID[::-1])
