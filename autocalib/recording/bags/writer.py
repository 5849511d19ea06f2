"""Writing a rosbag2 that survives a crash: MCAP in chunks of a second, each synced to disk."""

from __future__ import annotations

import os
import struct
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import CompressionType, Writer

from autocalib.errors import InputError, RunAbortedError
from autocalib.files.yaml_io import write_yaml
from autocalib.recording.bags.bag import open_bag, standard_types
from autocalib.recording.bags.files import METADATA, bag_files
from autocalib.recording.bags.mcap_file import ALIAS_KEY, FORMAT_VERSION, VERSION_KEY, McapFile
from autocalib.recording.bags.rests import REST_TOPIC, REST_TYPE
from autocalib.recording.bags.storage import RawMessage, absolute

MAX_BACKLOG = 1 << 30

_METADATA_VERSION = 5  # Humble's, which every later rosbag2 reads
_LATCHED_TOPICS = ("/robot_description", "/tf_static")


class BagWriter:
    """Takes serialised messages from any thread, and writes them from a thread of its own.

    With `resume`, a further file is added to the bag that `folder` holds.
    """

    def __init__(self, folder: Path, resume: bool = False, flush_period: float = 1.0) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        earlier = bag_files(folder)
        if earlier and not resume:
            raise InputError(
                folder, "already holds a recording", "Choose another folder, or resume that one."
            )
        self._types = standard_types()
        self._topics = dict(open_bag(folder).topics) if earlier else {}
        self._latched = {topic for topic in self._topics if topic.endswith(_LATCHED_TOPICS)}
        self._stored: Counter[str] = Counter()
        self._spans: dict[str, list[int]] = {}
        for path in earlier:
            self._tally(path.name, [(topic, ns, b"") for topic, ns, _ in McapFile(path).read(self._topics)])

        self._channels: dict[str, int] = {}
        self._declared: dict[str, str] = {}
        self._counts: Counter[str] = Counter()
        self._queue: list[RawMessage] = []
        self._backlog = 0
        self._failure: str | None = None
        self._was_raised = False
        self._queue_lock, self._file_lock = threading.Lock(), threading.Lock()
        self._closing = threading.Event()

        # Keep the first file's stem, so that the files sort in order even if the folder was renamed.
        stem = earlier[0].stem.rpartition("_")[0] if earlier else folder.resolve().name.lstrip(".")
        self._name = f"{stem}_{len(earlier)}.mcap"
        self._stream = (folder / self._name).open("xb")
        self._mcap: Any = Writer(self._stream, compression=CompressionType.ZSTD)
        self._mcap.start(profile="ros2", library="autocalib")
        self._thread = threading.Thread(target=self._run, args=(flush_period,), name="bag", daemon=True)
        self._thread.start()

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def counts(self) -> dict[str, int]:
        """How many messages this writer has taken on each topic."""
        with self._queue_lock:
            return dict(self._counts)

    def add_topic(self, topic: str, message_type: str, latched: bool = False, alias: str = "") -> None:
        """Declare a topic by its resolved name; `alias` is the config's name for it."""
        topic = absolute(topic)
        with self._queue_lock:
            self._topics[topic] = message_type
            self._declared.setdefault(topic, alias)
            if latched:
                self._latched.add(topic)

    def write(self, topic: str, data: bytes, received_ns: int) -> None:
        """Queue one CDR message of a declared topic. One that arrives after `close` is dropped."""
        topic = absolute(topic)
        with self._queue_lock:
            if self._closing.is_set():
                return
            if topic not in self._declared:
                raise KeyError(f"{topic} was not declared with add_topic")
            if self._backlog > MAX_BACKLOG:
                raise self._stopped("the disk is too slow for these topics")
            self._raise_failure()
            self._queue.append((topic, received_ns, bytes(data)))
            self._backlog += len(data)
            self._counts[topic] += 1

    def mark_rest(self, label: str, start_ns: int, end_ns: int) -> None:
        """Note that the robot stood still for all that was received between two times."""
        text = label.encode() + b"\0"
        header = b"\0\1\0\0" + struct.pack("<iII", *divmod(start_ns, 10**9), len(text)) + text
        self.add_topic(REST_TOPIC, REST_TYPE)
        self.write(REST_TOPIC, header, end_ns)

    def flush(self) -> None:
        """Return once all that was written is on the disk."""
        self._store()
        self._raise_failure()

    def close(self) -> None:
        """Write the rest, and the index."""
        with self._queue_lock:
            if self._closing.is_set():
                return
            self._closing.set()
        self._thread.join()
        self._store(finish=True)
        with suppress(OSError):  # what a full disk refused is still in the buffer
            self._stream.close()
        if not self._was_raised:
            self._raise_failure()

    def _run(self, period: float) -> None:
        while not self._closing.wait(period):
            self._store()

    def _raise_failure(self) -> None:
        if self._failure:
            self._was_raised = True
            raise self._stopped(self._failure)

    def _stopped(self, cause: str) -> RunAbortedError:
        return RunAbortedError(
            f"{self.folder}: recording stopped ({cause}). What came before is kept: "
            "free some disk space or record less, then solve or resume it."
        )

    def _store(self, finish: bool = False) -> None:
        with self._file_lock:
            with self._queue_lock:
                messages, self._queue, self._backlog = self._queue, [], 0
                declared = dict(self._declared)
            if self._failure or self._stream.closed:
                return
            try:
                for topic, alias in declared.items():
                    if topic not in self._channels:
                        self._channels[topic] = self._register(topic, alias)
                for topic, received, data in messages:
                    self._mcap.add_message(self._channels[topic], received, data, received)
                if finish:
                    self._mcap.finish()
                else:
                    self._mcap.flush()
                self._stream.flush()
                os.fsync(self._stream.fileno())
                self._tally(self._name, messages)
                write_yaml(self.folder / METADATA, {"rosbag2_bagfile_information": self._metadata()})
            except OSError as error:
                self._failure = error.strerror or str(error)

    def _register(self, topic: str, alias: str) -> int:
        kind = self._topics[topic]
        metadata = {
            "offered_qos_profiles": self._qos(topic),
            VERSION_KEY: str(FORMAT_VERSION),
            ALIAS_KEY: alias,
        }
        if kind in self._types.types:
            definition = self._types.generate_msgdef(kind, ros_version=2)[0]
            schema = self._mcap.register_schema(kind, "ros2msg", definition.encode())
            metadata["topic_type_hash"] = self._types.hash_rihs01(kind)
        else:
            schema = self._mcap.register_schema(kind, "", b"")
        return int(self._mcap.register_channel(topic, "cdr", schema, metadata))

    def _qos(self, topic: str) -> str:
        """Return what makes `ros2 bag play` latch a topic; nothing leaves it its default."""
        if topic not in self._latched:
            return ""
        unset = {
            name: {"sec": 0, "nsec": 0} for name in ("deadline", "lifespan", "liveliness_lease_duration")
        }
        # rmw's numbers for keep last, reliable, transient local and automatic.
        profile = {"history": 1, "depth": 100, "reliability": 1, "durability": 1, "liveliness": 1, **unset}
        return yaml.safe_dump([{**profile, "avoid_ros_namespace_conventions": False}])

    def _tally(self, name: str, messages: list[RawMessage]) -> None:
        self._stored.update(topic for topic, _, _ in messages)
        times = [received for _, received, _ in messages]
        if times:
            first, last, count = self._spans.get(name, (times[0], times[0], 0))
            self._spans[name] = [min(first, *times), max(last, *times), count + len(times)]

    def _metadata(self) -> dict[str, Any]:
        def span(first: int, last: int, count: int) -> dict[str, Any]:
            return {
                "starting_time": {"nanoseconds_since_epoch": first},
                "duration": {"nanoseconds": last - first},
                "message_count": count,
            }

        spans = self._spans or {self._name: [0, 0, 0]}
        firsts, lasts, counts = zip(*spans.values(), strict=True)
        topics = [
            {
                "topic_metadata": {
                    "name": topic,
                    "type": kind,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": self._qos(topic),
                },
                "message_count": self._stored[topic],
            }
            for topic, kind in list(self._topics.items())
        ]
        return {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            **span(min(firsts), max(lasts), sum(counts)),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": list(spans),
            "files": [{"path": name, **span(*own)} for name, own in spans.items()],
            "custom_data": {VERSION_KEY: str(FORMAT_VERSION)},
        }
