"""Reading a bag into a recording."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.geometry import Array, transform_from_xyz_xyzw
from autocalib.recording.bags.bag import Bag, open_bag
from autocalib.recording.bags.batches import UNMATCHED, Columns, decode_batch
from autocalib.recording.bags.lasers import laser_motions
from autocalib.recording.bags.rests import average, read_rests
from autocalib.recording.bags.topics import Topics, choose_topics, image_topic
from autocalib.recording.camera_info import camera_info_from, has_focal_length
from autocalib.recording.detections import Detection, decode
from autocalib.recording.model import Recording, Series, Stream
from autocalib.recording.publishers import alternates, rival_readings
from autocalib.recording.shots import pixel_streams

__all__ = ["BagReader", "camera_info_from", "static_transforms_from"]

DetectedImage = tuple[float, int, Sequence[Detection]]
"""One image: its stamp in s, its receive time in ns, and what was seen in it."""

_BATCH = 8192  # messages
_CLOCK_JUMP = 1.0  # s: messages overtake each other by less


class BagReader:
    """One pass over the topics that a config means. `info_messages` holds each camera's CameraInfo."""

    def __init__(self, path: Path, config: Config) -> None:
        self.bag, self.config = open_bag(path), config
        self.rests = read_rests(self.bag)
        self._topics = choose_topics(self.bag, config)
        self._scan = _Scan(self.bag, self._topics, by_reception=bool(self.rests))
        infos = {camera: self._scan.kept[topic] for camera, topic in self._topics.camera_info.items()}
        self.info_messages = {camera: self._chosen_info(camera, own) for camera, own in infos.items() if own}

    def _chosen_info(self, camera: str, messages: Sequence[Any]) -> Any:
        """Return the first CameraInfo, or the last if the driver began with a placeholder."""
        first, last = camera_info_from(messages[0]), camera_info_from(messages[-1])
        if not has_focal_length(first.K, first.size):
            return messages[-1]
        pairs = ((first.K, last.K), (first.D, last.D), (first.size, last.size))
        if not all(np.array_equal(before, after, equal_nan=True) for before, after in pairs):
            self._scan.notes.append(
                f"{camera}: CameraInfo changes during the recording; the first one counts."
            )
        return messages[0]

    @property
    def notes(self) -> list[str]:
        """What was skipped or repaired so far."""
        return [*self.bag.notes, *dict.fromkeys(self._scan.notes)]

    def recording(self) -> Recording:
        """Return all that the bag holds but its images."""
        scan, topics = self._scan, self._topics
        positions = scan.joints(topics.joints, "position")
        # Averaging over rests would hide that readings alternate.
        contested = [name for name, own in positions.items() if alternates(own.t, own.values)]
        positions = {name: own for name, own in positions.items() if name not in contested}
        efforts = scan.joints(topics.joints, "effort") | scan.joints(topics.efforts, "effort")
        streams = {}
        for (sensor, target), topic in topics.sensors.items():
            streams.update(self._by_rest(scan.sensor(topic, sensor, target, self.config)))
        streams |= self.pixels({camera: scan.frames[topic] for camera, topic in topics.detections.items()})
        if self.rests:
            positions = {name: average("position", series, self.rests) for name, series in positions.items()}
            efforts = {name: average("effort", series, self.rests) for name, series in efforts.items()}
        else:
            streams |= laser_motions(self.bag, self.config)
        descriptions = scan.kept[topics.description] if topics.description else []
        static = (message for topic in topics.static_transforms for message in scan.kept[topic])
        return Recording(
            source=self.bag.path,
            samples=tuple(rest.label for rest in self.rests) if self.rests else None,
            positions={name: series for name, series in positions.items() if len(series)},
            efforts={name: series for name, series in efforts.items() if len(series)},
            streams=streams,
            camera_info={
                camera: camera_info_from(info, self._image_topic(camera))
                for camera, info in self.info_messages.items()
            },
            robot_description=descriptions[0].data if descriptions else None,
            static_transforms=static_transforms_from(static),
            notes=tuple(self.notes),
            contested=tuple(contested),
        )

    def pixels(self, images: Mapping[str, Sequence[DetectedImage]]) -> dict[Stream, Series]:
        """Return the streams for each camera's detections, whether recorded or found in the bag's images."""
        streams = {}
        for camera, own in images.items():
            streams.update(self._scan.pixels(self._topics.detections.get(camera, camera), camera, own))
        return self._by_rest(streams)

    def _image_topic(self, camera: str) -> str:
        if camera in self._topics.detections:
            return ""
        try:
            return image_topic(self.bag, self.config, camera) or ""
        except InputError:
            return ""  # whoever reads the images reports this

    def _by_rest(self, streams: dict[Stream, Series]) -> dict[Stream, Series]:
        if self.rests:
            streams = {stream: average(stream.kind, series, self.rests) for stream, series in streams.items()}
        return {stream: series for stream, series in streams.items() if len(series)}


