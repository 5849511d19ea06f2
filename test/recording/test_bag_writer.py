import subprocess
import sys
import threading

import bag_making as m
import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from numpy.testing import assert_allclose
from rosbags.highlevel import AnyReader

from autocalib.config import parse_config
from autocalib.errors import InputError, RunAbortedError
from autocalib.pipeline.reading import read_recording
from autocalib.recording.bags import writer
from autocalib.recording.bags.batches import JOINT_STATE
from autocalib.recording.bags.rests import rest_labels
from autocalib.recording.bags.writer import BagWriter
from autocalib.recording.model import Stream

CONFIG = parse_config({"version": 1})
NEVER = 1e6


def put(bag, topic, t, message):
    bag.add_topic(topic, message.__msgtype__)
    bag.write(topic, m.cdr(message), m.ns(t))


def put_joints(bag, times):
    for t in times:
        put(bag, "/joint_states", t, m.joint_state(t, ["a"], [t]))


def values(path):
    positions = read_recording(path, CONFIG).positions
    return list(positions["a"].values) if positions else []


def test_other_readers_take_a_resumed_bag(tmp_path):
    with BagWriter(tmp_path) as bag:
        bag.add_topic("/robot_description", "std_msgs/msg/String", latched=True)
        put(bag, "/robot_description", 0, m.make("std_msgs/String", data="<robot/>"))
        put_joints(bag, range(3))
        assert bag.counts == {"/robot_description": 1, "/joint_states": 3}
    with pytest.raises(InputError, match="already holds a recording"):
        BagWriter(tmp_path)
    with BagWriter(tmp_path, resume=True) as bag:
        put_joints(bag, range(3, 5))

    assert values(tmp_path) == [0, 1, 2, 3, 4]
    with AnyReader([tmp_path], default_typestore=m.TYPES) as oracle:
        links = {link.topic: link for link in oracle.connections}
        assert (oracle.message_count, oracle.start_time, links["/joint_states"].msgcount) == (6, m.ns(0), 5)
        assert links["/robot_description"].ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"
        messages = oracle.messages([links["/joint_states"]])
        assert [oracle.deserialize(data, JOINT_STATE).position[0] for _, _, data in messages] == [
            0,
            1,
            2,
            3,
            4,
        ]
    with min(tmp_path.glob("*.mcap")).open("rb") as stream:
        schemas = [schema for schema, _, _ in make_reader(stream, validate_crcs=True).iter_messages()]
    assert b"float64[] position" in schemas[-1].data


