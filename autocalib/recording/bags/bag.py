"""A bag of any format as topics and messages."""

from __future__ import annotations

import shutil
import struct
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import zstandard

from autocalib.errors import InputError
from autocalib.recording.bags.files import bag_files
from autocalib.recording.bags.mcap_file import MAGIC, MAX_CHUNK, McapFile
from autocalib.recording.bags.storage import RawMessage, Ros1File, SqliteFile, Storage

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def open_bag(path: Path) -> Bag:
    """Open a bag's folder, or one of its files. No file stays open."""
    files = bag_files(path)
    if not files:
        raise InputError(path, "is not a bag", "Give a rosbag2 folder, or an .mcap, .db3 or .bag file.")
    return Bag(path, files)


def standard_types() -> Any:
    """Return a rosbags type store. The messages used here have the same fields in every ROS 2 release."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_JAZZY)


class Bag:
    """The files of one recording. `topics` gives each topic's type, spelled as in ROS 2."""

    def __init__(self, path: Path, files: Sequence[Path]) -> None:
        self.path = path
        self._files: dict[str, Storage] = {}
        self._lost: list[str] = []
        for file in files:
            try:
                self._files[file.name] = self._open(file, file)
            except InputError as error:
                # A crash spoils the file that was being written, and leaves those before it whole.
                if file != files[-1] or not self._files:
                    raise
                self._lost.append(f"{file.name} {error.problem}, and was skipped. {error.cure}")
        channels = [channel for file in self._files.values() for channel in file.channels]
        self.channels = {channel.topic: channel for channel in channels}
        self.topics = {channel.topic: channel.type for channel in channels}
        self.counts: Counter[str] = Counter()
        for channel in channels:
            self.counts[channel.topic] += channel.count

    @property
    def notes(self) -> list[str]:
        """What was found damaged so far."""
        return [f"{name} {file.damage}." for name, file in self._files.items() if file.damage] + self._lost

    def matches(self, name: str | None, types: Collection[str]) -> list[str]:
        """Return the topics of some types that a config's name may mean; without one, all with messages."""
        topics = [topic for topic, kind in self.topics.items() if kind in types]
        if name is None:
            return [topic for topic in topics if self.counts[topic]]
        if named := [topic for topic in topics if self.channels[topic].alias == name]:
            return named
        exact = [topic for topic in topics if topic == "/" + name.lstrip("/")]
        nested = [] if name.startswith("/") else [topic for topic in topics if topic.endswith(f"/{name}")]
        with_messages = [[topic for topic in group if self.counts[topic]] for group in (exact, nested)]
        return with_messages[0] or with_messages[1] or exact or nested[:1]

    def find(self, name: str | None, types: Collection[str]) -> str | None:
        """Return the one topic that `matches` gives, or None."""
        found = self.matches(name, types)
        if len(found) > 1:
            what = f"'{name}'" if name else f"a {self.topics[found[0]].rpartition('/')[2]} topic"
            problem = f"{what} could be {' or '.join(found[:8])}"
            raise InputError(self.path, problem, "Give the topic's full name in the config.")
        return found[0] if found else None

    def raw(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield serialised messages in the order stored."""
        for file in self._files.values():
            for topic, received, data in file.read(topics):
                if topic not in topics:  # a damaged index points at another topic's message
                    continue
                if data[:4] == _ZSTD_MAGIC and self.channels[topic].encoding == "cdr":
                    yield topic, received, self._inflate(topic, data)
                else:
                    yield topic, received, data

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield each message's topic, receive time in ns, and content, which has ROS 2's fields."""
        for topic, received, data in self.raw(topics):
            yield topic, received, self.decode(topic, data)

    def first(self, topic: str) -> Any:
        """Return a topic's first message, or None."""
        return next((message for _, _, message in self.messages([topic])), None)

    def define(self, definitions: Mapping[str, str]) -> None:
        """Add message types, from their .msg texts, that are not known yet."""
        from rosbags.typesys import get_types_from_msg

        types = {}
        for name, text in definitions.items():
            types.update(get_types_from_msg(text, name))
        self.types.register({name: fields for name, fields in types.items() if name not in self.types.types})

    @cached_property
    def types(self) -> Any:
        """The rosbags type store that decodes this bag."""
        return standard_types()

    def decode(self, topic: str, data: bytes) -> Any:
        """Return one message of a topic."""
        from rosbags.serde import SerdeError
        from rosbags.typesys import TypesysError

        channel = self.channels[topic]
        try:
            if channel.type not in self.types.types and channel.definition:
                self.define({channel.type: channel.definition})
            if channel.encoding == "ros1":
                data = self.types.ros1_to_cdr(data, channel.type)
            return self.types.deserialize_cdr(data, channel.type)
        except (SerdeError, TypesysError, AssertionError, LookupError, ValueError, struct.error) as error:
            raise self.damaged(topic) from error

    def damaged(self, topic: str) -> InputError:
        """Return the error for a message that cannot be decoded."""
        problem = f"a message on {topic} is not a valid {self.topics[topic]}"
        return InputError(self.path, problem, "Copy or record the bag again.")

    def _inflate(self, topic: str, data: bytes) -> bytes:
        try:
            if zstandard.frame_content_size(data) > MAX_CHUNK:
                raise self.damaged(topic)
            return zstandard.decompress(data, max_output_size=MAX_CHUNK)
        except zstandard.ZstdError as error:
            raise self.damaged(topic) from error

    def _open(self, path: Path, source: Path) -> Storage:
        """Open a file; `source` is the user's, which it may have been unpacked from."""
        with path.open("rb") as stream:
            start = stream.read(16)
        if start.startswith(_ZSTD_MAGIC) and path.suffix == ".zstd":
            return self._open(self._unpacked(path), source)
        if start.startswith(b"SQLite format 3"):
            return SqliteFile(path, source)
        if start.startswith(b"#ROSBAG"):
            return Ros1File(path)
        if MAGIC.startswith(start[: len(MAGIC)]):  # also a file that was cut off within its first bytes
            return McapFile(path, source)
        cure = "Copy it again; a file from Git LFS needs 'git lfs pull'."
        raise InputError(source, f"is not a bag (it starts {start!r})", cure)

    def _unpacked(self, path: Path) -> Path:
        folder = Path(tempfile.mkdtemp(prefix="autocalib-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        try:
            with path.open("rb") as packed, (folder / path.stem).open("wb") as unpacked:
                zstandard.ZstdDecompressor().copy_stream(packed, unpacked)
        except zstandard.ZstdError as error:
            raise InputError(path, f"cannot be unpacked ({error})", "Copy the bag again.") from error
        return folder / path.stem
