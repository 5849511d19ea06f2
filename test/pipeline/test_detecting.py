from collections import Counter

import cv2
import numpy as np
import pytest
from target_views import INTRINSICS, SIZE, facing, fisheye_picture, fisheye_project, picture, project, target

import autocalib
from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.geometry import transform_from_origin
from autocalib.pipeline.detecting import load_recording
from autocalib.recording.bags import images, reader
from autocalib.recording.bags.bag import Bag, standard_types
from autocalib.recording.bags.writer import BagWriter
from autocalib.recording.model import Stream
from autocalib.recording.photographs import find_photographs

URDF = """<robot name="r"><link name="base"/><link name="eye"/>
<joint name="pan" type="continuous"><parent link="base"/><child link="eye"/>
<axis xyz="0 1 0"/></joint></robot>"""
PLACES = {"a": (-0.08, 0.0, 0.6), "b": (0.1, 0.05, 0.6)}
ANGLES = [-0.06, -0.03, 0.0, 0.03, 0.06]


def free_board(*cameras, corners=(7, 4), **camera_keys):
    camera = {"frame": "rig", "estimate": ["intrinsics"], **camera_keys}
    board = {"type": "checkerboard", "frame": "free", "corners": corners, "square_size": 0.03}
    return parse_config(
        {"version": 1, "cameras": dict.fromkeys(cameras, camera), "targets": {"board": board}}
    )


@pytest.fixture
def head(tmp_path):
    """A panning camera, guessed 0.15 rad wrong, before two markers."""
    (tmp_path / "robot.urdf").write_text(URDF)
    camera = {"frame": "eye", "rpy": [0, 0.15, 0], "model": "pinhole", "intrinsics": INTRINSICS}
    targets = {
        n: {"type": "marker", "frame": "base", "xyz": p, "rpy": [np.pi, 0, 0]} for n, p in PLACES.items()
    }
    content = {"version": 1, "robot": "robot.urdf", "cameras": {"eye": camera}, "targets": targets}
    return parse_config(content, tmp_path / "config.yaml")


def pose_at(angle, name):
    return transform_from_origin((0, 0, 0), (0, -angle, 0)) @ facing(PLACES[name])


@pytest.fixture(scope="module")
def sweep():
    return [picture(*((target("marker"), pose_at(angle, name)) for name in PLACES)) for angle in ANGLES]


def assert_markers(recording, times, angles=ANGLES):
    for name in PLACES:
        series = recording.streams[Stream("pixels", "eye", name)]
        assert series.t == pytest.approx(times)
        truth = [project(pose_at(angle, name), np.zeros((1, 2)))[0] for angle in angles]
        assert series.values[:, :2] == pytest.approx(np.array(truth), abs=0.15)


