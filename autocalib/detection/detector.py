"""From a camera's images to named detections: the same live and offline."""

from __future__ import annotations

import functools
import math
from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import replace

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards.board import Board, turned
from autocalib.detection.marker.finding import Spot
from autocalib.detection.prediction import Expectation
from autocalib.detection.sampling import Floats
from autocalib.detection.search import Search, appearance
from autocalib.detection.tracking import Forecast, TargetTracker
from autocalib.detection.view import View
from autocalib.geometry import rotation_from_vector
from autocalib.recording.detections import Detection

_QUARTER_TURNS = np.rint(rotation_from_vector(np.outer(np.arange(4), [0, 0, math.pi / 2])))
_NEAREST = 0.02  # m


class Detector:
    """Finds a config's targets in the images of all its cameras, each camera's in the order taken."""

    def __init__(self, targets: Mapping[str, Target], originless: Container[str] = ()) -> None:
        """`originless` names the boards of which any part will do, as nothing depends on their origin."""
        self._originless = originless
        self.targets = {name: target for name, target in targets.items() if target.is_detectable}
        self.unnamed: set[str] = set()
        """Targets whose like was seen, when no prediction said which was which."""
        self._groups: dict[Hashable, list[str]] = {}
        for name, target in self.targets.items():
            self._groups.setdefault(appearance(target), []).append(name)
        self._trackers: dict[tuple[str, Hashable], TargetTracker] = {}
        self.orientations: dict[str, Floats] = {}
        """For each symmetric board, the rotation from the predicted one that its sightings are turned to."""

    @property
    def lone_boards(self) -> dict[str, Target]:
        """The boards and tags that no other target looks like."""
        alone = (names[0] for names in self._groups.values() if len(names) == 1)
        return {name: self.targets[name] for name in alone if not self.targets[name].is_point}

    def prepare(self, camera: str, search: Search) -> None:
        """Do ahead the searches that `detect` is likely to need. Any thread may call this."""
        for key, names in self._groups.items():
            target, tracker = self.targets[names[0]], self._trackers.get((camera, key))
            if not target.is_point:
                search.boards(target, len(names))
            elif tracker is None or tracker.is_searching:
                search.spots(target)

    def detect(
        self, camera: str, search: Search, expectations: Mapping[str, Expectation], is_video: bool = True
    ) -> list[Detection]:
        """Return what a camera's next image shows. Without `is_video`, nothing is followed between images."""
        detections = []
        geometry = search.size, search.view.focal_length
        for key, names in self._groups.items():
            forecasts = self._forecasts(search.view, names, expectations)
            tracker = self._trackers.get((camera, key))
            if tracker is None or tracker.geometry != geometry:  # a CameraInfo may come late, or change
                tracker = self._trackers[camera, key] = TargetTracker(names, *geometry)
            if self.targets[names[0]].is_point:
                for name, spot in self._spots(search, names, tracker, forecasts, is_video).items():
                    detections.append(detection_of(name, spot, search.view))
            else:
                for name, board in self._boards(search, names, tracker, forecasts).items():
                    detections.append(self.named(name, board, search.view, expectations))
        return detections

    def named(
        self, name: str, board: Board, view: View, expectations: Mapping[str, Expectation]
    ) -> Detection:
        """Return a board that is known to be the target `name` as its detection."""
        return detection_of(name, self._oriented(name, board, view, expectations.get(name)), view)

    def _forecasts(
        self, view: View, names: Sequence[str], expectations: Mapping[str, Expectation]
    ) -> dict[str, Forecast] | None:
        """Return those in front of the camera, or None unless all are placed."""
        if not all(name in expectations and expectations[name].is_placed for name in names):
            return None
        poses = np.array([expectations[name].T_camera_target for name in names])
        forecasts = {}
        for name, pose, pixel in zip(names, poses, view.project(poses[:, :3, 3]), strict=True):
            target, position = self.targets[name], pose[:3, 3]
            distance = float(np.linalg.norm(position))
            # Far off the axis, a lens model folds points back into the image.
            widest = 1.8 if view.lens.family.is_fisheye else view.half_angle + 0.45
            if distance < _NEAREST or position[2] < distance * math.cos(widest):
                continue
            has_size = target.is_point and "radius" in target.model_fields_set
            radius = view.focal_length * target.radius / distance if has_size else None
            faces_camera = target.type == "sphere" or bool(pose[:3, 2] @ position < 0)
            forecasts[name] = Forecast(pixel, radius, faces_camera)
        return forecasts

    def _spots(
        self,
        search: Search,
        names: Sequence[str],
        tracker: TargetTracker,
        forecasts: Mapping[str, Forecast] | None,
        is_video: bool,
    ) -> dict[str, Spot]:
        target = self.targets[names[0]]
        if forecasts is not None:
            near = functools.partial(search.spot_near, target) if is_video else None
            return tracker.update(forecasts, functools.partial(search.spots, target), near)
        spots = search.spots(target)
        if len(names) == len(spots) == 1:
            return {names[0]: spots[0]}
        self.unnamed.update(names if spots else ())
        return {}

    def _boards(
        self,
        search: Search,
        names: Sequence[str],
        tracker: TargetTracker,
        forecasts: Mapping[str, Forecast] | None,
    ) -> dict[str, Board]:
        first = self.targets[names[0]]
        boards = search.boards(first, len(names))
        boards = [board for board in boards if board.is_anchored or names[0] in self._originless]
        if len(names) == len(boards) == 1:
            return {names[0]: boards[0]}
        if forecasts is None:
            self.unnamed.update(names if boards else ())
            return {}
        spots = [Spot(b.pixels.mean(axis=0), float(b.pixels.std(axis=0).max()), 0, b.quality) for b in boards]
        by_spot = {id(spot): board for spot, board in zip(spots, boards, strict=True)}
        found = tracker.update(forecasts, lambda: spots)
        return {name: _as(self.targets[name], first, by_spot[id(spot)]) for name, spot in found.items()}

    def _oriented(self, name: str, board: Board, view: View, expectation: Expectation | None) -> Board:
        """Turn a symmetric board the way that agrees with the kinematics, and with the other cameras.

        Its rotation from the predicted one is compared with that of its first sighting, so a wrong `rpy` does
        no harm. A free board is compared with its latest sighting instead.
        """
        if len(board.quarter_turns) == 1:
            return board
        rays = view.unproject(board.pixels)
        usable = np.isfinite(rays).all(axis=1) & (rays[:, 2] > 0.1)
        points = np.column_stack([board.points, np.zeros(len(rays))])[usable]
        if len(points) < 4:
            return board
        plane = rays[usable, :2] / rays[usable, 2:]
        vector = cv2.solvePnP(points, plane, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP)[1]
        R_camera_expected = expectation.T_camera_target[:3, :3] if expectation else np.eye(3)
        R_expected_seen = R_camera_expected.T @ rotation_from_vector(vector.ravel())
        reference = self.orientations.get(name, np.eye(3))
        options = {turns: R_expected_seen @ _QUARTER_TURNS[turns].T for turns in board.quarter_turns}
        turns = max(options, key=lambda turns: float(np.sum(reference * options[turns])))
        if name not in self.orientations or not (expectation and expectation.is_placed):
            self.orientations[name] = options[turns]
        return turned(board, turns)


def detection_of(name: str, found: Spot | Board, view: View) -> Detection:
    """Return what was found in an image, in the pixels of the whole sensor."""
    pixels = view.readout.to_sensor(found.pixel[None] if isinstance(found, Spot) else found.pixels)
    points = np.zeros((len(pixels), 3))
    if isinstance(found, Board):
        points[:, :2] = found.points
    return Detection(
        name, pixels, points, np.atleast_1d(found.sigma) * max(view.readout.binning), found.quality
    )


def _as(target: Target, searched: Target, board: Board) -> Board:
    """Return a board in the frame of `target`, which may be `searched` at another scale, or turned."""
    points = board.points * (target.square_size or 1.0) / (searched.square_size or 1.0)
    return turned(replace(board, points=points), int(target.corners != searched.corners))