def test_messages_from_many_threads_all_arrive(tmp_path):
    with BagWriter(tmp_path, flush_period=0.002) as bag:
        threads = [threading.Thread(target=put_joints, args=(bag, range(n, 800, 4))) for n in range(4)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    with AnyReader([tmp_path], default_typestore=m.TYPES) as oracle:
        assert sorted(received for _, received, _ in oracle.messages()) == [m.ns(t) for t in range(800)]


def test_a_killed_recorder_leaves_what_its_thread_flushed_and_can_resume(tmp_path):
    script = f"""
import os, pathlib, signal, time
from autocalib.recording.bags.writer import BagWriter
folder = pathlib.Path({str(tmp_path)!r})
bag = BagWriter(folder, flush_period=0.01)
bag.add_topic("/joint_states", {JOINT_STATE!r})
bag.write("/joint_states", {m.cdr(m.joint_state(0, ["a"], [0]))!r}, 5)
while "message_count: 1" not in "".join(path.read_text() for path in folder.glob("*.yaml")):
    time.sleep(0.01)
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -9
    assert values(tmp_path) == [0]
    assert "cut off" in read_recording(tmp_path, CONFIG).notes[0]
    with BagWriter(tmp_path, resume=True) as bag:
        put_joints(bag, [1])
    assert values(tmp_path) == [0, 1]


@pytest.mark.parametrize("compression", [*CompressionType, None])
def test_a_file_cut_anywhere_keeps_all_that_was_flushed(tmp_path, compression):
    path, flushed = tmp_path / "cut.mcap", {0: 0}
    with path.open("wb") as stream:
        mcap = Writer(stream, compression=compression or CompressionType.NONE, use_chunking=bool(compression))
        mcap.start("ros2")
        channel = mcap.register_channel("/joint_states", "cdr", mcap.register_schema(JOINT_STATE, "", b""))
        for t in range(12):
            mcap.add_message(channel, t, m.cdr(m.joint_state(t, ["a"], [t])), t)
            if t % 4 == 3:
                mcap.flush()
                flushed[stream.tell()] = t + 1
        mcap.finish()
    whole = path.read_bytes()
    for size in [*range(0, len(whole), 17), *flushed]:
        path.write_bytes(whole[:size])
        kept = values(path)
        assert kept == list(range(len(kept)))
        assert len(kept) >= max(count for end, count in flushed.items() if end <= size)
    path.write_bytes(whole[: max(flushed)] + bytes(4096))
    assert len(values(path)) == 12


def test_a_full_disk_aborts_the_run_and_keeps_the_start(tmp_path):
    script = f"""
import os, pathlib, resource, signal
from autocalib.errors import RunAbortedError
from autocalib.recording.bags.writer import BagWriter
with BagWriter(pathlib.Path({str(tmp_path)!r}), flush_period={NEVER}) as bag:
    bag.add_topic("/joint_states", {JOINT_STATE!r})
    bag.add_topic("/noise", "other/msg/Noise")
    bag.write("/joint_states", {m.cdr(m.joint_state(0, ["a"], [0]))!r}, 5)
    bag.flush()
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    bag.write("/noise", os.urandom(50_000), 6)
    for attempt in (bag.flush, lambda: bag.write("/noise", b"", 7)):
        try:
            attempt()
        except RunAbortedError as error:
            print(error)
"""
    output = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    assert output.count("recording stopped") == 2
    assert values(tmp_path) == [0]


def test_a_disk_that_falls_behind_aborts_before_memory_runs_out(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_BACKLOG", 100)
    with BagWriter(tmp_path, flush_period=NEVER) as bag, pytest.raises(RunAbortedError, match="too slow"):
        put_joints(bag, range(10))
    assert values(tmp_path)[:2] == [0, 1]


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "FORMAT_VERSION", 2)
    with BagWriter(tmp_path) as bag:
        put_joints(bag, [0])
    with pytest.raises(InputError, match="Update autocalib"):
        values(tmp_path)


def test_a_remapped_topic_is_found_by_its_name_in_the_config(tmp_path):
    with BagWriter(tmp_path) as bag:
        bag.add_topic("/remapped", JOINT_STATE, alias="joint_states")
        put(bag, "/remapped", 0, m.joint_state(0, ["a"], [7]))
        put_joints(bag, [0])
    assert values(tmp_path) == [7]


def test_stop_and_go_averages_each_rest_whatever_the_stamps(tmp_path):
    points = [[0, 0, 0], [0.1, 0, 0]]
    with BagWriter(tmp_path) as bag:
        for label, start, level in [("one", 0, 9), ("two", 10, 2), ("one", 20, 1)]:
            put(bag, "/joint_states", start - 0.5, m.joint_state(None, ["a", "slow"], [99, 0.5]))
            for step, noise in enumerate([-0.01, 0.01, -0.02, 0.02, 0]):
                t, stray, sign = start + step / 10, 50 * (noise == 0), (-1) ** step
                put(bag, "/joint_states", t, m.joint_state(None, ["a"], [level + noise], [noise - level]))
                board = m.seen("board", [[level + noise + stray, 5], [7, level]], points)
                put(bag, "/calibrate/detections/eye", t, m.detections(None, board))
                pose = [level + noise, 0, 0, 0, 0.6 * sign, 0, 0.8 * sign]
                put(bag, "/pose", t, m.tracked("geometry_msgs/PoseStamped", None, pose))
            put(bag, "/joint_states", start + 1, m.joint_state(None, ["a", "slow"], [99, 0.5]))
            bag.mark_rest(label, m.ns(start), m.ns(start + 0.4))
    sensors = {"cameras": {"eye": {"frame": "x"}}, "trackers": {"t": {"frame": "x", "topics": {"b": "pose"}}}}
    recording = read_recording(tmp_path, parse_config({"version": 1, **sensors}))

    assert recording.samples == tuple(rest_labels(tmp_path)) == ("two", "one")
    assert_allclose(recording.positions["a"].values, [2, 1])
    assert_allclose(recording.positions["slow"].values, [0.5, 0.5])
    assert_allclose(recording.efforts["a"].values, [-2, -1])
    pixels = recording.streams[Stream("pixels", "eye", "board")]
    assert list(pixels.t) == [0, 0, 1, 1]
    assert_allclose(pixels.values, np.c_[[[2, 5], [7, 2], [1, 5], [7, 1]], points * 2])
    assert_allclose(recording.streams[Stream("poses", "t", "b")].values[1], [1, 0, 0, 0, 0.6, 0, 0.8])


def test_what_rclpy_serialises_is_read(tmp_path):
    serialization = pytest.importorskip("rclpy.serialization")
    from sensor_msgs.msg import JointState

    with BagWriter(tmp_path) as bag:
        bag.add_topic("/joint_states", JOINT_STATE)
        for t in range(1, 9):
            message = JointState(name=["b" * t, "a"], position=[0.0, float(t)])
            message.header.stamp.sec = t
            bag.write("/joint_states", serialization.serialize_message(message), t)
    assert values(tmp_path) == list(range(1, 9))
