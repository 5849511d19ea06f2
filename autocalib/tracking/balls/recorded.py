"""A recording as frames for the ball tracker: circles, images or a tracker's points, with joints and IMU."""

from __future__ import annotations

import heapq
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from autocalib.config import Config
from autocalib.errors import InputError, suggest
from autocalib.geometry import GRAVITY, Array
from autocalib.pipeline.reading import read
from autocalib.recording.bags.files import is_bag
from autocalib.recording.images import read_image
from autocalib.recording.model import Recording, Series, Stream, TableKind
from autocalib.recording.photographs import find_photographs, place_in_time
from autocalib.recording.shots import Shot
from autocalib.recording.tables.reader import read_tables, table_paths
from autocalib.result import Result
from autocalib.tracking.balls.poses import JointState, SensorPoses, choose_imu
from autocalib.tracking.balls.watching import SAME_FRAME, Observation
from autocalib.tracking.calibrated import CalibratedRig

_TABLES = {
    "circles": TableKind(sensor_column="camera", has_target=False, columns=("u", "v", "radius")),
    "points": TableKind(sensor_column="tracker", columns=("x", "y", "z")),
    "imu": TableKind(
        sensor_column="imu",
        has_target=False,
        columns=("wx", "wy", "wz", "ax", "ay", "az"),
        optional=("wx", "wy", "wz"),
    ),
}
_SECTIONS = {"circles": "cameras", "points": "trackers", "imu": "imus"}


class RecordedFrames:
    """Reads a bag or a folder. `circles.csv` stands in for the images, unless `prefer_images` is set."""

    def __init__(
        self, source: Result | Config, path: Path, *, head_pose: str = "auto", prefer_images: bool = False
    ) -> None:
        config = source.config if isinstance(source, Result) else source
        self.path = path
        self._recording, self._shots, self._shot_count = _read(path, config)
        self.calibrated = CalibratedRig.of(source, self._recording)
        self.notes = list(self._recording.notes)
        self._check_streams()
        streams = self._recording.streams
        has_circles = any(stream.kind == "circles" for stream in streams)
        self.uses_images = bool(self._shot_count) and (prefer_images or not has_circles)
        self._tabled = self._tabled_observations()
        if not self._tabled and not self.uses_images:
            cure = "Give circles.csv, points.csv, or each camera's images, named by their times."
            raise InputError(path, "has nothing to find balls in", cure)
        imus = {
            s.sensor: own for s, own in streams.items() if s.kind == "imu" and np.isfinite(own.values).all()
        }
        imu = choose_imu(self.calibrated, head_pose, imus, self._recording.positions)
        self.poses = SensorPoses(self.calibrated, imu)
        self._imu = self._checked_imu(imu, imus[imu]) if imu else None
        self.total = len(self._tabled) + (self._shot_count if self.uses_images else 0)

    def pictures(self, frame: list[Observation]) -> dict[str, Array | None]:
        """Return a frame's images by camera, also where circles.csv stands in for them."""
        pictures = {seen.sensor: seen.image for seen in frame}
        if self._shot_count and not self.uses_images:
            for shot in self._shots():
                t = self.calibrated.true_time(shot.camera, shot.stamps[0])
                if any(seen.sensor == shot.camera and abs(seen.t - t) < SAME_FRAME for seen in frame):
                    pictures[shot.camera] = shot.load()
        return pictures

    def __iter__(self) -> Iterator[list[Observation]]:
        """Yield each frame in turn, once `poses` has the IMU's samples up to its time. This works once."""
        fed = 0
        for frame in self._frames():
            if self._imu is not None:
                until = int(np.searchsorted(self._imu.t, max(seen.t for seen in frame), side="right"))
                for index in range(fed, until):
                    self.poses.add_imu(self._imu.t[index], self._imu.values[index])
                fed = max(fed, until)
            yield [replace(seen, joints=self._joints(seen.sensor, seen.t)) for seen in frame]

    def _images(self) -> Iterator[tuple[float, Observation]]:
        """Yield each image with its stamp. One that cannot be decoded is skipped, with a note."""
        for shot in self._shots():
            stamp = shot.stamps[0]
            try:
                image = shot.load()
            except InputError as error:
                self.notes.append(f"Skipped: {error}")
                continue
            yield (
                stamp,
                Observation(sensor=shot.camera, t=self.calibrated.true_time(shot.camera, stamp), image=image),
            )

    def _frames(self) -> Iterator[list[Observation]]:
        images = self._images() if self.uses_images else iter(())
        frame: list[Observation] = []
        opened = -np.inf
        for stamp, seen in heapq.merge(self._tabled, images, key=lambda pair: pair[0]):
            if frame and (abs(stamp - opened) > SAME_FRAME or any(o.sensor == seen.sensor for o in frame)):
                yield frame
                frame = []
            if not frame:
                opened = stamp
            frame.append(seen)
        if frame:
            yield frame

    def _tabled_observations(self) -> list[tuple[float, Observation]]:
        rig, by_sensor = self.calibrated.rig, defaultdict(list)
        for stream, series in self._recording.streams.items():
            is_on_robot = stream.target in rig.mounts and rig.mounts[stream.target].link is not None
            if (stream.kind == "points" and not is_on_robot) or (
                stream.kind == "circles" and not self.uses_images
            ):
                by_sensor[stream.sensor].append(np.column_stack([series.t, series.values]))
        observations = []
        for sensor, parts in by_sensor.items():
            table = np.concatenate(parts)
            table = table[np.argsort(table[:, 0], kind="stable")]
            stamps, firsts = np.unique(table[:, 0], return_index=True)
            for stamp, rows in zip(stamps.tolist(), np.split(table[:, 1:], firsts[1:]), strict=True):
                t = self.calibrated.true_time(sensor, stamp)
                observations.append((stamp, Observation(sensor=sensor, t=t, rows=np.unique(rows, axis=0))))
        return sorted(observations, key=lambda pair: pair[0])

    def _check_streams(self) -> None:
        config = self.calibrated.rig.config
        for stream, series in self._recording.streams.items():
            if stream.kind not in _SECTIONS:
                continue
            known, source = getattr(config, _SECTIONS[stream.kind]), self.path / f"{stream.kind}.csv"
            if stream.sensor not in known and stream.kind == "imu":
                self.notes.append(f"The IMU '{stream.sensor}' is not in the config, and was not used.")
            elif stream.sensor not in known:
                problem = f"'{stream.sensor}' is not among the config's {_SECTIONS[stream.kind]}"
                raise InputError(source, problem, suggest(stream.sensor, known))
            if stream.kind == "circles" and (radius := series.values[:, 2]).min() <= 0:
                problem = (
                    f"'{stream.sensor}' has a radius of {radius.min():g} at t = {series.t[radius.argmin()]}"
                )
                raise InputError(source, problem, "Give radii in pixels, or delete the row.")

    def _checked_imu(self, imu: str, series: Series) -> Series:
        strength = float(np.median(np.linalg.norm(self.poses.in_si(series.values)[:, 3:], axis=1)))
        if not 0.8 < strength / GRAVITY < 1.2:
            problem = f"the IMU '{imu}' reads {strength:.3g} where gravity should give {GRAVITY}"
            raise InputError(self.path, problem, "Record raw readings in m/s², or set its 'accel_scale'.")
        return Series(series.t + self.calibrated.true_time(imu, 0.0), series.values)

    def _joints(self, sensor: str, t: float) -> JointState:
        positions, efforts = self._recording.positions, self._recording.efforts
        if missing := sorted(self.poses.needed_joints(sensor) - positions.keys()):
            problem = f"has no readings of the joint '{missing[0]}', which moves '{sensor}'"
            raise InputError(self.path, problem, "Record the joint states too.")
        return JointState(
            {name: _value_at(series, t, is_angle=True) for name, series in positions.items()},
            {name: _value_at(series, t, is_angle=False) for name, series in efforts.items()},
        )