def write_bag(folder, images, *, binning=1, jpeg=False, spoil=(), rests=False):
    store = standard_types()

    def build(name, /, **fields):
        return store.types[name.replace("/", "/msg/")](**fields)

    with BagWriter(folder) as bag:

        def write(topic, kind, second, **fields):
            header = build(
                "std_msgs/Header",
                stamp=build("builtin_interfaces/Time", sec=second, nanosec=0),
                frame_id="eye",
            )
            message = build(f"sensor_msgs/{kind}", header=header, **fields)
            if topic not in bag.counts:
                bag.add_topic(topic, message.__msgtype__)
            bag.write(topic, bytes(store.serialize_cdr(message, message.__msgtype__)), second * 10**9)

        roi = build(
            "sensor_msgs/RegionOfInterest", x_offset=40, y_offset=20, width=560, height=400, do_rectify=False
        )
        zeros = {name: np.zeros(count) for name, count in (("d", 0), ("k", 9), ("r", 9), ("p", 12))}
        sizes = {"width": SIZE[0], "height": SIZE[1], "binning_x": binning, "binning_y": binning}
        write("/eye/camera_info", "CameraInfo", 10, distortion_model="", roi=roi, **zeros, **sizes)
        for second, (angle, whole) in enumerate(zip(ANGLES, images, strict=True), 10):
            none = np.zeros(0)
            write(
                "/joint_states",
                "JointState",
                second,
                name=["pan"],
                position=np.array([angle]),
                velocity=none,
                effort=none,
            )
            image = cv2.resize(
                whole[20:420, 40:600], (560 // binning, 400 // binning), interpolation=cv2.INTER_AREA
            )
            if jpeg:
                data = cv2.imencode(".jpg", image)[1].ravel()
                write("/eye/image/compressed", "CompressedImage", second, format="jpeg", data=data)
            else:
                height, width = image.shape
                data = image.ravel()[: 100 * second if second in spoil else None]
                layout = {"height": height, "width": width, "step": width, "is_bigendian": 0}
                write("/eye/image", "Image", second, encoding="mono8", data=data, **layout)
            if rests and second % 2 == 0:
                bag.mark_rest(f"p{second}", second * 10**9 - 1000, second * 10**9 + 1000)
    return folder


@pytest.mark.parametrize("options", [{}, {"binning": 2}, {"jpeg": True}])
def test_a_bag_of_images_gives_pixels_of_the_whole_sensor(head, sweep, tmp_path, options):
    shares = []
    bag = write_bag(tmp_path / "bag", sweep, **options)
    recording = load_recording(head, None, bag, lambda _what, share: shares.append(share))
    assert_markers(recording, range(10, 15))
    assert shares == sorted(shares)
    assert shares[-1] > 0.7


@pytest.mark.parametrize("has_info", [True, False])
def test_a_solve_opens_a_bag_once_and_decodes_each_message_at_most_once(
    head, sweep, tmp_path, monkeypatch, has_info
):
    counts = Counter()

    def count_calls(owner, name, keys):
        original = getattr(owner, name)

        def counted(*arguments):
            counts.update((name, key) for key in keys(*arguments))
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)

    bag = write_bag(tmp_path / "bag", sweep)
    if not has_info:  # the size must then come from the first image
        eye = head.cameras["eye"].model_copy(update={"size": None, "info_topic": "absent"})
        head = head.model_copy(update={"cameras": {"eye": eye}})
    count_calls(Bag, "__init__", lambda *_: ["bag"])
    count_calls(Bag, "decode", lambda _bag, topic, data: [(topic, bytes(data))])
    count_calls(reader, "decode_batch", lambda messages, *_: map(bytes, messages))
    count_calls(images, "decode_image", lambda message, _topic: [message.header.stamp.sec])
    autocalib.solve(head, bag)
    assert set(counts.values()) == {1}
    assert Counter(name for name, _ in counts)["decode_image"] == len(sweep)
    assert any(name == "decode_batch" for name, _ in counts)


def test_a_stop_and_go_bag_uses_the_images_at_rest(head, sweep, tmp_path):
    recording = load_recording(head, None, write_bag(tmp_path / "bag", sweep, rests=True))
    assert_markers(recording, range(3), ANGLES[::2])


def test_truncated_images_are_skipped_and_reported_once(head, sweep, tmp_path):
    recording = load_recording(head, None, write_bag(tmp_path / "bag", sweep, spoil=(11, 13)))
    assert_markers(recording, [10, 12, 14], ANGLES[::2])
    (note,) = [note for note in recording.notes if "truncated" in note]
    assert note.startswith("/eye/image:")
    assert "Skipped: 2" in note


@pytest.mark.parametrize(
    ("key", "label", "name", "times"),
    [
        ("sample", "{}", "{:03}.png", range(5)),
        ("sample", "p{}", "eye_p{}.png", range(5)),
        ("sample", "{}", "eye/IMG_{:02}.PNG", range(5)),
        ("sample", "shot{}.png", "shot{}.png", range(5)),
        ("t", "{}", "{}000000000.png", range(8, 13)),
    ],
)
def test_photographs_are_matched_to_the_rows_of_joints_csv(head, sweep, tmp_path, key, label, name, times):
    (tmp_path / "photos/eye").mkdir(parents=True)
    rows = [f"{label.format(number)},{angle}" for number, angle in enumerate(ANGLES, 8)]
    (tmp_path / "photos/joints.csv").write_text("\n".join([f"{key},pan", *rows]))
    for number, image in enumerate(sweep, 8):
        cv2.imwrite(str(tmp_path / "photos" / name.format(number)), image)
    assert_markers(load_recording(head, None, tmp_path / "photos"), times)


