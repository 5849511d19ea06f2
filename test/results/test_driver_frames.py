"""After a calibration, the frames that a camera's driver publishes are right, and each has one parent."""

import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from planning_rigs import CAMERA, joint, link, urdf

from autocalib import load_result, solve
from autocalib.cli.main import main
from autocalib.config import load_config, parse_config
from autocalib.errors import InputError
from autocalib.geometry import (
    apply,
    invert,
    transform_from_origin,
    transform_from_vector,
    transform_from_xyz_xyzw,
    xyz_xyzw_from_transform,
)
from autocalib.model.rig import build_rig
from autocalib.recording.model import CameraInfo, Recording, Series, Stream
from autocalib.robot.description import load_robot
from autocalib.robot.kinematics import relative_pose
from autocalib.robot.urdf import parse_urdf
from autocalib.share import share_path

OPTICAL = "camera_color_optical_frame"
T_link_colour = transform_from_origin([0, 0.015, 0], [0.003, -0.002, 0.004])
T_colour_optical = transform_from_origin([0, 0, 0], [-np.pi / 2, 0, -np.pi / 2])
T_tool_link = transform_from_origin([0.052, 0.004, 0.027], [0.02, -0.03, 0.05])  # the truth
T_base_board = transform_from_origin([0.9, 0, 0.3], [0, -np.pi / 2, 0])
K = np.array([[525.0, 0, 319.5], [0, 525, 239.5], [0, 0, 1]])

ARM = [
    *map(link, ("base", "turret", "boom", "wrist", "tool0")),
    joint("pan", "revolute", "base", "turret", xyz="0 0 0.3"),
    joint("tilt", "revolute", "turret", "boom", xyz="0.1 0 0", axis="0 1 0"),
    joint("roll", "revolute", "boom", "wrist", xyz="0.2 0 0", axis="1 0 0"),
    joint("flange", "fixed", "wrist", "tool0", xyz="0.05 0 0"),
]
MOUNT = [link("camera_link"), joint("mount", "fixed", "tool0", "camera_link", xyz="0.05 0 0.03")]
STREAMS = [
    *map(link, ("camera_color_frame", OPTICAL)),
    joint("colour", "fixed", "camera_link", "camera_color_frame", xyz="0 0.015 0").replace(
        "<origin", '<origin rpy="0.003 -0.002 0.004"'
    ),
    joint("optical", "fixed", "camera_color_frame", OPTICAL).replace(
        "<origin", f'<origin rpy="{-np.pi / 2} 0 {-np.pi / 2}"'
    ),
]


def driver(prefix=""):
    return {
        f"{prefix}camera_color_frame": (f"{prefix}camera_link", T_link_colour),
        prefix + OPTICAL: (f"{prefix}camera_color_frame", T_colour_optical),
    }


def calibrated(parts, camera, on_tf=None, stamped=OPTICAL, **sections):
    robot, rng = parse_urdf(urdf(*parts)), np.random.default_rng(0)
    q = {name: rng.uniform(-size, size, 12) for name, size in (("pan", 0.2), ("tilt", 0.15), ("roll", 1.5))}
    T_base_optical = relative_pose(robot, q, "base", "tool0") @ T_tool_link @ T_link_colour @ T_colour_optical
    points = 0.04 * np.array([(x, y, 0) for x in range(-2, 3) for y in range(-2, 3)], float)
    seen = apply((invert(T_base_optical) @ T_base_board)[:, None], points).reshape(-1, 3)
    rows = np.column_stack([rng.normal((seen / seen[:, 2:] @ K.T)[:, :2], 0.02), np.tile(points, (12, 1))])
    t = np.arange(12.0)
    recording = Recording(
        robot.source,
        tuple(map(str, t)),
        {name: Series(t, values) for name, values in q.items()},
        streams={Stream("pixels", "eye", "board"): Series(np.repeat(t, len(points)), rows)},
        camera_info={"eye": CameraInfo((640, 480), K, np.zeros(5), frame=stamped)},
        robot_description=robot.urdf,
        static_transforms=on_tf or {},
    )
    board = {"type": "board", "frame": "base", "estimate": "pose"}
    content = {"version": 1, "cameras": {"eye": {"estimate": "pose", **camera}}, "targets": {"board": board}}
    return solve(parse_config(content | sections), recording)


