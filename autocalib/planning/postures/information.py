"""What a visit would teach the fit, and the error at the end effector that would be left.

All Jacobians are the fit's own, taken at the first guess and scaled by the priors' σ, so that the
priors' information is the identity. As in the fit, each joint errs anew wherever it has moved. With the
Jacobian Z by those effects, a visit's information is Jᵀ (I + Z Zᵀ)⁻¹ J: more images do not average them out.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from autocalib.estimation.effects import MOST_STRETCHES, stretch_numbers
from autocalib.estimation.linear import inverse_root, invert_information
from autocalib.estimation.scales import term_scales
from autocalib.geometry import Array
from autocalib.measurements.measurement import Observation
from autocalib.measurements.pixels import Pixels
from autocalib.measurements.planes import PointsOnPlane
from autocalib.model.chain import Chain
from autocalib.model.parameters import Values
from autocalib.model.trajectories import JointTrajectories, model_efforts
from autocalib.planning.postures.visits import Visit
from autocalib.planning.range_sight import RangeSightline
from autocalib.planning.scene import Scene
from autocalib.planning.sight import Sightline
from autocalib.recording.model import Series, Stream
from autocalib.robot.kinematics import position_of

PIXEL_NOISE = 0.3  # px, for a camera whose `noise` the config does not give
PATCH_NOISE = 5e-4  # m, of the mean of a range sensor's points in one part of a plane
IMAGE_RATE = 5.0  # Hz of images with independent errors during a sweep
_FRAMES_PER_LEG = 5
_NEGLIGIBLE = 1e-3  # information, next to the prior's 1


def information_of(scene: Scene, visits: Sequence[Visit]) -> list[Array]:
    """Return for each visit a root F (r, P) of its information FᵀF about the estimated values."""
    size, joints = int(scene.rig.parameters.estimated.sum()), len(scene.space.names)
    rows: list[list[Array]] = [[np.zeros((0, size + MOST_STRETCHES * joints))] for _ in visits]
    for target, lines in scene.sightlines.items():
        own = [i for i, visit in enumerate(visits) if visit.target == target]
        if not own:
            continue
        frames = [_frames(scene, visits[i]) for i in own]
        q, images = (np.concatenate(parts) for parts in zip(*frames, strict=True))
        visit_of = np.repeat(own, [len(counts) for _, counts in frames])
        slots = np.concatenate([_effect_slots(postures) for postures, _ in frames])
        for line in lines:
            is_hidden = line.is_hidden(scene.checker.body, np.array([visits[i].views[0] for i in own]))
            is_open = ~np.isin(visit_of, np.array(own)[is_hidden])
            seen = np.flatnonzero(is_open & line.in_view(q, scene.detectable_slant))
            if len(seen):
                J = _jacobians(scene, line, q[seen]) * np.sqrt(images[seen])[:, None, None]
                by_effects = J[:, :, None, size:] * slots[seen, None]
                J = np.concatenate([J[:, :, :size], by_effects.reshape(*J.shape[:2], -1)], axis=2)
                for i in np.unique(visit_of[seen]):
                    rows[i].append(J[visit_of[seen] == i].reshape(-1, J.shape[2]))
    return [_compressed(np.vstack(own_rows), size) for own_rows in rows]


def _effect_slots(q: Array) -> Array:
    """Return which of a joint's effects (N, views, n) holds in each of a visit's postures (N, n)."""
    stands = np.cumsum(np.abs(np.diff(q, axis=0, prepend=q[:1])) > 1e-6, axis=0)
    view = stretch_numbers(stands, stands[-1] + 1)
    return np.asarray(view[:, None] == np.arange(MOST_STRETCHES)[:, None])


def hand_metric(scene: Scene, visits: Sequence[Visit]) -> Array:
    """Return M (P, P): trace(M · covariance) is the mean squared error, in m², of where the cameras
    place the targets over all views of the given visits.
    """
    parts = [np.zeros((0, scene.rig.parameters.estimated.sum()))]
    for target, lines in scene.sightlines.items():
        views = [view for visit in visits if visit.target == target for view in visit.views]
        for line in lines if views else ():
            if isinstance(line, RangeSightline):  # a plane has a place only along its normal
                J = _derived(scene, _on_plane(scene, line, np.array(views)), line)[0]
                parts.append(J[:, 0] * np.sqrt(1 / 3))
                continue
            chain, instants = _chain(scene, line, np.array(views)), np.arange(len(views))
            nuisance = np.zeros((len(views), scene.rig.nuisance_size))
            posed = chain.pose(scene.rig.parameters.initial, nuisance, instants, derive=True)
            J = _by_estimated(
                scene, posed.derive_points(instants, line.face.centre, np.eye(3)), chain.columns
            )
            parts.append(J.reshape(3 * len(views), -1))
    J = np.vstack(parts)
    metric: Array = 3 * J.T @ J / max(len(J), 1)
    return metric


def covariance_after(informations: Sequence[Array], size: int) -> Array:
    """Return the fitted values' covariance (P, P), in units of their priors' σ."""
    roots = np.vstack([np.eye(size), *informations])
    return invert_information(roots.T @ roots)


def hand_sigma(informations: Sequence[Array], metric: Array) -> float:
    """Return the predicted RMS error at the end effector, in m."""
    return float(np.sqrt(max(np.sum(covariance_after(informations, len(metric)) * metric), 0)))


def _frames(scene: Scene, visit: Visit) -> tuple[Array, Array]:
    """Return postures (N, n) that stand for a visit's images, and for how many (N,) each."""
    if scene.dwell_at(len(visit.views)):
        return visit.views, np.ones(len(visit.views))
    legs = np.diff(visit.views, axis=0)
    shares = np.linspace(0, 1, _FRAMES_PER_LEG)[:, None]
    q = (visit.views[:-1, None] + shares * legs[:, None]).reshape(-1, legs.shape[1])
    images = IMAGE_RATE * scene.pace(scene.config.motion.sweep_speed).durations(legs)
    # The ends weigh more than an even speed would give them, since the robot stops there.
    weights = np.array([0.75, *[1.0] * (_FRAMES_PER_LEG - 2), 0.75]) / (_FRAMES_PER_LEG - 0.5)
    return q, np.outer(images, weights).ravel()


