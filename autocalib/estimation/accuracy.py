"""Uncertainty in the terms that users care about: metres at the end effector, and pixels over the image."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from autocalib.estimation.effects import VIEW_SHIFT, source_of
from autocalib.estimation.solver import Solution
from autocalib.estimation.widening import padded
from autocalib.geometry import Array, skew
from autocalib.measurements.measurement import Evaluation, Measurement
from autocalib.model.chain import Chain
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig
from autocalib.model.trajectories import JointTrajectories, model_efforts, random_postures

_DRAWN, _USED = 1500, 200
_DRAWN_NEARBY = 600  # more of these show the target
_GRID = (17, 13)


@dataclass(frozen=True)
class EndEffectorAccuracy:
    """How well a target's position is known as a sensor sees it, in m.

    `sigma` and `worst_sigma` are the RMS and the worst over the region that was visited, with what the
    left-out terms can do. `extrapolated_sigma` is the RMS over the joints' whole ranges. `repeatability` is
    what the joints add anew in each posture, which no calibration removes. `correction` is how far the
    calibration moved the prediction. `miss` is the error on the recording's held-out postures, with the
    sensor's noise; a camera shows only its part across the view.
    """

    sensor: str
    target: str
    sigma: float
    worst_sigma: float
    correction: float
    miss: float | None = None
    extrapolated_sigma: float | None = None
    repeatability: float | None = None


def in_view(
    rig: Rig, trajectories: JointTrajectories, values: Array, sensor: str, target: str
) -> tuple[Chain, Array]:
    """Return the chain to a target, and the postures that show it; all, if hardly any do."""
    chain = Chain.between(rig, trajectories, sensor, target)
    t = trajectories.t
    if sensor in rig.lenses:
        points = positions(chain, values, t)
        seen, guess = rig.lens(sensor, values).sees(points), rig.lenses[sensor]
        seen[seen] = guess.sees(points[seen], -0.3 * max(guess.size))
        t = t[seen] if seen.sum() >= 10 else t
    return chain, t[:_USED]


def positions(chain: Chain, values: Array, t: Array) -> Array:
    """Return where a chain's sensor sees its target's origin (n, 3), in m."""
    return chain.pose(values, np.zeros((len(t), chain.rig.nuisance_size)), t).T_sensor_target[:, :3, 3]


def workspace(rig: Rig) -> JointTrajectories:
    """Return postures drawn evenly within the joints' limits."""
    return random_postures(rig, _DRAWN)