def assert_mount_is_right(text):
    robot = parse_urdf(text)
    np.testing.assert_allclose(relative_pose(robot, {}, "tool0", "camera_link"), T_tool_link, atol=3e-4)
    np.testing.assert_array_equal(robot.joints["flange"].T_parent_joint[:3, 3], [0.05, 0, 0])


@pytest.mark.parametrize(
    ("parts", "camera", "prefix"),
    [
        (ARM + MOUNT, {"frame": OPTICAL}, ""),
        (ARM + MOUNT, {"frame": "camera_link"}, ""),
        (ARM + MOUNT, {"frame": "tool0", "xyz": [0.05, 0, 0], "rpy": [-1.57, 0, -1.57]}, ""),
        (ARM + MOUNT, {"frame": f"left/{OPTICAL}"}, "left/"),
        (ARM, {"frame": OPTICAL, "carried_by": "tool0"}, ""),
        (ARM, {"frame": "camera_link", "carried_by": "tool0"}, ""),
        (ARM, {"frame": "tool0", "xyz": [0.05, 0, 0], "rpy": [-1.57, 0, -1.57]}, ""),
    ],
)
def test_the_mount_is_moved_or_joined_and_the_drivers_frames_are_left_to_it(parts, camera, prefix, tmp_path):
    result = calibrated(parts, camera, driver(prefix), prefix + OPTICAL)
    assert result.verdict == "pass", result.reasons
    assert_mount_is_right(result.urdf)
    assert not parse_urdf(result.urdf).links.keys() & driver().keys()
    assert result.config.frame_prefix == prefix
    assert load_result(result.save(tmp_path, report=False)).urdf == result.urdf


@pytest.mark.parametrize("frame", [OPTICAL, "camera_link"])
def test_a_urdf_that_has_the_drivers_frames_too_is_changed_above_them(frame):
    assert_mount_is_right(calibrated(ARM + MOUNT + STREAMS, {"frame": frame}).urdf)


def test_a_body_frame_that_nothing_exposes_is_not_passed():
    for stamped, code in (("", "frame_not_optical"), (OPTICAL, "image_frame")):
        result = calibrated(ARM + MOUNT, {"frame": "camera_link"}, stamped=stamped)
        assert result.verdict != "pass"
        assert code in [finding.code for finding in result.findings]


def test_the_correctors_output_is_no_joint_topic_for_a_recording_either():
    result = calibrated(ARM + MOUNT, {"frame": OPTICAL}, driver(), joint_topics="joint_states_corrected")
    assert [f.code for f in result.findings if f.severity == "warn"] == ["joints_already_corrected"]


def launched(path, monkeypatch):
    """Return the static transforms in a launch file, without running it."""
    monkeypatch.setitem(sys.modules, "launch", SimpleNamespace(LaunchDescription=list))
    monkeypatch.setitem(sys.modules, "launch_ros.actions", SimpleNamespace(Node=dict))
    transforms = {}
    for node in runpy.run_path(path)["generate_launch_description"]():
        flags = dict(zip(node["arguments"][::2], node["arguments"][1::2], strict=True))
        pose = np.array([float(flags[f"--{key}"]) for key in ("x", "y", "z", "qx", "qy", "qz", "qw")])
        transforms[flags["--child-frame-id"]] = flags["--frame-id"], transform_from_xyz_xyzw(pose)
    return transforms


def test_a_mount_that_another_node_joins_is_left_out_of_the_urdf_and_exported_to_launch(
    tmp_path, monkeypatch
):
    by_hand = {"camera_link": ("tool0", transform_from_origin([0.05, 0, 0.03], [0, 0, 0]))}
    result = calibrated(ARM, {"frame": OPTICAL}, driver() | by_hand)
    assert parse_urdf(result.urdf).links.keys() - result.robot.links.keys() == {
        "autocalib_eye",
        "autocalib_board",
    }
    result.save(tmp_path, report=False)
    assert main(["export", "launch", str(tmp_path), "-o", str(tmp_path / "frames.launch.py")]) == 0
    transforms = launched(tmp_path / "frames.launch.py", monkeypatch)
    assert transforms.keys() == {"camera_link", "board_calibrated"}
    parent, T_parent_link = transforms["camera_link"]
    np.testing.assert_allclose(
        relative_pose(result.robot, {}, "tool0", parent) @ T_parent_link, T_tool_link, atol=3e-4
    )


