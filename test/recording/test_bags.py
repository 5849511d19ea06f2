import shutil
import sqlite3

import bag_making as m
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosbags.highlevel import AnyReader

from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.pipeline.reading import read_recording
from autocalib.recording.bags import reader
from autocalib.recording.bags.bag import open_bag
from autocalib.recording.bags.batches import JOINT_STATE, TRACKER_TYPES, decode_batch
from autocalib.recording.bags.reader import BagReader
from autocalib.recording.model import Stream

URDF = '<robot name="r"><link name="base"/></robot>'
POSE = [1, 2, 3, 0, 0.6, 0, 0.8]
ON_BASE = {"frame": "base"}


def config(**keys):
    return parse_config({"version": 1, **keys})


def joints(topic="/joint_states", times=(0, 0.1, 0.2), name="a"):
    return [(topic, index, m.joint_state(t, [name], [index])) for index, t in enumerate(times)]


def read(tmp_path, messages, **keys):
    return read_recording(m.write_bag(tmp_path / "bag", messages), config(**keys))


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("mcap", None),
        ("mcap", "STORAGE"),
        ("mcap", "FILE"),
        ("sqlite3", None),
        ("sqlite3", "MESSAGE"),
        ("ros1", None),
    ],
)
def test_every_format_gives_the_same_recording(tmp_path, storage, compression):
    board = m.seen("board", [[1, 2], [3, 4]], [[0, 0, 0], [0.1, 0, 0]])
    messages = [
        ("/r2/robot_description", 0, m.make("std_msgs/String", data=URDF)),
        ("/tf_static", 0, m.static_transform("/base", "optical", POSE)),
        ("/r2/eye/camera_info", 0, m.camera_info()),
        ("/r2/joint_states", 1, m.joint_state(0.5, ["a", "bb"], [1, 2], [3, 4])),
        ("/r2/joint_states", 2, m.joint_state(0.75, ["bb", "a"], [6, 5], velocity=[9, 9], frame="x")),
        ("/r2/imu/data", 3, m.imu(0.25, [1, 2, 3, 4, 5, 6])),
        ("/r2/calibrate/detections/eye", 4, m.detections(0.5, m.seen("dot", [7, 8]), board)),
        ("/r2/calibrate/detections/eye", 5, m.detections(0.6)),
    ]
    path = m.write_bag(tmp_path / "bag", messages, storage, compression)
    keys = {"cameras": {"eye": {**ON_BASE, "topic": "eye/image_raw"}}, "imus": {"imu": ON_BASE}}
    recording = read_recording(path, config(**keys))

    assert recording.samples is None
    assert recording.notes == ()
    assert_array_equal(recording.positions["a"].t - m.T0, [0.5, 0.75])
    assert {name: list(s.values) for name, s in recording.positions.items()} == {"a": [1, 5], "bb": [2, 6]}
    assert {name: list(s.values) for name, s in recording.efforts.items()} == {"a": [3], "bb": [4]}
    assert_array_equal(recording.streams[Stream("imu", "imu")].values, [[1, 2, 3, 4, 5, 6]])
    assert_array_equal(recording.streams[Stream("pixels", "eye", "dot")].values, [[7, 8, *[np.nan] * 3]])
    corners = recording.streams[Stream("pixels", "eye", "board")]
    assert_array_equal(corners.values, [[1, 2, 0, 0, 0], [3, 4, 0.1, 0, 0]])
    assert_array_equal(corners.t - m.T0, [0.5, 0.5])
    info = recording.camera_info["eye"]
    assert (info.size, info.K[0, 2], info.D[1], info.frame) == ((640, 480), 320, -0.2, "optical")
    assert recording.robot_description == URDF
    parent, T_base_optical = recording.static_transforms["optical"]
    assert parent == "base"
    assert_allclose(T_base_optical[0], [0.28, 0, 0.96, 1], atol=1e-12)


@pytest.mark.parametrize("encoding", ["cdr", "ros1"])
def test_batches_decode_random_joint_states_as_they_were_sent(encoding):
    rng = np.random.default_rng(0)
    names = ["a", "b", "elbow", "wrist", "schulter_ä", "j" * 13]
    sent, raw = [], []
    for index in range(300):
        own = list(rng.permutation(names)[: rng.integers(len(names) + 1)])
        arrays = [rng.normal(size=len(own) * rng.integers(2)) for _ in range(3)]
        sent.append(m.joint_state(index, own, *arrays, frame="f" * rng.integers(9)))
        data = m.cdr(sent[-1], little_endian=encoding == "ros1" or rng.random() < 0.8)
        raw.append(bytes(m.TYPES.cdr_to_ros1(data, JOINT_STATE)) if encoding == "ros1" else data)
    columns = decode_batch(raw, JOINT_STATE, encoding)
    assert_array_equal(columns.stamps, m.T0 + np.arange(300))
    for part in ("position", "effort"):
        for name in names:
            expected = [dict(zip(s.name, getattr(s, part), strict=False)).get(name, np.nan) for s in sent]
            assert_array_equal(columns.values[part, name], expected)