def visited_region(measurement: Measurement, rig: Rig) -> JointTrajectories:
    """Return new postures with the mean and the covariance of a measurement's own, and within their range."""
    recorded = measurement.chain.trajectories
    instants = measurement.instants[:: len(measurement.instants) // _USED + 1]
    readings = recorded.values_at(recorded.readings.values(), instants)
    mean = readings.mean(axis=0)
    root = np.linalg.qr(readings - mean, mode="r") / np.sqrt(len(readings))  # of their covariance
    drawn = mean + np.random.default_rng(0).normal(size=(_DRAWN_NEARBY, len(root))) @ root
    drawn = np.clip(drawn, readings.min(axis=0), readings.max(axis=0))
    by_name = dict(zip(recorded.readings, drawn.T, strict=True))
    return JointTrajectories(np.arange(len(drawn), dtype=float), True, by_name, model_efforts(rig, by_name))


def end_effector_accuracies(solution: Solution, before: Array) -> Iterator[EndEffectorAccuracy]:
    """Yield the accuracy of each sensor and target that only known motions connect; `before` is (P,)."""
    rig = solution.wide.problem.rig
    values = padded(solution.values.shared, rig)
    everywhere = _loaded(workspace(rig), solution.problem.trajectories)
    pairs = {
        m.stream[1:]: m
        for m in solution.problem.measurements
        if m.stream.target and not (len(m.nuisance_columns) or m.is_signal) and m.patches is None
        if m.places_target
    }
    for (sensor, target), measurement in pairs.items():
        region = visited_region(measurement, rig) if measurement.chain.inputs else everywhere
        chain, t = in_view(rig, _loaded(region, solution.problem.trajectories), values, sensor, target)
        seen, variance, of_effects = _placed(solution, chain, t, sensor)
        shift = seen - positions(chain, padded(before, rig), t)
        extrapolated = None
        if rig.robot.joints.keys() >= set(chain.inputs):  # nothing limits a pose that a controller reports
            _, extrapolated, _ = _placed(solution, *in_view(rig, everywhere, values, sensor, target), sensor)
        yield EndEffectorAccuracy(
            sensor=sensor,
            target=target,
            sigma=_root_mean(variance),
            worst_sigma=float(np.sqrt(variance.max())),
            correction=_root_mean(np.sum(shift**2, axis=1)),
            extrapolated_sigma=None if extrapolated is None else _root_mean(extrapolated),
            repeatability=_root_mean(of_effects),
        )


def repeatabilities(solution: Solution) -> dict[str, float]:
    """Return the σ, in rad or m, with which each joint and each reported pose errs anew in each posture.

    It is what is left with all terms, so a term that the config leaves out does not count.
    """
    factors = solution.wide.learnt.variances.effects.factors
    sources = solution.problem.effects.sources
    return {
        source.name: float(source.typical * factor)
        for source, factor in zip(sources, factors, strict=True)
        if source.family != VIEW_SHIFT
    }


def _loaded(drawn: JointTrajectories, recorded: JointTrajectories) -> JointTrajectories:
    """Without masses in the URDF, the recorded loads are the best guess of other postures'."""
    rng = np.random.default_rng(0)
    unloaded = {name: e for name, e in recorded.efforts.items() if not drawn.efforts[name].any()}
    guessed = {name: rng.choice(efforts, len(drawn.t)) for name, efforts in unloaded.items()}
    return replace(drawn, efforts={**drawn.efforts, **guessed})


def _placed(solution: Solution, chain: Chain, t: Array, sensor: str) -> tuple[Array, Array, Array]:
    """Return a target's positions (n, 3), and their variances (n,) from the values and from the effects."""
    rig, columns = chain.rig, chain.columns
    values = padded(solution.values.shared, rig)
    nuisance, effects = np.zeros((len(t), rig.nuisance_size)), np.zeros((len(t), len(chain.effects)))
    posed = chain.pose(values, nuisance, t, derive=True, effects=effects)
    by_twist = posed.derive_points(np.arange(len(t)), np.zeros(3), np.eye(3))
    J, by_effects = by_twist[:, :, : len(columns)], by_twist[:, :, len(columns) : -1]
    seen = posed.T_sensor_target[:, :3, 3]
    if sensor in rig.lenses:
        # A camera places a point through its lens, whose errors partly undo those of its pose.
        lens = rig.lens(sensor, values)
        _, by_point, by_lens = lens.project_with_jacobians(seen)
        by_lens = np.linalg.pinv(by_point) @ by_lens * lens.sees(seen)[:, None, None]
        J = np.concatenate([J, by_lens], axis=2)
        columns = np.concatenate([columns, rig.parameters.columns(sensor, lens.family.terms)])
    known = repeatabilities(solution)
    sigma = np.array([known.get(source_of(rig.robot, name).name, 0.0) for name in chain.effects])
    return seen, solution.uncertainty.variance(J, columns), np.sum((by_effects * sigma) ** 2, axis=(1, 2))


def _root_mean(squares: Array) -> float:
    return float(np.sqrt(squares.mean()))


def residual_in_metres(
    measurement: Measurement, values: Values, found: Evaluation, residual: Array
) -> Array | None:
    """Return the length in m (N,) of a camera's or tracker's residuals (N, D); None for other sensors.

    `found` is the measurement's evaluation at the `values`.
    """
    quantity, axes = next(measurement.axes())
    lengths: Array = np.linalg.norm(measurement.in_units(residual)[:, axes], axis=1)
    if found.depths is None:
        return lengths if quantity.name in ("point", "distance") else None
    focal_length = measurement.rig.lens(measurement.stream.sensor, values.shared).values[0]
    return np.asarray(lengths * np.abs(found.depths / focal_length))


def projection_sigma(solution: Solution, camera: str) -> Array:
    """Return the σ of a projected ray in px, on an even grid (rows, columns) from corner to corner.

    What a turn of the camera would make up for does not count. It is NaN where the lens sends no ray.
    """
    rig = solution.problem.rig
    lens = rig.lens(camera, solution.values.shared)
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
