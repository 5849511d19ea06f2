"""Importing robot_calibration's bags of CalibrationData."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from autocalib.config.sensors import names_rectified
from autocalib.errors import InputError
from autocalib.exchange.draft import Draft
from autocalib.exchange.robot_calibration import Setup, place_target
from autocalib.geometry import Array, apply, invert
from autocalib.lenses import Lens
from autocalib.recording.bags.bag import Bag
from autocalib.recording.camera_info import camera_info_from, raw_lens
from autocalib.recording.model import Recording, Series, Stream

_PACKAGE = "robot_calibration_msgs/msg/"
DATA, CAPTURE_CONFIG = f"{_PACKAGE}CalibrationData", f"{_PACKAGE}CaptureConfig"
# For bags that hold no definitions, as Humble's sqlite3 ones.
DEFINITIONS = {
    f"{_PACKAGE}CameraParameter": "string name\nfloat64 value",
    f"{_PACKAGE}ExtendedCameraInfo": "sensor_msgs/CameraInfo camera_info\nCameraParameter[] parameters",
    f"{_PACKAGE}Observation": (
        "string sensor_name\ngeometry_msgs/PointStamped[] features\nExtendedCameraInfo ext_camera_info\n"
        "sensor_msgs/PointCloud2 cloud\nsensor_msgs/Image image"
    ),
    DATA: "sensor_msgs/JointState joint_states\nObservation[] observations",
    CAPTURE_CONFIG: "sensor_msgs/JointState joint_states\nstring[] features",
}


def messages_of(bag: Bag, kind: str) -> list[Any]:
    """Return all messages of one type, robot_calibration's own included."""
    topics = bag.matches(None, [kind])
    if not all(bag.channels[topic].definition for topic in topics):
        bag.define(DEFINITIONS)
    return [message for _, _, message in bag.messages(topics)]


def add_data(draft: Draft, setup: Setup, bag: Bag) -> None:
    """Add the samples as an at-rest recording of pixels and points on planes, and the cameras' lenses."""
    if not setup.models:
        cure = "Give the calibrate.yaml that belongs to it as well."
        raise InputError(bag.path, "does not say which link its sensors are on", cure)
    joints: dict[str, list[tuple[int, float]]] = defaultdict(list)
    blocks: dict[Stream, list[Array]] = defaultdict(list)
    samples = messages_of(bag, DATA)
    for sample, data in enumerate(samples):
        for name, position in zip(data.joint_states.name, data.joint_states.position, strict=False):
            if np.isfinite(position):
                joints[name].append((sample, position))
        paired = set()
        for camera, chain in _pairs(setup, data.observations):
            paired |= {camera.sensor_name, chain.sensor_name}
            name, pixels = _pixels(draft, setup, camera, bag)
            target, points = _points(draft, setup, chain)
            block = np.column_stack([np.full(len(pixels), sample), pixels, points])
            blocks[Stream("pixels", name, target)].append(block[np.isfinite(block).all(axis=1)])
        unpaired = {
            seen.sensor_name: seen
            for seen in data.observations
            if seen.features and seen.sensor_name not in paired
        }
        for plane, on_it in setup.plane_blocks.items():
            for model in on_it.plane_models if unpaired.keys() >= set(on_it.plane_models) else ():
                paired.add(model)
                points = _coordinates(unpaired[model])
                block = np.column_stack([np.full(len(points), sample), points])
                blocks[Stream("points", setup.tracker_name(model), plane)].append(
                    block[np.isfinite(block).all(axis=1)]
                )
        for name in sorted({seen.sensor_name for seen in data.observations} - paired):
            draft.notes.append(
                f"Observations of '{name}' that match no arm's points or plane do not carry over."
            )
    if not blocks:
        problem = f"no sample has a camera's and an arm's view of the same points ({', '.join(setup.models)})"
        raise InputError(bag.path, problem, "Give the calibrate.yaml whose models the bag names.")
    tables = {stream: np.concatenate(own) for stream, own in blocks.items()}
    draft.recording = Recording(
        bag.path,
        tuple(map(str, range(len(samples)))),
        {name: Series(*np.array(rows).T) for name, rows in joints.items()},
        streams={stream: Series(table[:, 0], table[:, 1:]) for stream, table in tables.items()},
    )
    draft.notes += [*bag.notes, "The bag has no efforts, so compliance would rest on the URDF's masses."]


def _pairs(setup: Setup, observations: list[Any]) -> list[tuple[Any, Any]]:
    """A finder appends a camera's and an arm's observation, whose features match by index."""
    usable = setup.models.keys() - (setup.on_planes - setup.compared)
    pairs, waiting = [], [seen for seen in observations if seen.sensor_name in usable and seen.features]
    while len(waiting) > 1:
        camera, chain = sorted(waiting[:2], key=lambda seen: not setup.models[seen.sensor_name].is_camera)
        kinds = [setup.models[seen.sensor_name].is_camera for seen in (camera, chain)]
        is_pair = kinds == [True, False] and len(camera.features) == len(chain.features)
        pairs += [(camera, chain)] * is_pair
        del waiting[: 1 + is_pair]
    return pairs


def _coordinates(observation: Any) -> Array:
    return np.array([[feature.point.x, feature.point.y, feature.point.z] for feature in observation.features])


def _pixels(draft: Draft, setup: Setup, seen: Any, bag: Bag) -> tuple[str, Array]:
    name, message = setup.camera_name(seen.sensor_name), seen.ext_camera_info.camera_info
    camera, info, points = draft.entry("cameras", name), camera_info_from(message), _coordinates(seen)
    camera["frame"] = setup.models[seen.sensor_name].frame
    K_rectified = np.reshape(message.p, (3, 4))[:, :3]
    if K_rectified[0, 0] <= 0:
        problem = f"'{seen.sensor_name}' was recorded without its CameraInfo"
        raise InputError(bag.path, problem, "Capture again with the right camera_info_topic.")
    is_cloud = bool(points[:, 2].any())
    if is_cloud:
        with np.errstate(divide="ignore", invalid="ignore"):
            points = points @ K_rectified.T / points[:, 2:]
        draft.notes.append(f"{name}: the bag's 3D points became rectified pixels; their depth is not used.")
    lens = None if is_cloud or names_rectified(camera.get("topic", "")) else raw_lens(info, info.size)
    if lens is None:
        lens = Lens.from_matrix("pinhole", info.size, K_rectified, {})
    else:
        draft.notes.append(f"{name}: pixels are taken as raw, with K and D; robot_calibration used P alone.")
    camera |= {"model": lens.model, "size": list(info.size), "intrinsics": lens.terms}
    camera |= {"skew": lens.skew} if lens.skew else {}
    return name, points[:, :2]


def _points(draft: Draft, setup: Setup, chain: Any) -> tuple[str, Array]:
    frame, points = chain.features[0].header.frame_id, _coordinates(chain)
    for finder in setup.finders.values():
        if finder.is_checkerboard and finder.frame_id == frame and frame in draft.sections.get("targets", {}):
            return frame, np.round(apply(invert(finder.T_corner_board), points), 12) + 0.0
    # A frame that is not free is, to robot_calibration, the arm's last link.
    name = frame if frame in setup.free_frames else f"{chain.sensor_name}_points"
    draft.entry("targets", name)["type"] = "board"
    place_target(draft, setup, name, chain.sensor_name, np.eye(4))
    return name, points
