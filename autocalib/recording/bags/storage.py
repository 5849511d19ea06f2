"""What the files of a bag have in common, and the sqlite3 and ROS 1 kinds."""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from autocalib.errors import InputError

RawMessage = tuple[str, int, bytes]
"""Topic, receive time in ns, and the serialised message."""


@dataclass(frozen=True)
class Channel:
    """A topic in one file. `alias` is its name in the config that it was recorded with."""

    topic: str
    type: str
    count: int
    encoding: str = "cdr"
    definition: str = ""
    alias: str = ""


class Storage(Protocol):
    """One file of a bag. `damage` says what could not be read, as far as it has been read."""

    channels: list[Channel]
    damage: str

    def read(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of some topics in the order stored."""


def absolute(topic: str) -> str:
    """Return a topic's name with a leading slash, which ROS 1 bags may lack."""
    return "/" + topic.lstrip("/")


class SqliteFile:
    """A rosbag2 .db3 file, whole or not. Errors name `source`, which it may have been unpacked from."""

    def __init__(self, path: Path, source: Path | None = None) -> None:
        self.path, self.source, self.damage = path, source or path, ""
        with self._connect() as database:
            try:
                counts = dict(database.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
            except sqlite3.DatabaseError:
                counts = Counter(key for (key,) in self._rows(database, "SELECT topic_id FROM messages", []))
            rows = database.execute("SELECT id, name, type, serialization_format FROM topics").fetchall()
            definitions = {}
            if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'").fetchone():
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                definitions = dict(self._rows(database, f"{query} WHERE encoding = 'ros2msg'", []))
            self._topics = {key: absolute(name) for key, name, _, _ in rows}
            self.channels = [
                Channel(self._topics[key], str(kind), counts.get(key, 0), encoding, definitions.get(kind, ""))
                for key, _, kind, encoding in rows
            ]

    def read(self, topics: Collection[str]) -> Iterator[RawMessage]:
        keys = [key for key, topic in self._topics.items() if topic in topics]
        marks = ",".join("?" * len(keys))
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks}) ORDER BY id"
        with self._connect() as database:
            for key, received, data in self._rows(database, query, keys):
                yield self._topics[key], int(received), memoryview(data).tobytes()

    def _rows(self, database: sqlite3.Connection, query: str, values: Sequence[int]) -> Iterator[Any]:
        try:
            for row in database.execute(query, values):  # noqa: UP028  `yield from` would close the cursor late
                yield row
        except (sqlite3.DatabaseError, MemoryError):  # a damaged row may claim any size
            self.damage = "was cut off or damaged, and was read up to there"

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        # A killed recorder leaves its last messages in a write-ahead log, which `immutable` would skip.
        has_log = self.path.with_name(f"{self.path.name}-wal").exists()
        uri = f"{self.path.resolve().as_uri()}?{'mode=ro' if has_log else 'immutable=1'}"
        try:
            with closing(sqlite3.connect(uri, uri=True)) as database:
                database.execute("PRAGMA writable_schema = ON")  # opens a file that is shorter than it says
                yield database
        except (
            sqlite3.Error,
            ValueError,
            TypeError,
            AttributeError,
            KeyError,
            OverflowError,
            MemoryError,
        ) as error:
            # A damaged database can give any kind of value in any column.
            cure = "Copy the bag again, or repair it with sqlite3's '.recover'."
            raise InputError(
                self.source, f"is not a readable rosbag2 database ({error!r:.80})", cure
            ) from error


class Ros1File:
    """A ROS 1 .bag file."""

    def __init__(self, path: Path) -> None:
        self.path, self.damage = path, ""
        with self._open() as reader:
            self.channels = [
                Channel(absolute(link.topic), link.msgtype, link.msgcount, "ros1", link.msgdef.data)
                for link in reader.connections
            ]

    def read(self, topics: Collection[str]) -> Iterator[RawMessage]:
        with self._open() as reader:
            names = {link.id: absolute(link.topic) for link in reader.connections}
            wanted = [link for link in reader.connections if names[link.id] in topics]
            for link, received, data in reader.messages(wanted) if wanted else ():
                yield names[link.id], received, data

    @contextmanager
    def _open(self) -> Iterator[Any]:
        from rosbags.rosbag1 import Reader

        try:
            with Reader(self.path) as reader:
                yield reader
        except Exception as error:  # on damaged bytes rosbags lets asserts and decompressors' errors through
            cure = "Copy the bag again, or repair it with 'rosbag reindex'."
            raise InputError(self.path, f"is not a readable ROS 1 bag ({error!s:.80})", cure) from error