@pytest.mark.parametrize("has_mount", [False, True])
def test_the_xacro_snippet_gives_the_same_mount(tmp_path, has_mount):
    parts = ARM + MOUNT if has_mount else ARM
    calibrated(parts, {"frame": OPTICAL, "carried_by": "tool0"}, driver()).save(tmp_path, report=False)
    assert main(["export", "xacro", str(tmp_path), "-o", str(tmp_path / "calibration.xacro")]) == 0
    text = urdf('<xacro:include filename="calibration.xacro"/>', *parts)
    text = text.replace('<origin xyz="0.05 0 0.03"/>', '<xacro:insert_block name="mount_origin"/>')
    (tmp_path / "robot.xacro").write_text(
        text.replace("<robot", '<robot xmlns:xacro="http://www.ros.org/wiki/xacro"')
    )
    assert_mount_is_right(load_robot(tmp_path / "robot.xacro").urdf)


def test_an_imu_of_the_same_driver_hangs_on_its_camera():
    T_link_imu = transform_from_origin([-0.01, 0, 0.005], [0, 0, 0])
    eye = {"frame": OPTICAL, "carried_by": "tool0", "estimate": "pose", **CAMERA}
    config = parse_config({"version": 1, "cameras": {"eye": eye}, "imus": {"imu": {"frame": "camera_imu"}}})
    rig = build_rig(
        config, parse_urdf(urdf(*ARM)), {}, driver() | {"camera_imu": ("camera_link", T_link_imu)}
    )
    T_eye_imu = rig.relative_pose(rig.parameters.initial, {}, "eye", "imu")
    np.testing.assert_allclose(T_link_colour @ T_colour_optical @ T_eye_imu, T_link_imu, atol=1e-12)


@pytest.mark.parametrize(
    ("parts", "camera", "words"),
    [
        (ARM, {"frame": OPTICAL}, "name the link that it is on as 'carried_by'"),
        (ARM, {"frame": OPTICAL, "carried_by": "tol0"}, "Did you mean 'tool0'"),
        (ARM, {"frame": OPTICAL, "carried_by": "tool0", "estimate": []}, "nothing says where on 'tool0'"),
        (ARM + MOUNT, {"frame": OPTICAL, "carried_by": "base"}, "hangs on 'camera_link', not on 'base'"),
    ],
)
def test_a_camera_that_cannot_be_hung_is_named(parts, camera, words):
    with pytest.raises(InputError, match=words):
        calibrated(parts, camera, driver())


def test_hand_eye_from_poses_gives_the_camera_on_the_hand(tmp_path, monkeypatch):
    T_base_hand = transform_from_vector(np.random.default_rng(0).uniform(-0.5, 0.5, (12, 6)))
    T_board_camera = invert(T_base_board) @ T_base_hand @ T_tool_link
    t = np.arange(12.0)
    poses = {("arm", "hand"): T_base_hand, ("board", "camera"): T_board_camera}
    streams = {Stream("poses", *key): Series(t, xyz_xyzw_from_transform(T)) for key, T in poses.items()}
    config = load_config(share_path("config", "hand_eye.yaml"))
    solve(config, Recording(tmp_path, tuple(map(str, t)), streams=streams)).save(tmp_path)
    frame = load_result(tmp_path).frames["camera"]
    assert frame.parent == "hand"
    np.testing.assert_allclose(frame.T_parent_frame, T_tool_link, atol=1e-5)
    for kind in ("launch", "parameters"):
        assert main(["export", kind, str(tmp_path), "-o", str(tmp_path / f"{kind}.py")]) == 0
    assert launched(tmp_path / "launch.py", monkeypatch)["camera_calibrated"][0] == "hand"
    assert "parent: hand" in (tmp_path / "parameters.py").read_text()