def _chain(scene: Scene, line: Sightline, q: Array) -> Chain:
    rig, positions = scene.rig, scene.space.positions(q)
    readings = {
        name: np.broadcast_to(position_of(joint, positions), len(q))
        for name, joint in rig.robot.joints.items()
        if joint.is_movable
    }
    trajectories = JointTrajectories(
        np.arange(len(q), dtype=float), True, readings, model_efforts(rig, readings)
    )
    return Chain.between(rig, trajectories, line.camera.name, line.target.name)


def _jacobians(scene: Scene, line: Sightline, q: Array) -> Array:
    """Return whitened derivatives (N, R, P + n) of what is seen: by the values, then the joints' effects."""
    if isinstance(line, RangeSightline):
        model, noise = _on_plane(scene, line, q), PATCH_NOISE
    else:
        model, noise = _pixels(scene, line, q), scene.config.cameras[line.camera.name].noise or PIXEL_NOISE
    J = np.concatenate(_derived(scene, model, line), axis=2)
    return np.asarray(J.reshape(len(q), -1, J.shape[2]) / noise)


def _pixels(scene: Scene, line: Sightline, q: Array) -> Observation:
    face, is_point = line.face, scene.config.targets[line.target.name].is_point
    points = (
        face.centre[None]
        if is_point
        else np.vstack([face.centre, face.outline, (face.outline + face.centre) / 2])
    )
    t = np.repeat(np.arange(len(q), dtype=float), len(points))
    series = Series(t, np.column_stack([np.zeros((len(t), 2)), np.tile(points, (len(q), 1))]))
    return Pixels(Stream("pixels", line.camera.name, line.target.name), _chain(scene, line, q), series)


def _on_plane(scene: Scene, line: RangeSightline, q: Array) -> Observation:
    spots = line.spots(q)
    series = Series(np.repeat(np.arange(len(q), dtype=float), spots.shape[1]), spots.reshape(-1, 3))
    return PointsOnPlane(Stream("points", line.camera.name, line.target.name), _chain(scene, line, q), series)


def _derived(scene: Scene, model: Observation, line: Sightline) -> tuple[Array, Array]:
    """Return derivatives by the values (N, D, P) and by the joints' effects (N, D, n), in their σ."""
    rig, chain, count = scene.rig, model.chain, len(model.chain.effects)
    model.effect_cells = np.tile(np.arange(count), (len(model.instants), 1))
    at = Values(rig.parameters.initial, np.zeros((1, rig.nuisance_size)), np.zeros((1, count)))
    J = model.evaluate(at, derive=True).jacobian
    by_effects = J[:, :, J.shape[2] - count :] * _joint_sigma(scene, chain, line.face.centre)
    by_joints = by_effects @ (np.array(chain.effects, str)[:, None] == np.array(scene.space.names, str))
    return _by_estimated(scene, J, model.columns), by_joints


def _joint_sigma(scene: Scene, chain: Chain, point: Array) -> float:
    """Return the joints' σ in rad that moves a point of the target by `motion.repeatability` an axis."""
    t, count = chain.trajectories.t, len(chain.effects)
    nuisance, effects = np.zeros((len(t), scene.rig.nuisance_size)), np.zeros((len(t), count))
    posed = chain.pose(scene.rig.parameters.initial, nuisance, t, derive=True, effects=effects)
    levers = posed.derive_points(np.arange(len(t)), point, np.eye(3))[:, :, -1 - count : -1]
    lever = np.sqrt(np.sum(levers**2) / (3 * len(t)))
    return float(scene.config.motion.repeatability / lever) if lever else 0.0


def _by_estimated(scene: Scene, J: Array, columns: Array) -> Array:
    parameters = scene.rig.parameters
    spread = np.diag(term_scales(parameters).sigma)[columns][:, parameters.estimated]
    scaled: Array = J[..., : len(columns)] @ spread
    return scaled


def _compressed(rows: Array, size: int) -> Array:
    """Return a root (r, P) of Jᵀ (I + Z Zᵀ)⁻¹ J, for rows [J Z] of which J has `size` columns."""
    used, effects = (np.flatnonzero(part.any(axis=0)) for part in np.split(rows, [size], axis=1))
    J, Z = rows[:, used], rows[:, size + effects]
    absorbed = inverse_root(np.eye(len(effects)) + Z.T @ Z).T @ Z.T @ J
    strengths, directions = np.linalg.eigh(J.T @ J - absorbed.T @ absorbed)
    kept = strengths > _NEGLIGIBLE
    root = np.zeros((kept.sum(), size))
    root[:, used] = (np.sqrt(strengths[kept]) * directions[:, kept]).T
    return root