def _value_at(series: Series, t: float, *, is_angle: bool) -> float:
    after = int(np.searchsorted(series.t, t))
    near = series[max(after - 1, 0) : after + 1]
    return float(np.interp(t, near.t, np.unwrap(near.values) if is_angle else near.values))


def _read(path: Path, config: Config) -> tuple[Recording, Callable[[], Iterator[Shot]], int]:
    """Return the recording, what yields its images, and their number."""
    if not path.exists():
        raise InputError(path, "does not exist", "Check the path.")
    if is_bag(path):
        reading = read(path, config)
        _require_times(reading.recording)
        if reading.images is None:
            return reading.recording, lambda: iter(()), 0
        return reading.recording, reading.images.shots, reading.images.total
    if not path.is_dir():
        raise InputError(path, "is no recording", "Give a bag, or the folder that holds the tables.")
    recording = read_tables(path, _TABLES) if table_paths(path, _TABLES) else Recording(path)
    _require_times(recording)
    shots = sorted(_photographs(recording, config), key=lambda shot: shot.t)
    return recording, partial(iter, shots), len(shots)


def _require_times(recording: Recording) -> None:
    if recording.samples is not None:
        cure = "Give a recording with times: tables need the column 't'."
        raise InputError(recording.source, "holds samples of a robot at rest", cure)


def _photographs(recording: Recording, config: Config) -> Iterator[Shot]:
    has_rows = any(stream.kind != "imu" for stream in recording.streams)
    for camera in config.cameras:
        files = find_photographs(recording.source, config, camera)
        stamped = {label: file for label, file in files.items() if re.fullmatch(r"\d+(\.\d+)?", label)}
        if len(stamped) < len(files) and not stamped and not has_rows:
            cure = "Name each image by its stamp, like 12.040.png."
            raise InputError(next(iter(files.values())), "its name is not a time", cure)
        if not stamped:
            continue
        timed = recording
        if not recording.streams and not recording.positions:
            timed = replace(recording, streams={Stream("images", camera): _guessed_clock(stamped)})
        for t, file in place_in_time(stamped, timed).items():
            yield Shot(camera=camera, t=t, load=partial(read_image, file), source=str(file), stamps=(t, 0))


def _guessed_clock(files: dict[str, Path]) -> Series:
    """Return images' times in s, where no table tells their unit: that which makes a video's rate of them."""
    stamps = np.sort([float(label) for label in files])
    step = float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0
    unit = next((unit for unit in (1, 1e3, 1e6, 1e9) if step / unit <= 0.5), 1e9)
    if step == 1:
        cure = "Name each image by its stamp, like 12.040.png."
        raise InputError(next(iter(files.values())), "its name is a frame's number, not a time", cure)
    return Series(stamps / unit, stamps)
