"""The images in a bag."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from autocalib.recording.bags.reader import BagReader
from autocalib.recording.bags.topics import image_topic
from autocalib.recording.images import decode_image
from autocalib.recording.model import Series, Stream
from autocalib.recording.shots import Seen, Shot, first_readable


class BagImages:
    """The images of some cameras. Of a stop-and-go run, only those taken at rest count."""

    def __init__(self, reader: BagReader, cameras: Sequence[str]) -> None:
        self._reader, bag = reader, reader.bag
        topics = {camera: image_topic(bag, reader.config, camera) for camera in cameras}
        self._camera_of = {topic: camera for camera, topic in topics.items() if topic and bag.counts[topic]}
        self._looked_at: dict[str, list[Shot]] = defaultdict(list)
        self.cameras: Sequence[str] = list(self._camera_of.values())
        self.total = sum(bag.counts[topic] for topic in self._camera_of)

    def shots(self) -> Iterator[Shot]:
        return self._shots(self._camera_of)

    def size_of(self, camera: str) -> tuple[int, int] | None:
        own = {topic: name for topic, name in self._camera_of.items() if name == camera}
        kept: list[Shot] = []
        size = first_readable(self._shots(own), kept)
        self._looked_at[camera] = kept
        return size

    def streams(self, seen: Sequence[Seen]) -> tuple[dict[Stream, Series], list[str]]:
        images = defaultdict(list)
        for image in seen:
            images[image.camera].append((*image.stamps, image.detections))
        return self._reader.pixels(images), self._reader.notes

    def _shots(self, camera_of: Mapping[str, str]) -> Iterator[Shot]:
        reader, counts = self._reader, Counter[str]()
        for topic, received, data in reader.bag.raw(camera_of):
            during = [i for i, rest in enumerate(reader.rests) if rest.start <= received / 1e9 <= rest.end]
            if reader.rests and not during:
                continue
            camera = camera_of[topic]
            counts[camera] += 1
            if counts[camera] <= len(self._looked_at[camera]):
                yield self._looked_at[camera][counts[camera] - 1]
                continue
            message = reader.bag.decode(topic, data)
            stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
            yield Shot(
                camera=camera,
                t=during[0] if reader.rests else stamp + reader.config.cameras[camera].time_offset,
                load=partial(decode_image, message, topic),
                source=topic,
                info=reader.info_messages.get(camera),
                stamps=(stamp, received),
            )