def test_a_message_that_ends_early_never_reads_its_neighbour():
    whole = m.cdr(m.joint_state(0, ["a", "bb"], [1, 2], [3, 4]))
    for size in range(len(whole)):
        with pytest.raises(ValueError, match="ends early"):
            decode_batch([whole[:size], whole], JOINT_STATE, "cdr")


def test_joints_merge_over_publishers_batches_and_an_effort_topic(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BATCH", 2)
    messages = [
        ("/arm", 0, m.joint_state(0.2, ["a"], [2], [0])),
        ("/arm", 1, m.joint_state(0.1, ["a"], [1], [0])),
        ("/arm", 2, m.joint_state(0.3, ["b"], [7], [np.nan])),
        ("/head", 3, m.joint_state(0.3, ["a"], [3])),
        ("/head", 4, m.joint_state(0.4, ["a", "c"], [np.nan, 8], [0, 5])),
        ("/torques", 5, m.joint_state(0.1, ["a"], effort=[40])),
    ]
    recording = read(tmp_path, messages, joint_topics=["arm", "head"], effort_topics="torques")
    assert {n: list(s.values) for n, s in recording.positions.items()} == {"a": [1, 2, 3], "b": [7], "c": [8]}
    assert {n: list(s.values) for n, s in recording.efforts.items()} == {"a": [40], "c": [5]}
    assert recording.notes == ("/head: NaN or incomplete values in 1 messages were skipped.",)


@pytest.mark.parametrize("kind", [name.replace("/msg", "") for name in TRACKER_TYPES])
@pytest.mark.parametrize("storage", ["mcap", "ros1"])
def test_a_lone_tracker_topic_serves(tmp_path, kind, storage):
    messages = [("/mocap", 0, m.tracked(kind, 0, POSE)), ("/mocap", 1, m.tracked(kind, 1, [np.nan] * 7))]
    keys = {"trackers": {"vicon": ON_BASE}, "targets": {"hand": {"type": "body", **ON_BASE}}}
    recording = read_recording(m.write_bag(tmp_path / "bag", messages, storage), config(**keys))
    table, width = ("points", 3) if "Point" in kind else ("poses", 7)
    assert_array_equal(recording.streams[Stream(table, "vicon", "hand")].values, [POSE[:width]])


def test_an_imu_without_a_gyroscope_keeps_its_accelerations(tmp_path):
    recording = read(
        tmp_path, [("/imu", 0, m.imu(0, [0, 0, 0, 1, 2, 3], has_gyro=False))], imus={"i": ON_BASE}
    )
    assert_array_equal(recording.streams[Stream("imu", "i")].values, [[*[np.nan] * 3, 1, 2, 3]])


def test_detections_from_images_join_the_recording(tmp_path):
    path = m.write_bag(tmp_path / "bag", joints())
    streams = BagReader(path, config()).pixels({"eye": [(5.0, 0, [m.seen("dot", [7, 8])])]})
    assert list(streams[Stream("pixels", "eye", "dot")].t) == [5.0]


@pytest.mark.parametrize(
    ("topics", "keys", "outcome"),
    [
        (["/joint_states", "/r2/joint_states"], {}, "/joint_states"),
        (["/r2/joint_states", "/my_joint_states"], {}, "/r2/joint_states"),
        (["/odd"], {}, "/odd"),
        (["/r1/joint_states", "/r2/joint_states"], {"joint_topics": "r2/joint_states"}, "/r2/joint_states"),
        (["/r1/joint_states", "/r2/joint_states"], {}, "could be /r1/joint_states or /r2/joint_states"),
        (["/odd", "/other"], {}, "could be on /odd or /other.*joint_topics"),
        (["/r2/arm"], {"joint_topics": "/arm"}, "no JointState topic '/arm'.*Use one of: /r2/arm"),
        (["/odd"], {"imus": {"i": {**ON_BASE, "topic": "odd"}}}, "no Imu topic 'odd', which imus.i.topic"),
    ],
)
def test_topics_are_matched_or_the_doubt_is_named(tmp_path, topics, keys, outcome):
    messages = [message for topic in topics for message in joints(topic, name=topic)]
    if outcome in topics:
        assert list(read(tmp_path, messages, **keys).positions) == [outcome]
    else:
        with pytest.raises(InputError, match=outcome):
            read(tmp_path, messages, **keys)


def test_zero_stamps_are_refused(tmp_path):
    with pytest.raises(InputError, match="all 3 messages on /joint_states have the stamp 0"):
        read(tmp_path, joints(times=[None] * 3))


def test_a_few_zero_stamps_are_skipped(tmp_path):
    assert list(read(tmp_path, joints(times=[None, 1, 2])).positions["a"].values) == [1, 2]


def test_time_that_a_clock_repeats_is_not_mixed_in(tmp_path):
    recording = read(tmp_path, joints(times=[*range(20), *np.arange(5.5, 23)]))
    assert list(recording.positions["a"].t - m.T0) == [*range(20), 20.5, 21.5, 22.5]
    assert "jumped back" in recording.notes[0]


def test_one_wild_stamp_loses_nothing(tmp_path):
    assert len(read(tmp_path, joints(times=[*range(10), 500, *range(10, 20)])).positions["a"]) == 21


@pytest.mark.parametrize(("storage", "suffix"), [("mcap", "mcap"), ("sqlite3", "db3")])
def test_neither_metadata_nor_definitions_are_needed(tmp_path, storage, suffix):
    folder = m.write_bag(tmp_path / "my bag", joints(), storage)
    (file,) = folder.glob(f"*.{suffix}")
    if storage == "sqlite3":
        database = sqlite3.connect(file)
        database.execute("DROP TABLE message_definitions")
        database.close()
    by_metadata = read_recording(folder / "metadata.yaml", config())
    (folder / "metadata.yaml").unlink()
    for recording in (by_metadata, read_recording(folder, config()), read_recording(file, config())):
        assert list(recording.positions["a"].values) == [0, 1, 2]


def test_split_files_are_read_in_numeric_order(tmp_path):
    (tmp_path / "bag").mkdir()
    for index in (2, 10):
        part = m.write_bag(
            tmp_path / f"p{index}", [("/words", 0, m.make("std_msgs/String", data=str(index)))]
        )
        shutil.copy(next(part.glob("*.mcap")), tmp_path / "bag" / f"bag_{index}.mcap")
    assert [message.data for _, _, message in open_bag(tmp_path / "bag").messages(["/words"])] == ["2", "10"]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_damage_anywhere_gives_a_recording_or_one_clear_line(tmp_path, storage):
    path = m.write_bag(tmp_path / "bag", joints(times=range(30)), storage)
    file = path if storage == "ros1" else next(f for f in path.iterdir() if f.suffix != ".yaml")
    whole, rng, refused = file.read_bytes(), np.random.default_rng(1), []
    used = np.flatnonzero(~np.isin(np.frombuffer(whole, np.uint8), [0, 32]))
    for at in [0, *rng.choice(used, 60)]:
        for data in (whole[:at], whole[:at] + rng.bytes(4) + whole[at + 4 :]):
            file.write_bytes(data)
            try:
                read_recording(file, config())
            except InputError as error:
                refused.append(str(error))
    assert refused
    assert all(file.name in line and "\n" not in line for line in refused)


def test_other_peoples_bags_open_and_agree_with_rosbags(shared):
    paths = [*shared.glob("data/bags/ros1/*.bag"), *shared.glob("data/bags/ros2-*/*/")]
    assert len(paths) >= 10
    for path in paths:
        bag = open_bag(path)
        with AnyReader([path], default_typestore=m.TYPES) as oracle:
            for name, topic in oracle.topics.items():
                assert bag.counts["/" + name.lstrip("/")] == topic.msgcount
            links = [link for link in oracle.connections if link.msgtype.endswith(("/JointState", "/Imu"))]
            if not links:
                assert bag.first("/topic").data == "Hello, world! 0"
                continue
            link, _, data = next(oracle.messages(links[:1]))
            first = oracle.deserialize(data, link.msgtype)
        if "fetch" in path.name:  # a list of postures, without stamps
            assert bag.first("/" + link.topic.lstrip("/")).name == first.name
        elif link.msgtype == JOINT_STATE:
            recording = read_recording(path, config())
            assert len(recording.positions[first.name[0]]) == link.msgcount
            assert [recording.positions[name].values[0] for name in first.name] == list(first.position)
            assert [recording.efforts[name].values[0] for name in first.name] == list(first.effort)
        else:
            recording = read_recording(path, config(imus={"i": {**ON_BASE, "topic": link.topic}}))
            rate, force = first.angular_velocity, first.linear_acceleration
            expected = [rate.x, rate.y, rate.z, force.x, force.y, force.z]
            assert list(recording.streams[Stream("imu", "i")].values[0]) == expected
