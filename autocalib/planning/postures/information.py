"""What a visit would teach the fit, and the error at the end effector that would be left.

All Jacobians are the fit's own, taken at the first guess and scaled by the priors' σ, so that the
priors' information is the identity.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.estimation.linear import invert_information
from autocalib.geometry import Array, apply
from autocalib.measurements.pixels import Pixels
from autocalib.model.chain import Chain
from autocalib.model.parameters import Values
from autocalib.model.trajectories import JointTrajectories, model_efforts
from autocalib.planning.postures.visits import Visit
from autocalib.planning.scene import Scene
from autocalib.planning.sight import Sightline
from autocalib.recording.model import Series, Stream
from autocalib.robot.kinematics import position_of

PIXEL_NOISE = 0.3  # px, for a camera whose `noise` the config does not give
IMAGE_RATE = 5.0  # Hz of images with independent errors during a sweep
_FRAMES_PER_LEG = 5
_NEGLIGIBLE = 1e-3  # information, next to the prior's 1


@dataclass(frozen=True, eq=False)
class VisitInformation:
    """A visit's images, compressed: their whitened Jacobian `root` (r, P) by the estimated values, and
    their errors `wander` (r, 3) for one σ of `motion.repeatability` along each axis.

    The wander is the same in all images of a visit, so more images do not average it out.
    """

    root: Array
    wander: Array


def information_of(scene: Scene, visits: Sequence[Visit]) -> list[VisitInformation]:
    """Return what each visit would teach."""
    size = int(scene.rig.parameters.estimated.sum())
    rows: list[list[Array]] = [[np.zeros((0, size + 3))] for _ in visits]
    for target, lines in scene.sightlines.items():
        own = [i for i, visit in enumerate(visits) if visit.target == target]
        if not own:
            continue
        frames = [_frames(scene, visits[i]) for i in own]
        q, images = (np.concatenate(parts) for parts in zip(*frames, strict=True))
        visit_of = np.repeat(own, [len(counts) for _, counts in frames])
        for line in lines:
            is_hidden = line.is_hidden(scene.checker.body, np.array([visits[i].views[0] for i in own]))
            is_open = ~np.isin(visit_of, np.array(own)[is_hidden])
            seen = np.flatnonzero(is_open & line.in_view(q, scene.detectable_slant))
            if len(seen):
                J = _pixel_jacobians(scene, line, q[seen]) * np.sqrt(images[seen])[:, None, None]
                for i in np.unique(visit_of[seen]):
                    rows[i].append(J[visit_of[seen] == i].reshape(-1, size + 3))
    return [_compressed(np.vstack(own_rows)) for own_rows in rows]


def hand_metric(scene: Scene, visits: Sequence[Visit]) -> Array:
    """Return M (P, P): trace(M · covariance) is the mean squared error, in m², of where the cameras
    place the targets over all views of the given visits.
    """
    parts = [np.zeros((0, scene.rig.parameters.estimated.sum()))]
    for target, lines in scene.sightlines.items():
        views = [view for visit in visits if visit.target == target for view in visit.views]
        for line in lines if views else ():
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


def fit_after(informations: Sequence[VisitInformation], size: int) -> tuple[Array, Array]:
    """Return the inverse C (P, P) of the fit's information, and the pulls B (P, 3V) of the visits' wander.

    The fitted values' covariance is C + C B Bᵀ C.
    """
    roots = np.vstack([np.eye(size), *(information.root for information in informations)])
    pulls = np.hstack(
        [np.zeros((size, 0)), *(information.root.T @ information.wander for information in informations)]
    )
    return invert_information(roots.T @ roots), pulls


def hand_sigma(informations: Sequence[VisitInformation], metric: Array) -> float:
    """Return the predicted RMS error at the end effector, in m."""
    C, pulls = fit_after(informations, len(metric))
    shifts = C @ pulls
    return float(np.sqrt(max(np.sum((C + shifts @ shifts.T) * metric), 0)))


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


def _pixel_jacobians(scene: Scene, line: Sightline, q: Array) -> Array:
    """Return the pixels' whitened derivatives (N, 2K, P + 3) by the values, then by the target's wander."""
    rig, camera, face = scene.rig, line.camera.name, line.face
    is_point = scene.config.targets[line.target.name].is_point
    points = (
        face.centre[None]
        if is_point
        else np.vstack([face.centre, face.outline, (face.outline + face.centre) / 2])
    )
    t = np.repeat(np.arange(len(q), dtype=float), len(points))
    series = Series(t, np.column_stack([np.zeros((len(t), 2)), np.tile(points, (len(q), 1))]))
    model = Pixels(Stream("pixels", camera, line.target.name), _chain(scene, line, q), series)
    J = model.evaluate(Values(rig.parameters.initial, np.zeros((1, rig.nuisance_size))), derive=True).jacobian
    T_camera_target = np.repeat(line.T_camera_target(q), len(points), axis=0)
    _, by_point, _ = line.lens.project_with_jacobians(apply(T_camera_target, series.values[:, 2:]))
    by_wander = scene.config.motion.repeatability * by_point @ T_camera_target[:, :3, :3]
    J = np.concatenate([_by_estimated(scene, J, model.columns), by_wander], axis=2)
    return J.reshape(len(q), 2 * len(points), -1) / (scene.config.cameras[camera].noise or PIXEL_NOISE)


def _by_estimated(scene: Scene, J: Array, columns: Array) -> Array:
    parameters = scene.rig.parameters
    spread = np.diag(parameters.prior_sigma)[columns][:, parameters.estimated]
    scaled: Array = J[..., : len(columns)] @ spread
    return scaled


def _compressed(J: Array) -> VisitInformation:
    used = np.flatnonzero(J[:, :-3].any(axis=0))
    mixtures, strengths, directions = np.linalg.svd(J[:, used], full_matrices=False)
    kept = strengths**2 > _NEGLIGIBLE
    root = np.zeros((kept.sum(), J.shape[1] - 3))
    root[:, used] = strengths[kept, None] * directions[kept]
    return VisitInformation(root, mixtures[:, kept].T @ J[:, -3:])
