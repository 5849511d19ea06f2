"""Joint readings as they come from real robots and spreadsheets."""

import bag_making as m
import numpy as np
import pytest
import zstandard
from numpy.testing import assert_allclose

from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.pipeline.reading import read_recording
from autocalib.recording.publishers import alternates

URDF = """<robot name="r"><link name="a"/><link name="b"/><link name="c"/><link name="d"/>
<joint name="S" type="continuous"><parent link="a"/><child link="b"/></joint>
<joint name="T" type="continuous"><parent link="b"/><child link="c"/></joint>
<joint name="finger" type="continuous"><parent link="c"/><child link="d"/></joint></robot>"""
TIMES = np.arange(200) / 50
DRIVER = np.column_stack([0.8 + 0.3 * np.sin(TIMES), np.full(200, 0.004)])


def read(folder, path=None, **keys):
    (folder / "robot.urdf").write_text(URDF)
    content = {"version": 1, "robot": "robot.urdf", "cameras": {"eye": {"frame": "c"}}, **keys}
    return read_recording(path or folder, parse_config(content, folder / "config.yaml"))


def states(times, names, positions, topic="/joint_states"):
    return [(topic, t, m.joint_state(t, names, q)) for t, q in zip(times, positions, strict=True)]


def read_bag(folder, *publishers, **keys):
    messages = sorted((message for own in publishers for message in own), key=lambda message: message[1])
    return read(folder, m.write_bag(folder / "bag", messages), **keys)


@pytest.mark.parametrize("rate", [2, 10, 50, 120])
def test_a_leftover_publisher_is_left_out(tmp_path, rate):
    times = np.arange(0.003, 8, 1 / rate)
    leftover = states(times, ["T", "finger", "S"], [[0, 0.1, -0.5]] * len(times))
    recording = read_bag(tmp_path, states([*TIMES, *TIMES + 4], "ST", [*DRIVER, *DRIVER[::-1]]), leftover)
    assert_allclose(recording.positions["S"].values[:200], DRIVER[:, 0])
    assert_allclose(recording.positions["T"].values, 0.004)
    assert len(recording.positions["finger"]) == len(times)
    assert "second publisher" in recording.notes[0]


@pytest.mark.parametrize("topic", ["/joint_states", "/other"])
def test_two_moving_publishers_are_refused(tmp_path, topic):
    other = states(TIMES[::5] + 0.003, "ST", -DRIVER[::5], topic)
    with pytest.raises(InputError, match=r"readings of S jump back and forth.*two publishers"):
        read_bag(tmp_path, states(TIMES, "ST", DRIVER), other, joint_topics=list({"/joint_states", topic}))


def test_two_publishers_of_a_joint_that_carries_nothing_do_no_harm(tmp_path):
    fingers = [states(TIMES + delay, ["finger"], DRIVER[:, :1] + 100 * delay) for delay in (0.003, 0.009)]
    recording = read_bag(tmp_path, states(TIMES, "ST", DRIVER), *fingers)
    assert set(recording.positions) == {"S", "T"}
    assert "finger jump back and forth" in recording.notes[0]


def test_a_leftover_publisher_in_a_table(tmp_path):
    rows = [f"{t},{q}" for t, q in zip(TIMES, DRIVER[:, 0], strict=True)] + [
        f"{t + 0.003},0" for t in TIMES[::5]
    ]
    (tmp_path / "joints.csv").write_text("\n".join(["t,S", *rows]))
    assert_allclose(read(tmp_path).positions["S"].values, DRIVER[:, 0])


def test_one_publisher_is_never_taken_for_two():
    rng, t = np.random.default_rng(0), np.arange(5000) / 100
    honest = {
        "noisy": rng.normal(0, 0.1, len(t)),
        "coarse": np.round(rng.normal(0.02, 0.01, len(t)) / 0.04) * 0.04,
        "flickering at the wrap": np.pi * rng.choice([-1, 1], len(t)),
        "shaken": 0.2 * np.sin(20 * t),
        "fast, with jitter": 30 * (t + rng.normal(0, 0.005, len(t))),
        "glitches": 1.0 * (np.arange(len(t)) % 400 == 7),
    }
    assert [name for name, q in honest.items() if alternates(t, q)] == []


def test_more_names_than_positions(tmp_path):
    recording = read_bag(tmp_path, states(TIMES, ["S", "T", "finger"], DRIVER))
    assert_allclose(recording.positions["S"].values, DRIVER[:, 0])
    assert "finger" not in recording.positions
    assert "paired from the start, up to 'T'" in recording.notes[0]


def test_a_single_short_message_is_skipped(tmp_path):
    recording = read_bag(tmp_path, states(TIMES, "ST", DRIVER), states([0.503], "ST", [[0.004]]))
    assert_allclose(recording.positions["S"].values, DRIVER[:, 0])


@pytest.mark.parametrize(
    "text",
    ["sample,S,T\n1,0.1,0.2\n2,0.3,0.4", "S,T,sample\n0.1,0.2,1\n0.3,0.4,2", "S,T,t\n0.1,0.2,1\n0.3,0.4,2"],
)
def test_a_joint_named_t(tmp_path, text):
    (tmp_path / "joints.csv").write_text(text)
    assert read(tmp_path).positions["T"].values.tolist() == [0.2, 0.4]


@pytest.mark.parametrize("key", ["t", "sample"])
@pytest.mark.parametrize("end", ["Total,0.4", "\nSum:,0.4\nAverage,0.2\n", "TOTAL,"])
def test_a_totals_row_is_skipped(tmp_path, key, end):
    (tmp_path / "joints.csv").write_text(f"{key},S\n1,0.1\n2,0.3\n{end}")
    recording = read(tmp_path)
    assert recording.positions["S"].values.tolist() == [0.1, 0.3]
    assert "sums up the others" in recording.notes[0]


def test_a_code_page_gets_a_note(tmp_path):
    (tmp_path / "joints.csv").write_bytes("sample,S\nvorn \u00fcber,0.1".encode("cp1252"))
    recording = read(tmp_path)
    assert recording.samples == ("vorn \u00fcber",)
    assert "joints.csv is not UTF-8, and was read as Windows-1252" in recording.notes[0]


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
@pytest.mark.parametrize("share", [0.001, 0.8])
def test_a_compressed_file_that_was_cut_off_is_named(tmp_path, storage, share):
    folder = tmp_path / "split"
    folder.mkdir()
    for index, times in enumerate([TIMES, 4 + np.arange(8000) / 50]):
        bag = m.write_bag(tmp_path / f"{index}", states(times, "S", np.sin(times)[:, None]), storage)
        (file,) = (path for path in bag.iterdir() if path.suffix != ".yaml")
        packed, last = zstandard.compress(file.read_bytes()), folder / f"split_{index}{file.suffix}.zstd"
        last.write_bytes(packed[: int(share * len(packed))] if index else packed)
    recording = read(tmp_path, folder)
    assert len(recording.positions["S"]) > (199 if share < 0.5 else 2000)
    assert recording.notes[0].startswith(last.name)
