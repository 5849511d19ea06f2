"""The first look: from a robot that knows only which links carry its cameras and targets, to rough poses.

With a target in view, each joint takes a tiny step, a rough fit follows, and ever wider moves are planned
from it. A target out of view is searched for: its link is shown to the camera from several sides, or, while
the camera's own pose is unknown, the wrist looks around.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Protocol, TypeVar

import numpy as np

from autocalib.config import Config
from autocalib.errors import InputError, RunAbortedError
from autocalib.geometry import Array, transform
from autocalib.live.first_look.rough_fit import Look, RoughFit, rough_fit
from autocalib.model.rig import build_rig
from autocalib.model.unplaced import with_poses
from autocalib.planning import Segment
from autocalib.planning.joint_range import around
from autocalib.planning.looking.probes import glances, joints_between, probes
from autocalib.planning.looking.sides import Facing, best_side, sides_shown
from autocalib.planning.postures.candidates import sample_target
from autocalib.planning.postures.design import most_unlike
from autocalib.planning.postures.limits import wider_ranges
from autocalib.planning.postures.reach import Reach
from autocalib.planning.scene import Scene, build_scene
from autocalib.planning.tours import Stop, drive_through, situated, way_back

Value = TypeVar("Value")

_PROBE_SCALES = (1, -1, 2.5, -2.5, 5, -5)
_WIDENING = (0.3, 0.7)  # rad about the place of the probes
_POSTURES_A_ROUND, _DRAWN_A_ROUND, _BATCHES = 3, 16, 6
_SIGMA_TO_WIDEN = 0.015  # m
_MOST_BEARING_ERROR = 0.04  # rad: more than an uncalibrated robot's joints and lens explain
_MOST_PROBE_ERROR = 0.008  # rad, over the smallest steps, in which those errors hardly change
_SIGMAS_OF_MARGIN = 2.5
_SIDES_DRAWN, _MOST_SIDES, _LEAST_PROMISE = 120, 16, 0.04
_SIGHTINGS = 3
_FACING_KNOWN = 0.45  # rad
_LEAST_SLANT = 0.45  # rad


class Explorer(Protocol):
    """A robot as the first look uses it."""

    def drive(self, segments: Sequence[Segment], message: str) -> None:
        """Follow checked segments, and come to rest."""

    def look(self) -> Look:
        """Return where the joints are and what the cameras see."""

    def think(self, work: Callable[[], Value]) -> Value:
        """Compute something while the robot stands still."""


class _NotFoundError(RunAbortedError):
    """The motion is sound, but it has not shown where something is."""


class FirstLook:
    """One first look. `poses` holds T_link_item (4, 4) of what has been found so far."""

    def __init__(self, explorer: Explorer, scene: Scene) -> None:
        self._explorer, self._first, self._scene = explorer, scene, scene
        self._looks: list[Look] = []
        self._sigma = self._facing_spread = 0.0
        self.poses: dict[str, Array] = {}

    def run(self) -> Config:
        """Return the config with the poses that were found. If that fails, go back to the start first."""
        self._looks.append(self._explorer.look())
        try:
            while self._scene.unplaced:
                self._place_some()
        except (_NotFoundError, InputError):
            with suppress(InputError):
                self._drive(self._scene, way_back(self._scene), "Going back to the start")
            raise
        return self._scene.config

    def _place_some(self) -> None:
        scene = self._scene
        showable = [name for name in scene.unplaced if name in scene.sightlines]
        # Tiny steps tell nothing of the way that a marker faces, so its sides are shown in any case.
        markers = {name for name in showable if scene.config.targets[name].is_point}
        if self._new_pairs(set(scene.unplaced) - markers):
            self._probe_and_widen()
        elif showable:
            self._show_sides(showable[0])
        else:
            self._look_around()
            self._probe_and_widen()

    def _new_pairs(self, unknown: Collection[str]) -> set[tuple[str, str]]:
        """Return the cameras and targets of the latest look, of which one at least is `unknown`."""
        return {pair for pair in self._looks[-1].pairs if set(pair).intersection(unknown)}

    def _look_around(self) -> None:
        scene, config = self._scene, self._scene.config
        pairs = [pair for pair in product(config.cameras, config.targets) if scene.unplaced.keys() & pair]
        near, q = situated(scene, self._looks[-1].positions)
        for goal in self._explorer.think(lambda: glances(near, q, joints_between(scene, pairs))):
            if self._visit(scene, goal, "looking around") and self._new_pairs(scene.unplaced):
                return
        targets = " or ".join(sorted({target for _, target in pairs}))
        raise _NotFoundError(
            f"{targets} was not seen from the start or from around it. Move the robot until the camera sees "
            "all of it, and calibrate again; calibrate/debug/<camera> shows what the detector sees."
        )

    def _probe_and_widen(self) -> None:
        scene = self._scene
        pairs = self._new_pairs(scene.unplaced)
        unknown = {name for pair in pairs for name in pair if name in scene.unplaced}
        near, centre = situated(scene, self._looks[-1].positions)
        joints = joints_between(scene, pairs)
        for scale in _PROBE_SCALES:
            for goal in probes(near, centre, joints, scale):
                self._visit(near, goal, "small steps")
            fit = self._fit(scene, unknown)
            if fit.bearing_error > abs(scale) * _MOST_PROBE_ERROR:
                raise self._unexplained(fit, unknown)
            if fit.sigma < _SIGMA_TO_WIDEN:
                break
        else:
            raise _NotFoundError(
                f"Small steps did not show where {' and '.join(sorted(unknown))} are. Start with the target "
                "near the image's middle and with room for every joint, or give rough 'xyz' and 'rpy'."
            )
        self._learn(fit, unknown)
        for turn in _WIDENING:
            wider = self._scene.within(around(self._scene.space, centre, turn))
            for target in sorted({target for _, target in pairs}):
                for goal in self._explorer.think(lambda own=wider, name=target: _unlike(own, name)):  # type: ignore[misc]
                    self._visit(wider, goal, "wider moves")
            self._learn(self._fit(scene, unknown, with_focal=True), unknown)
        for name in sorted(unknown & scene.config.targets.keys()):
            if scene.config.targets[name].is_point and name in scene.placed:
                del self.poses[name]  # now that the camera is known, its sides can be shown
                self._rebuild()

    def _show_sides(self, name: str) -> None:
        scene, target = self._scene, self._scene.config.targets[name]
        given = target.T_frame_guess[:3, 2] if target.rpy is not None else None
        facing, tries, sightings = Facing(given, has_front=target.type != "sphere"), 0, 0

        def is_done() -> bool:
            if sightings < _SIGHTINGS or (target.is_point and facing.spread > _FACING_KNOWN):
                return tries >= _MOST_SIDES
            return tries >= _MOST_SIDES or self._fit(scene, {name}).sigma < _SIGMA_TO_WIDEN

        for wider in wider_ranges(scene, name):
            candidates = self._explorer.think(lambda own=wider: _sides(own, name))  # type: ignore[misc]
            while len(candidates) and not is_done():
                here = scene.space.vector(self._looks[-1].positions)
                best, promise = best_side(wider, name, facing, here, candidates)
                if promise < _LEAST_PROMISE:
                    break
                goal, candidates = candidates[best], np.delete(candidates, best, axis=0)
                if self._visit(wider, goal, f"showing {target.frame} to the camera"):
                    found = self._looks[-1].shows(name)
                    facing.note(sides_shown(wider, name, goal[None])[0], found=found)
                    tries, sightings = tries + 1, sightings + found
            if is_done() or sightings >= _SIGHTINGS:
                break
        if sightings < (2 if target.is_point else 1):
            raise _NotFoundError(
                f"{name} was seen from {sightings} of {tries} sides of {target.frame}. Check that it is on "
                "that link and lit; calibrate/debug/<camera> shows what the detector sees."
            )
        self._learn(self._fit(scene, {name}), {name}, facing)

    def _visit(self, scene: Scene, q: Array, doing: str) -> bool:
        """Go to a posture and look. Return False, without moving, if there is no free way."""
        try:
            self._drive(scene, Stop(q, "the next look", "travel"), f"First look: {doing}")
        except InputError:
            return False
        self._looks.append(self._explorer.look())
        return True

    def _drive(self, scene: Scene, stop: Stop, message: str) -> None:
        positions = self._looks[-1].positions
        self._explorer.drive(
            self._explorer.think(lambda: drive_through(*situated(scene, positions), [stop])), message
        )

    def _fit(self, scene: Scene, unknown: Collection[str], *, with_focal: bool = False) -> RoughFit:
        return self._explorer.think(lambda: rough_fit(scene.rig, self._looks, unknown, with_focal=with_focal))

    def _learn(self, fit: RoughFit, unknown: Collection[str], facing: Facing | None = None) -> None:
        config = self._first.config
        if not fit.bearing_error < _MOST_BEARING_ERROR:
            raise self._unexplained(fit, unknown)
        if not fit.sigma < 2 * _SIGMA_TO_WIDEN:
            raise _NotFoundError(
                f"The first look places {' and '.join(sorted(unknown))} only to {1000 * fit.sigma:.0f} mm. "
                "Start with the target in view and with more room, or give rough 'xyz' and 'rpy'."
            )
        # A camera's typed pose is worth correcting too. The URDF's is better than a few looks can tell.
        typed = {name for name, camera in config.cameras.items() if camera.has_guess}
        self.poses |= {name: T for name, T in fit.poses.items() if name in {*unknown, *typed}}
        for name in set(unknown) & config.targets.keys():
            if config.targets[name].is_point:
                belief = facing or self._facing_of(name, fit.poses)
                self.poses[name] = transform(belief.rotation, fit.poses[name][:3, 3])
                self._facing_spread = max(self._facing_spread * bool(facing), belief.spread)
        self._sigma = fit.sigma
        self._rebuild()

    def _unexplained(self, fit: RoughFit, unknown: Collection[str]) -> _NotFoundError:
        links = " and ".join(
            f"{name} on {self._first.config.mounted[name].frame}" for name in sorted(unknown)
        )
        return _NotFoundError(
            f"No place of {links} explains the first look ({np.degrees(fit.bearing_error):.1f}° off). "
            "Check which links carry the camera and the target, and the target's printed size."
        )

    def _facing_of(self, name: str, poses: Mapping[str, Array]) -> Facing:
        """Return what the looks that showed a marker say of the way that it faces."""
        rig = build_rig(with_poses(self._first.config, {**self.poses, **poses}), self._first.rig.robot)
        facing = Facing(has_front=rig.config.targets[name].type != "sphere")
        for look in self._looks:
            for camera in (camera for camera, target in look.pairs if target == name):
                T_target_camera = rig.relative_pose(rig.parameters.initial, look.positions, name, camera)
                side = poses[name][:3, :3] @ T_target_camera[:3, 3]
                facing.note(side / np.linalg.norm(side), found=True)
        return facing

    def _rebuild(self) -> None:
        first, motion = self._first, self._first.config.motion
        allowances = {
            "pose_margin": motion.pose_margin + _SIGMAS_OF_MARGIN * self._sigma,
            "max_slant": min(
                motion.max_slant, max(first.detectable_slant - self._facing_spread, _LEAST_SLANT)
            ),
        }
        config = with_poses(first.config, self.poses).model_copy(
            update={"motion": motion.model_copy(update=allowances)}
        )
        self._scene = self._explorer.think(
            lambda: build_scene(build_rig(config, first.rig.robot), first.space)
        )


def _unlike(scene: Scene, target: str) -> list[Array]:
    """Return a few postures that show a target and differ widely; none if the range is too small for any."""
    try:
        drawn = sample_target(scene, target, _DRAWN_A_ROUND, _generator(scene), _BATCHES)
    except InputError:
        return []
    return [visit.views[0] for visit in most_unlike(scene, drawn, _POSTURES_A_ROUND)]


def _sides(scene: Scene, target: str) -> Array:
    """Return reachable postures (N, n) with a target's link in the middle of an image."""
    try:
        drawn = sample_target(scene, target, _SIDES_DRAWN, _generator(scene), _BATCHES)
    except InputError:
        return np.zeros((0, len(scene.space.names)))
    missed = Reach(scene).misses(drawn)
    return np.array([visit.q for visit in drawn if visit not in missed]).reshape(-1, len(scene.space.names))


def _generator(scene: Scene) -> np.random.Generator:
    return np.random.default_rng([scene.config.motion.seed, 5])
