"""Reading MCAP front to back, so that a file which a crash cut off is readable up to the cut.

The `mcap` package's indexed reader refuses such a file. Its streaming one takes 5.5 times as long as this
(0.45 against 0.08 s for 100,000 joint states), since it builds an object for every field.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import lz4.frame
import zstandard

from autocalib.errors import InputError
from autocalib.recording.bags.storage import Channel, RawMessage, absolute

MAGIC = b"\x89MCAP0\r\n"
FORMAT_VERSION = 1
VERSION_KEY, ALIAS_KEY = "autocalib_version", "autocalib_alias"
MAX_CHUNK = 1 << 30

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS, _DATA_END = 2, 3, 4, 5, 6, 11, 15
_RECORD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")
_CHUNK_HEAD = struct.Struct("<16xQI")
_TAIL = struct.Struct("<B8xQ12x8s")
_COUNTS_AT = 42  # in a statistics record


class McapFile:
    """An .mcap file, whole or not. Errors name `source`, which it may have been unpacked from."""

    def __init__(self, path: Path, source: Path | None = None) -> None:
        self.path, self.source, self.damage = path, source or path, ""
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, Channel] = {}
        counts = self._read_summary()
        if not counts or not counts.keys() <= self._channels.keys():
            counts = Counter(key for key, _, _ in self._messages())
        self.channels = [replace(own, count=counts.get(key, 0)) for key, own in self._channels.items()]

    def read(self, topics: Collection[str]) -> Iterator[RawMessage]:
        wanted = {key: channel.topic for key, channel in self._channels.items() if channel.topic in topics}
        for key, received, data in self._messages() if wanted else ():
            if key in wanted:
                yield wanted[key], received, data

    def _read_summary(self) -> dict[int, int]:
        """Learn the channels from the file's end, and return their message counts; nothing without them."""
        counts: dict[int, int] = {}
        with self.path.open("rb") as stream:
            size = stream.seek(0, io.SEEK_END)
            stream.seek(max(size - _TAIL.size, 0))
            opcode, start, magic = _TAIL.unpack(stream.read().rjust(_TAIL.size))
            if (opcode, magic) != (_FOOTER, MAGIC) or not 0 < start < size:
                return {}
            stream.seek(start)
            try:
                for opcode, body, _ in _records(stream, size):
                    self._define(opcode, body)
                    if opcode == _STATISTICS:
                        counts = dict(struct.iter_unpack("<HQ", _blob(body, _COUNTS_AT)[0]))
            except (struct.error, ValueError):
                return {}
        return counts

    def _messages(self) -> Iterator[tuple[int, int, bytes]]:
        with self.path.open("rb") as stream:
            size = stream.seek(0, io.SEEK_END)
            stream.seek(len(MAGIC))
            for opcode, body, is_whole in _records(stream, size):
                if opcode in (_DATA_END, _FOOTER):
                    return
                try:
                    if opcode == _CHUNK:
                        yield from self._unpack(_decompress(body, is_whole))
                    elif is_whole:
                        yield from self._unpack(_RECORD.pack(opcode, len(body)) + body)
                except (struct.error, ValueError, RuntimeError, zstandard.ZstdError) as error:
                    if is_whole:
                        self.damage = f"has a damaged part that was skipped ({error})"
        self.damage = self.damage or "was cut off, and was read up to the cut"

    def _unpack(self, records: bytes) -> Iterator[tuple[int, int, bytes]]:
        position, size = 0, len(records)
        while position + _RECORD.size <= size:
            opcode, length = _RECORD.unpack_from(records, position)
            start = position + _RECORD.size
            position = start + length
            if position > size:
                return
            if opcode == _MESSAGE:
                key, received = _MESSAGE_HEAD.unpack_from(records, start)
                yield key, received, records[start + _MESSAGE_HEAD.size : position]
            else:
                self._define(opcode, records[start:position])

    def _define(self, opcode: int, body: bytes) -> None:
        if opcode == _SCHEMA:
            name, at = _text(body, 2)
            encoding, at = _text(body, at)
            definition = _text(body, at)[0] if encoding in ("ros2msg", "ros1msg") else ""
            if name.count("/") == 1:
                name = name.replace("/", "/msg/")
            self._schemas[struct.unpack_from("<H", body)[0]] = name, definition
        elif opcode == _CHANNEL:
            key, schema = struct.unpack_from("<HH", body)
            topic, at = _text(body, 4)
            encoding, at = _text(body, at)
            metadata = _mapping(_blob(body, at)[0])
            if int(metadata.get(VERSION_KEY, 0)) > FORMAT_VERSION:
                problem = f"was recorded in format {metadata[VERSION_KEY]}, which is newer than this program"
                raise InputError(self.source, problem, "Update autocalib.")
            kind, definition = self._schemas.get(schema, ("", ""))
            alias = metadata.get(ALIAS_KEY, "")
            self._channels[key] = Channel(absolute(topic), kind, 0, encoding, definition, alias)


def _records(stream: BinaryIO, size: int) -> Iterator[tuple[int, bytes, bool]]:
    """Yield each record's opcode, its body, and whether all of the body is there."""
    while len(head := stream.read(_RECORD.size)) == _RECORD.size:
        opcode, length = _RECORD.unpack(head)
        if opcode == 0:  # the zeros that a power cut leaves
            return
        body = stream.read(min(length, size - stream.tell(), MAX_CHUNK))
        yield opcode, body, len(body) == length
        if len(body) < length:
            return


def _decompress(chunk: bytes, is_whole: bool) -> bytes:
    size, checksum = _CHUNK_HEAD.unpack_from(chunk)
    if size > MAX_CHUNK:
        raise ValueError(f"a chunk is larger than {MAX_CHUNK >> 30} GiB")
    compression, at = _text(chunk, _CHUNK_HEAD.size)
    records = chunk[at + 8 :]
    if compression == "zstd":
        records = zstandard.ZstdDecompressor().stream_reader(records, read_across_frames=True).read(size)
    elif compression == "lz4":
        records = lz4.frame.LZ4FrameDecompressor().decompress(records, max_length=size)
    elif compression:
        raise ValueError(f"unknown compression {compression[:20]!r}")
    if is_whole and checksum and zlib.crc32(records) != checksum:
        raise ValueError("a checksum does not match")
    return records


def _blob(data: bytes, at: int) -> tuple[bytes, int]:
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    return data[at + 4 : end], end


def _text(data: bytes, at: int) -> tuple[str, int]:
    blob, end = _blob(data, at)
    return blob.decode(), end


def _mapping(data: bytes) -> dict[str, str]:
    mapping, at = {}, 0
    while at < len(data):
        key, at = _text(data, at)
        mapping[key], at = _text(data, at)
    return mapping
