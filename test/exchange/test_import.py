import sqlite3

import bag_making as m
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from rosbags.typesys import get_types_from_msg

from autocalib.api import solve
from autocalib.cli.main import main
from autocalib.config import load_config
from autocalib.exchange.calibration_data import DEFINITIONS
from autocalib.geometry import apply, transform_from_origin
from autocalib.model.rig import build_rig
from autocalib.planning.postures.visits import read_postures
from autocalib.robot.description import robot_for
from autocalib.robot.kinematics import relative_pose
from autocalib.robot.urdf import parse_urdf

for type_name, definition in DEFINITIONS.items():
    m.TYPES.register(get_types_from_msg(definition, type_name))

URDF = """<robot name="r">
<link name="base"/><link name="eye"/><link name="a"/><link name="b"/><link name="tip"/>
<joint name="eye_joint" type="fixed"><parent link="base"/><child link="eye"/></joint>
<joint name="j1" type="continuous"><parent link="base"/><child link="a"/><origin xyz="0 0 0.4"/></joint>
<joint name="j2" type="continuous"><parent link="a"/><child link="b"/><origin xyz="0 0 0.2"/>
<axis xyz="0 1 0"/></joint>
<joint name="j3" type="continuous"><parent link="b"/><child link="tip"/><origin xyz="0 0 0.2"/></joint>
</robot>"""
JOINTS = ["j1", "j2", "j3"]
BOARD = {"x": -0.05, "y": -0.04, "z": 0.02, "roll": 0.1, "pitch": -0.2, "yaw": 0.3}
ALL_AXES = dict.fromkeys(BOARD, True)
CAPTURE = {
    "chains": {"arm": {"topic": "/arm/follow_joint_trajectory", "joints": JOINTS}},
    "features": {
        "board": {
            "type": "robot_calibration::CheckerboardFinder2d",
            "topic": "/eye/image_rect",
            "size": 0.03,
        },
        "floor": {"type": "robot_calibration::PlaneFinder", "camera_sensor_name": "ground"},
    },
}
STEP = {
    "models": {
        "arm": {"type": "chain3d", "frame": "tip"},
        "camera": {"type": "camera3d", "frame": "eye"},
        "ground": {"type": "camera3d", "frame": "eye", "param_name": "camera"},
    },
    "free_frames": {"checkerboard": ALL_AXES, "eye_joint": ALL_AXES, "j1": {"x": True, "y": False}},
    "free_frames_initial_values": {"checkerboard": BOARD},
    "error_blocks": {
        "hand_eye": {"type": "chain3d_to_chain3d", "model_a": "camera", "model_b": "arm"},
        "flat": {"type": "chain3d_to_mesh"},
    },
}
FREE_PARAMS = ["j2", "camera_fx", "camera_z_offset"]
POSES = [
    {"joints": [*JOINTS, "wheel"], "positions": [1, 2, 3, 900], "features": ["board"]},
    {"joints": JOINTS, "positions": [0, 0, 0], "features": ["floor"]},
    {"joints": JOINTS, "positions": [0, 0]},
    {"joints": JOINTS[::-1], "positions": [6, 5, 4]},
]
CAM0 = {
    "camera_model": "pinhole",
    "intrinsics": [300, 310, 320, 240],
    "distortion_model": "none",
    "resolution": [640, 480],
}


def ros2(groups, **more):
    flat = {key: list(entries) for key, entries in groups.items()} | more
    for key, entries in groups.items():
        flat |= {name + "_initial_values" * key.endswith("values"): entry for name, entry in entries.items()}
    return flat


def ros2_files():
    step = ros2(STEP, free_params=FREE_PARAMS, unlisted={"type": "plane_to_plane"})
    contents = [ros2(CAPTURE), {"calibration_steps": ["one"], "one": step}]
    return [{"robot_calibration": {"ros__parameters": content}} for content in contents]


def ros1_files():
    def listed(entries):
        return [{"name": name, **entry} for name, entry in entries.items()]

    step = {key: listed(entries) for key, entries in STEP.items()}
    return [{**CAPTURE, "chains": listed(CAPTURE["chains"])}, {**step, "free_params": FREE_PARAMS}]