def static_transforms_from(messages: Iterable[Any]) -> dict[str, tuple[str, Array]]:
    """Return each child frame's parent and T_parent_child from TFMessages. As in tf2, the last one wins."""
    transforms = {}
    for stamped in (stamped for message in messages for stamped in message.transforms):
        t, q = stamped.transform.translation, stamped.transform.rotation
        pose = np.array([t.x, t.y, t.z, q.x, q.y, q.z, q.w])
        if np.all(np.abs(pose) < 1e9) and np.linalg.norm(pose[3:]) > 1e-6:
            parent = stamped.header.frame_id.lstrip("/")
            transforms[stamped.child_frame_id.lstrip("/")] = parent, transform_from_xyz_xyzw(pose)
    return transforms


class _Scan:
    """One pass over a bag, and its messages as series timed by their stamps or by their reception."""

    def __init__(self, bag: Bag, topics: Topics, by_reception: bool) -> None:
        self.notes: list[str] = []
        self.frames: dict[str, list[DetectedImage]] = {topic: [] for topic in topics.detections.values()}
        first_only = {*topics.camera_info.values(), *filter(None, [topics.description])}
        self.kept: dict[str, list[Any]] = {topic: [] for topic in (*first_only, *topics.static_transforms)}
        self._bag, self._by_reception = bag, by_reception
        self._batches: dict[str, list[Columns]] = defaultdict(list)
        numeric = (*topics.joints, *topics.efforts, *topics.sensors.values())
        waiting: dict[str, list[tuple[int, bytes]]] = {topic: [] for topic in numeric}
        latest: dict[str, bytes] = {}
        for topic, received, data in bag.raw({*waiting, *self.frames, *self.kept}):
            if (batch := waiting.get(topic)) is not None:
                batch.append((received, data))
                if len(batch) == _BATCH:
                    self._decode(topic, batch)
            elif topic in self.frames:
                cloud = bag.decode(topic, data)
                stamp = cloud.header.stamp.sec + cloud.header.stamp.nanosec / 1e9
                self.frames[topic].append((stamp, received, decode(cloud)))
            elif topic not in first_only or not self.kept[topic]:
                self.kept[topic].append(bag.decode(topic, data))
            else:
                latest[topic] = data
        for topic, data in latest.items():
            self.kept[topic].append(bag.decode(topic, data))
        for topic, batch in waiting.items():
            if batch:
                self._decode(topic, batch)
            if not self._batches[topic]:
                self.notes.append(f"{topic} has no messages.")
            if nans := sum(columns.nans for columns in self._batches[topic]):
                self.notes.append(f"{topic}: NaN or incomplete values in {nans} messages were skipped.")

    def joints(self, topics: Sequence[str], part: str) -> dict[str, Series]:
        """Return each joint's "position" or "effort", merged over topics."""
        pieces = defaultdict(list)
        for topic in dict.fromkeys(topics):
            t = self._times(topic)
            columns = {name: self._column(topic, (part, name)) for name in self._names(topic, part)}
            if part == "position" and columns:
                self._add_unmatched(topic, columns)
                self._drop_rival(topic, t, columns)
            for name, values in columns.items():
                series = self._series(topic, t, values, np.isfinite(values))
                if len(series):
                    pieces[name].append(series)
        return {name: _merge(own) for name, own in pieces.items()}

    def _add_unmatched(self, topic: str, positions: dict[str, Array]) -> None:
        """Where a driver never sends as many positions as names, pair them from the start."""
        count = sum(columns.unmatched for columns in self._batches[topic])
        if not count:
            return
        names = [name for name in self._names(topic, UNMATCHED) if np.isnan(positions[name]).all()]
        positions |= {name: self._column(topic, (UNMATCHED, name)) for name in names}
        paired = [name for name in names if np.isfinite(positions[name]).any()]
        outcome = f"they were paired from the start, up to '{paired[-1]}'" if paired else "they were skipped"
        self.notes.append(f"{topic}: {count} messages have not as many positions as names; {outcome}.")

    def _drop_rival(self, topic: str, t: Array, positions: dict[str, Array]) -> None:
        is_stray, note = rival_readings(t, np.column_stack(list(positions.values())), list(positions))
        if note:
            self.notes.append(f"{topic}: {note}")
            for values, own in zip(positions.values(), is_stray.T, strict=True):
                values[own] = np.nan

    def sensor(self, topic: str, sensor: str, target: str, config: Config) -> dict[Stream, Series]:
        """Return the stream of an IMU, or of a tracker and one target."""
        if not self._batches[topic]:
            return {}
        kind = next(iter(self._batches[topic][0].values))[0]
        values = np.concatenate([columns.values[kind, ""] for columns in self._batches[topic]])
        if kind == "poses" and target in config.targets and config.targets[target].is_point:
            kind, values = "points", values[:, :3]
        measured = np.isfinite(values).any(axis=0) | (np.arange(values.shape[1]) >= 3 * (kind == "imu"))
        series = self._series(topic, self._times(topic), values, np.isfinite(values[:, measured]).all(axis=1))
        return {Stream(kind, sensor, target): series if self._by_reception else _merge([series])}

    def pixels(self, topic: str, camera: str, frames: Sequence[DetectedImage]) -> dict[Stream, Series]:
        """Return a camera's stream for each target that it saw."""
        t = np.array([received / 1e9 if self._by_reception else stamp for stamp, received, _ in frames])
        self._check_stamps(topic, t)
        usable = self._series(topic, t, np.arange(len(frames)), np.ones(len(frames), bool))
        usable = usable if self._by_reception else _merge([usable])
        images = zip(usable.t, usable.values, strict=True)
        return pixel_streams((camera, when, frames[index][2]) for when, index in images)

    def _decode(self, topic: str, batch: list[tuple[int, bytes]]) -> None:
        received, messages = zip(*batch, strict=True)
        channel = self._bag.channels[topic]
        try:
            columns = decode_batch(messages, channel.type, channel.encoding)
        except ValueError as error:
            raise self._bag.damaged(topic) from error
        if self._by_reception:
            columns.stamps = np.array([ns / 1e9 for ns in received])
        self._batches[topic].append(columns)
        batch.clear()

    def _names(self, topic: str, part: str) -> list[str]:
        keys = (key for columns in self._batches[topic] for key in columns.values)
        return list(dict.fromkeys(name for own, name in keys if own == part))

    def _column(self, topic: str, key: tuple[str, str]) -> Array:
        return np.concatenate(
            [
                c.values[key] if key in c.values else np.full(len(c.stamps), np.nan)
                for c in self._batches[topic]
            ]
        )

    def _times(self, topic: str) -> Array:
        t = np.concatenate([np.zeros(0), *(columns.stamps for columns in self._batches[topic])])
        self._check_stamps(topic, t)
        return t

    def _check_stamps(self, topic: str, t: Array) -> None:
        if len(t) > 1 and not self._by_reception and np.ptp(t) == 0:
            problem = f"all {len(t)} messages on {topic} have the stamp {t[0]:.10g}"
            cure = "Make their publisher stamp them, or record with 'motion: {mode: stop_and_go}'."
            raise InputError(self._bag.path, problem, cure)

    def _series(self, topic: str, t: Array, values: Array, usable: Array) -> Series:
        """Return the usable rows in order of time."""
        unstamped = usable & (t == 0)
        if unstamped.sum() > 1:  # a simulator's first message has that stamp by right
            self.notes.append(f"{topic}: messages with a zero stamp were skipped.")
            usable = usable & ~unstamped
        elif unstamped.any() and t[t > 0].min(initial=np.inf) > _CLOCK_JUMP:
            usable = usable & ~unstamped
        series = Series(t, values) if usable.all() else Series(t[usable], values[usable])
        if np.all(np.diff(series.t) >= 0):
            return series
        replayed = _replayed(series.t)
        if replayed.any():
            self.notes.append(f"{topic}: the clock jumped back; what repeats an earlier time was skipped.")
        series = series[~replayed]
        return series[np.argsort(series.t, kind="stable")]


def _replayed(t: Array) -> Array:
    """Mark the rows that follow a lasting jump back of the clock, until it has passed where it was."""
    replayed = np.zeros(len(t), bool)
    for jump in np.flatnonzero(np.diff(t) < -_CLOCK_JUMP) + 1:
        before, after = t[max(jump - 5, 0) : jump], t[jump : jump + 5]
        if np.median(after) < np.median(before) - _CLOCK_JUMP:  # not just one wild stamp
            replayed[jump:] |= t[jump:] <= t[jump - 1] + _CLOCK_JUMP
    return replayed


def _merge(pieces: Sequence[Series]) -> Series:
    """Join sorted series into one whose times rise strictly."""
    if len(pieces) == 1 and np.all(np.diff(pieces[0].t) > 0):
        return pieces[0]
    t, first = np.unique(np.concatenate([piece.t for piece in pieces]), return_index=True)
    return Series(t, np.concatenate([piece.values for piece in pieces])[first])