def test_photographs_that_match_no_row_are_an_error(head, sweep, tmp_path):
    (tmp_path / "joints.csv").write_text("sample,pan\nfirst,0\n")
    cv2.imwrite(str(tmp_path / "7.png"), sweep[0])
    with pytest.raises(InputError, match=r"no photograph \(7.png"):
        load_recording(head, None, tmp_path)


def test_tables_with_pixels_are_read_as_they_are(head, tmp_path):
    (tmp_path / "pixels.csv").write_text("sample,camera,target,u,v\n1,eye,a,3,4\n")
    (tmp_path / "1.png").write_text("not looked at")
    (series,) = load_recording(head, None, tmp_path).streams.values()
    assert series.values[0, :2].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("names", "images"),
    [
        (["cam1_2.jpg", "cam1_10.jpg", "cam10_2.jpg", "._cam1_2.jpg", "cam1.txt"], None),
        (["2-CAM1.png", "10-CAM1.png", "2-cam10.png"], None),
        (["cam1/data/2.png", "cam1/data/10.png", "cam10/data/2.png"], None),
        (["l-2.jpg", "l-10.jpg", "r-2.jpg"], "l-*.jpg"),
        (["2/l.png", "10/l.png", "2/r.png"], "*/l.png"),
        (["a/2.png", "a/10.png", "b/2.png"], "a"),
    ],
)
def test_layouts_of_a_folder(tmp_path, names, images):
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    found = find_photographs(tmp_path, free_board("cam1", "cam10", images=images), "cam1")
    assert list(found.items()) == [("2", tmp_path / names[0]), ("10", tmp_path / names[1])]


def test_a_board_that_is_never_found_is_explained(tmp_path):
    cv2.imwrite(str(tmp_path / "0.png"), picture((target("checkerboard", corners=(6, 3)), facing())))
    with pytest.raises(InputError, match=r"targets.board was found in none.*corners: \[6, 3\]"):
        load_recording(free_board("camera"), None, tmp_path)


def test_real_stereo_photographs_are_paired_by_name(shared):
    recording = load_recording(
        free_board("left", "right", corners=(9, 6)), None, shared / "data/opencv-stereo"
    )
    assert recording.samples == tuple(f"{number:02}" for number in range(1, 15) if number != 10)
    assert [len(series) for series in recording.streams.values()] == [13 * 54] * 2
    assert recording.camera_info["right"].size == (640, 480)


def test_a_fisheyes_empty_images_are_searched_again_with_the_lens_that_the_others_give(tmp_path):
    wanted = target("aprilgrid")
    places = [(0, 0, 0.17), (0.1, 0, 0.15), (-0.05, 0.08, 0.15), (0.02, -0.08, 0.16)]
    poses = [facing(xyz, spin, (0.3 - 0.2 * spin, 0.1)) for spin, xyz in enumerate(places)]
    hard = facing((0.3, 0, 0.1), 0.3, (0, 0.3))
    poses.insert(1, hard)
    for index, pose in enumerate(poses):
        cv2.imwrite(str(tmp_path / f"{index}.png"), fisheye_picture(wanted, pose))
    board = {"type": "aprilgrid", "frame": "free", "tags": wanted.tags, "tag_size": wanted.tag_size}

    def found(**camera):
        config = parse_config({"version": 1, "cameras": {"eye": camera}, "targets": {"board": board}})
        (series,) = load_recording(config, None, tmp_path).streams.values()
        return series.values[series.t == 1]

    assert not len(found(frame="rig", model="pinhole", intrinsics=INTRINSICS))
    rows = found(frame="rig", model="auto", estimate=["intrinsics"])
    assert len(rows) >= 12
    assert np.abs(rows[:, :2] - fisheye_project(hard, rows[:, 2:])).max() < 0.2