def run_import(folder, contents, *options):
    paths = [folder / f"{number}.yaml" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(yaml.safe_dump(content, sort_keys=False))
    (folder / "r.urdf").write_text(URDF)
    return main(["import", *map(str, [*paths, *options]), "-o", str(folder / "out")])


@pytest.mark.parametrize("files", [ros1_files, ros2_files])
def test_robot_calibrations_yaml(tmp_path, capsys, files):
    assert run_import(tmp_path, [POSES, *files()], "--robot", tmp_path / "r.urdf") == 0
    config = load_config(tmp_path / "out/config.yaml")

    camera = config.cameras["camera"]
    assert list(config.cameras) == ["camera"]
    assert (camera.frame, camera.topic, camera.estimate) == ("eye", "/eye/image_rect", ("fx", "pose"))
    assert {name: joint.estimate for name, joint in config.joints.items()} == {
        "j2": ("offset",),
        "j1": ("x",),
    }
    assert config.controllers["arm"].joints == tuple(JOINTS)
    board = config.targets["checkerboard"]
    assert (board.frame, board.corners, board.square_size) == ("tip", (5, 4), 0.03)
    # Their origin is the top left corner, and ours the middle, with y up.
    assert_allclose(apply(board.T_frame_guess, np.array([-0.06, 0.045, 0])), [-0.05, -0.04, 0.02], atol=1e-9)
    postures = read_postures(config.resolve(config.motion.file))
    assert [[own.positions[name] for name in sorted(own.positions)] for own in postures] == [
        [1, 2, 3],
        [4, 5, 6],
    ]
    said = capsys.readouterr().out
    for lost in ("'flat'", "'floor' (PlaneFinder)", "'camera_z_offset'", "wheel", "do not match: 3"):
        assert lost in said
    assert "plane_to_plane" not in said


def observation(sensor, frame, points):
    features = [
        m.tracked("geometry_msgs/PointStamped", None, [*point, 0, 0, 0, 1], frame) for point in points
    ]
    info = m.make("robot_calibration_msgs/ExtendedCameraInfo", camera_info=m.camera_info(), parameters=[])
    parts = {"ext_camera_info": info, "cloud": m.detections(0), "image": m.image()}
    return m.make("robot_calibration_msgs/Observation", sensor_name=sensor, features=features, **parts)


def data_bag(folder, storage, is_cloud):
    """Twelve views of the board by a robot whose j2 is 0.03 rad further than it reads."""
    rng, robot = np.random.default_rng(0), parse_urdf(URDF)
    corners = np.array([[index % 5 * 0.03, index // 5 * 0.03, 0] for index in range(20)])
    on_tip = apply(transform_from_origin([-0.045, -0.04, 0.02], [0.1, -0.21, 0.3]), corners)
    messages = [("/robot_description", 0, m.make("std_msgs/String", data=URDF))]
    for number, q in enumerate(rng.uniform(-0.4, 0.4, (12, 3))):
        true = dict(zip(JOINTS, np.add(q, [0, 0.03, 0]), strict=True))
        seen = apply(relative_pose(robot, true, "eye", "tip"), on_tip)
        if not is_cloud:
            seen = np.c_[seen[:, :2] / seen[:, 2:] * [480, 490] + [322, 241], np.zeros(20)]
        seen[:, :2] += rng.normal(0, 1e-5 if is_cloud else 0.01, (20, 2))
        observations = [
            observation("ground", "eye", corners),
            observation("camera", "eye", seen),
            observation("arm", "checkerboard", corners),
        ]
        state = m.joint_state(None, JOINTS, q)
        data = m.make("robot_calibration_msgs/CalibrationData", joint_states=state, observations=observations)
        messages.append(("/calibration_data", number, data))
    path = m.write_bag(folder / "bag", messages, storage)
    if storage == "sqlite3":
        database = sqlite3.connect(next(path.glob("*.db3")))
        database.execute("DROP TABLE message_definitions")
        database.close()
    return path


@pytest.mark.parametrize(("storage", "is_cloud"), [("mcap", False), ("sqlite3", True), ("ros1", True)])
def test_a_calibration_data_bag_solves_to_the_true_offset(tmp_path, capsys, storage, is_cloud):
    _, calibrate = files = ros1_files()
    calibrate["free_frames"] = calibrate["free_frames"][:1]
    assert run_import(tmp_path, files[storage == "ros1" :], data_bag(tmp_path, storage, is_cloud)) == 0
    assert "Observations of 'ground'" in capsys.readouterr().out
    result = solve(tmp_path / "out/config.yaml", tmp_path / "out/recording")
    assert result.parameters["j2.offset"].value == pytest.approx(0.03, abs=3e-4)
    assert result.parameters["camera.fx"].value == pytest.approx(480, abs=0.5)
    assert result.errors["fitted"]["pixel_rms"] < 0.03


def test_plane_blocks_solve_to_the_true_depth_scale_and_joint_offset(tmp_path):
    """A depth camera on the tip sees a slanted floor, and with a second one a wall that moves."""
    capture, _ = ros1_files()
    floor = np.array([0.6, -0.4, -2.0, 4.0])
    blocks = [
        {
            "name": "flat",
            "type": "chain3d_to_plane",
            "model": "ground",
            **dict(zip("abcd", floor.tolist(), strict=True)),
        },
        {"name": "wall", "type": "plane_to_plane", "model_a": "side", "model_b": "fixed"},
    ]
    models = [
        {"name": "ground", "type": "camera3d", "frame": "tip", "param_name": "hand"},
        {"name": "side", "type": "camera3d", "frame": "tip", "param_name": "hand"},
        {"name": "fixed", "type": "camera3d", "frame": "eye"},
    ]
    calibrate = {
        "base_link": "base",
        "models": models,
        "error_blocks": blocks,
        "free_params": ["j2", "hand_z_scaling"],
    }
    rng, robot, messages = np.random.default_rng(0), parse_urdf(URDF), []
    for number, q in enumerate(rng.uniform(-0.5, 0.5, (12, 3))):
        true = dict(zip(JOINTS, np.add(q, [0, 0.03, 0]), strict=True))
        wall = np.append(rng.normal(0, 0.3, 2), [-1, 1.5])
        views = [("side", "tip", wall), ("fixed", "eye", wall)] if number % 2 else [("ground", "tip", floor)]
        observations = []
        for sensor, link, plane in views:
            own = plane @ relative_pose(robot, true, "base", link)
            rays = np.column_stack([rng.uniform(-0.4, 0.4, (30, 2)), np.ones(30)])
            depths = -own[3] / (rays @ own[:3]) / (1.02 if link == "tip" else 1) + rng.normal(0, 1e-3, 30)
            observations.append(observation(sensor, link, rays * depths[:, None]))
        state = m.joint_state(None, JOINTS, q)
        data = m.make("robot_calibration_msgs/CalibrationData", joint_states=state, observations=observations)
        messages.append(("/calibration_data", number, data))
    capture["features"] = {"floor": capture["features"]["floor"] | {"topic": "/hand/points"}}
    bag = m.write_bag(tmp_path / "bag", messages)
    assert run_import(tmp_path, [capture, calibrate, POSES[1:2]], bag, "--robot", tmp_path / "r.urdf") == 0
    result = solve(tmp_path / "out/config.yaml", tmp_path / "out/recording")
    assert result.config.trackers["hand"].topic == "/hand/points"
    assert len(read_postures(tmp_path / "out/postures.yaml")) == 1
    assert len(result.assessment.residuals) == 3
    assert result.parameters["hand.depth_scale"].value == pytest.approx(1.02, abs=1e-3)
    assert result.parameters["j2.offset"].value == pytest.approx(0.03, abs=1e-3)


def test_a_depth_camera_that_also_sees_the_board_keeps_one_pose(tmp_path):
    capture, calibrate = ros1_files()
    calibrate["error_blocks"][1] |= {"type": "chain3d_to_plane", "model": "ground"}
    assert (
        run_import(tmp_path, [capture, calibrate | {"base_link": "base"}], "--robot", tmp_path / "r.urdf")
        == 0
    )
    tracker = load_config(tmp_path / "out/config.yaml").trackers["camera_depth"]
    assert (tracker.frame, tracker.estimate) == ("camera", ("depth_offset",))


def test_a_real_bag_of_poses(tmp_path, shared):
    assert run_import(tmp_path, [], shared / "data/bags/ros1/fetch_calibration_poses.bag") == 0
    postures = read_postures(tmp_path / "out/postures.yaml")
    assert len(postures) == 101
    assert "head_pan_joint" in postures[0].positions


def test_moveits_joint_states(tmp_path):
    assert run_import(tmp_path, [{"joint_names": ["a", "b"], "joint_values": [[1, 2], [3, 4]]}]) == 0
    assert read_postures(tmp_path / "out/postures.yaml")[1].positions == {"a": 3, "b": 4}


def test_kalibrs_three_files_on_a_robot(tmp_path):
    T_cam_imu = [[0, -1, 0, 0.1], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    chain = {"cam0": {**CAM0, "T_cam_imu": T_cam_imu, "timeshift_cam_imu": "5e-03", "rostopic": "/c/image"}}
    imu = {"rostopic": "/imu", "accelerometer_noise_density": 0.01}
    target = {"target_type": "aprilgrid", "tagRows": 5, "tagCols": 6, "tagSize": 0.088, "tagSpacing": 0.25}
    assert run_import(tmp_path, [target, imu, chain], "--robot", tmp_path / "r.urdf", "--frame", "tip") == 0
    config = load_config(tmp_path / "out/config.yaml")
    assert build_rig(config, robot_for(config)).mounts["imu0"].link == "tip"
    assert_allclose(config.imus["imu0"].T_frame_guess, T_cam_imu, atol=1e-9)
    assert (config.imus["imu0"].topic, config.cameras["cam0"].time_offset) == ("/imu", 0.005)
    board = config.targets["board"]
    assert (board.tags, board.tag_size, board.tag_spacing, board.frame) == ((6, 5), 0.088, 0.25, "base")


def double_sphere(x, y, z):
    shifted = -0.2 * np.sqrt(x**2 + y**2 + z**2) + z
    return 1 / (0.58 * np.sqrt(x**2 + y**2 + shifted**2) + 0.42 * shifted)


@pytest.mark.parametrize(
    ("model", "shape", "distortion", "scale"),
    [
        ("omni", [0.9], [], lambda x, y, z: 1 / (z + 0.9 * np.sqrt(x**2 + y**2 + z**2))),
        ("eucm", [0.6, 1.1], [], lambda x, y, z: 1 / (0.6 * np.sqrt(1.1 * (x**2 + y**2) + z**2) + 0.4 * z)),
        ("ds", [-0.2, 0.58], [], double_sphere),
        (
            "pinhole",
            [],
            [0.9],
            lambda x, y, z: np.arctan2(2 * np.hypot(x, y) * np.tan(0.45), z) / 0.9 / np.hypot(x, y),
        ),
    ],
)
def test_kalibrs_other_lenses_become_equidistant(tmp_path, model, shape, distortion, scale):
    keys = {"distortion_model": "fov" if distortion else "none", "distortion_coeffs": distortion}
    camera = {**CAM0, **keys, "camera_model": model, "intrinsics": [*shape, *CAM0["intrinsics"]]}
    assert run_import(tmp_path, [{"cam0": camera}]) == 0
    config = load_config(tmp_path / "out/config.yaml")
    points = np.array([[0.1, 0.2, 1], [-0.9, 0.5, 1]])
    expected = points[:, :2] * scale(*points.T)[:, None]
    pixels = build_rig(config, robot_for(config)).lenses["cam0"].project(points)
    assert_allclose(pixels, expected * [300, 310] + [320, 240], atol=0.1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"hello": 1}, "of no kind that can be imported"),
        ({"cam0": {**CAM0, "intrinsics": [1, 2]}}, "cam0.intrinsics has 2 values"),
        ({"cam0": {**CAM0, "resolution": None}}, "cam0.resolution is missing"),
        ({"cam0": CAM0, "cam1": CAM0}, "cam1.T_cn_cnm1 is missing"),
        ({"cam0": {**CAM0, "T_cam_imu": [[2, 0, 0, 0]] * 4}}, "not a rigid transform"),
        ({"target_type": "dotgrid"}, "'dotgrid' does not carry over"),
        ({"models": [{"name": "c", "type": "Camera3d", "frame": "f"}]}, "Did you mean 'camera3d'"),
        ({"chains": ["arm"]}, "lists 'arm', which has no entry"),
        ({"chains": [{"name": "arm", "topic": "t"}]}, "joints is missing"),
        ([{"joints": ["a"], "positions": ["x"]}], "poses.0.positions.0"),
    ],
)
def test_bad_files_get_one_line_and_nothing_is_written(tmp_path, capsys, content, message):
    assert run_import(tmp_path, [content]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_earlier_import_is_not_replaced(tmp_path):
    assert [run_import(tmp_path, [{"cam0": CAM0}]) for _ in range(2)] == [0, 2]
