"""Odometry on a recording: from its tracks.csv, or from its images."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from autocalib.config import Config
from autocalib.detection.features import SAME_FRAME, Tracks, track_shots
from autocalib.errors import InputError, suggest
from autocalib.geometry import Array
from autocalib.measurements.imu.accelerometer import accelerometer_fault
from autocalib.pipeline.free_rig import has_gyro
from autocalib.pipeline.reading import Reading, read
from autocalib.recording.model import Series, Stream
from autocalib.result import Result
from autocalib.tracking.calibrated import CalibratedRig
from autocalib.tracking.odometry.odometer import Odometer, Pose
from autocalib.tracking.odometry.sensors import Sensors


class RecordedOdometry:
    """Reads a bag or a folder. Iterating gives a pose for each frame, and adds to `notes`."""

    def __init__(
        self, source: Result | Config, recording: Path | Reading, cameras: Sequence[str] = ()
    ) -> None:
        config = source.config if isinstance(source, Result) else source
        self._reading = recording if isinstance(recording, Reading) else read(recording, config)
        own = self._reading.recording
        self.sensors = sensors = Sensors(CalibratedRig.of(source, own), cameras)
        self.notes = [*own.notes, *sensors.notes]
        if own.samples is not None or not has_gyro(own.streams.get(Stream("imu", sensors.imu))):
            others = [stream.sensor for stream in own.streams if stream.kind == "imu"]
            cure = suggest(sensors.imu, others) if others else "Record it with the images."
            raise InputError(own.source, f"has no timed readings of the IMU '{sensors.imu}'", cure)
        self._imu = own.streams[Stream("imu", sensors.imu)]
        if fault := accelerometer_fault(sensors.calibrated.rig, sensors.imu, self._imu.values[:, 3:]):
            raise InputError(own.source, fault.problem.rstrip("."), fault.cure)
        self._tracks = {
            name: own.streams[s] for name in sensors.cameras if (s := Stream("tracks", name)) in own.streams
        }
        if not self._tracks and not (self._reading.images and self._reading.images.total):
            cure = "Give tracks.csv, or each camera's images, named by their times."
            raise InputError(own.source, f"has no tracks or images of {', '.join(sensors.cameras)}", cure)

    def poses(self, progress: Callable[[str, float], None] | None = None) -> Iterator[Pose]:
        calibrated, odometer = self.sensors.calibrated, Odometer(self.sensors)
        imu_times = self._imu.t + calibrated.value(f"{self.sensors.imu}.time_offset")
        fed = frames = placed = 0
        for t, tracks in self._tabled_frames() if self._tracks else self._image_frames():
            until = int(np.searchsorted(imu_times, t)) + 1
            if until > fed:
                odometer.add_readings(imu_times[fed:until], self._imu.values[fed:until])
                fed = until
            frames += 1
            if pose := odometer.step(t, tracks):
                placed += 1
                yield pose
            if progress:
                progress("Following the path", min(fed / len(imu_times), 1))
        if not placed:
            problem = f"the IMU '{self.sensors.imu}' has no readings at the images' times"
            raise InputError(self._reading.recording.source, problem, "Stamp all sensors by one clock.")
        if placed < frames:
            self.notes.append(
                f"{frames - placed} of {frames} frames have no readings of the IMU, and no row."
            )

    def _tabled_frames(self) -> Iterator[tuple[float, Tracks]]:
        images = sorted(
            (self.sensors.calibrated.true_time(camera, stamp), camera, stamp)
            for camera, series in self._tracks.items()
            for stamp in np.unique(series.t).tolist()
        )
        opened, frame = -np.inf, Tracks()
        for t, camera, stamp in images:
            if t - opened > SAME_FRAME or camera in frame:
                if frame:
                    yield opened, frame
                opened, frame = t, Tracks()
            rows = _at(self._tracks[camera], stamp)
            frame[camera] = rows[:, 2], rows[:, :2]
        yield opened, frame

    def _image_frames(self) -> Iterator[tuple[float, Tracks]]:
        assert self._reading.images is not None
        shots = (shot for shot in self._reading.images.shots() if shot.camera in self.sensors.cameras)
        for stamps, tracks in track_shots(self.sensors.lenses, shots, self.notes):
            camera = next(name for name in self.sensors.cameras if name in stamps)
            yield self.sensors.calibrated.true_time(camera, stamps[camera]), tracks


def _at(series: Series, stamp: float) -> Array:
    return series.values[np.searchsorted(series.t, stamp) : np.searchsorted(series.t, stamp, "right")]
