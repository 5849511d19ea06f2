import csv
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from autocalib.cli.main import main
from autocalib.config import load_config, parse_config
from autocalib.estimation.observability import Estimate
from autocalib.geometry import apply, invert
from autocalib.model.rig import build_rig
from autocalib.result import Result
from autocalib.robot.description import load_robot, robot_for
from autocalib.robot.kinematics import relative_pose
from autocalib.robot.urdf import parse_urdf

URDF = """<robot name="r"><link name="base"/><link name="head"/><link name="eye"/>
<joint name="=pan" type="continuous"><parent link="base"/><child link="head"/><origin xyz="0 0 1"/></joint>
<joint name="mount" type="fixed"><parent link="head"/><child link="eye"/><origin rpy="-1.5 0 -1.6"/></joint>
</robot>"""
PINHOLE = {"fx": 500, "fy": 510, "cx": 325, "cy": 235}
LENSES = {
    "plumb_bob": {**PINHOLE, "k1": -0.2, "k2": 0.05, "p1": 0.001, "p2": -0.002},
    "equidistant": {**PINHOLE, "k1": 0.02, "k2": -0.01, "k3": 0.003, "k4": 0.001},
    "division": {"f": 500, "cx": 325, "cy": 235, "kappa": 0.1},
}
POINTS = np.random.default_rng(0).uniform([-0.4, -0.3, 1], [0.5, 0.3, 2], (30, 3))


def make_result(folder, model="plumb_bob", frame="head"):
    """Save a result whose poses, offsets and delays are all a little off their first guesses."""
    camera = {
        "model": model,
        "size": [640, 480],
        "intrinsics": LENSES[model],
        "estimate": ["pose", "time_offset"],
    }
    right = {"frame": "eye", "xyz": [0.1, 0, 0]} if frame == "head" else {"frame": frame, "xyz": [0, 0, 0]}
    content = {
        "version": 1,
        "robot": "robot.urdf",
        "cameras": {"right": {**camera, **right}, "left": {**camera, "frame": "eye", "readout_time": 0.024}},
        "imus": {"imu": {"frame": "head", "xyz": [0, 0.1, 0], "rpy": [3, 0, 1], "estimate": ["time_offset"]}},
        "joints": {"=pan": {"estimate": ["offset"]}},
    }
    (folder / "robot.urdf").write_text(URDF)
    config = parse_config(content, folder / "config.yaml")
    rig = build_rig(config, robot_for(config))
    errors = np.random.default_rng(1).normal(0, 0.01, len(rig.parameters.names)) * rig.parameters.estimated
    values = zip(rig.parameters.names, (rig.parameters.initial + errors).tolist(), strict=True)
    result = Result("pass", (), {name: Estimate(value, 1e-5, "estimated") for name, value in values}, rig)
    result.save(folder / "result", report=False)
    return result


def export(folder, kind, *options, source="result"):
    return main(["export", kind, str(folder / source), "-o", str(folder / "out"), *map(str, options)])


def pose(result, a, b):
    """T_a_b through the calibrated URDF, which the exporters do not use."""
    return relative_pose(parse_urdf(result.urdf), {}, result.frames[a].link, result.frames[b].link)


def opencv_pixels(points, K, D, is_fisheye):
    project = cv2.fisheye.projectPoints if is_fisheye else cv2.projectPoints
    return project(points[:, None], np.zeros(3), np.zeros(3), np.array(K, float), np.array(D))[0][:, 0]


@pytest.mark.parametrize("model", LENSES)
def test_kalibr_gets_the_lens_the_poses_and_the_time_shift(tmp_path, model, capsys):
    result = make_result(tmp_path, model)
    assert export(tmp_path, "kalibr", "--cameras", "left", "right") == 0
    chain = yaml.safe_load((tmp_path / "out").read_text())

    assert list(chain) == ["cam0", "cam1"]
    assert_allclose(chain["cam1"]["T_cn_cnm1"], pose(result, "right", "left"), atol=1e-9)
    assert_allclose(chain["cam0"]["T_cam_imu"], pose(result, "left", "imu"), atol=1e-9)
    stamps = {name: 5 - result.parameters[f"{name}.time_offset"].value for name in ("left", "imu")}
    assert stamps["left"] + chain["cam0"]["timeshift_cam_imu"] == pytest.approx(stamps["imu"])
    assert chain["cam0"]["line_delay"] == pytest.approx(0.024 / 480)
    (fx, fy, cx, cy), D = chain["cam0"]["intrinsics"], chain["cam0"]["distortion_coeffs"]
    assert len(D) == 4
    pixels = opencv_pixels(POINTS, [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], D, model == "equidistant")
    assert_allclose(pixels, result.lenses["left"].project(POINTS), atol=0.02 if model == "division" else 1e-9)
    assert ("cannot hold" in capsys.readouterr().out) == (model == "division")


def test_a_camchain_survives_a_round_trip(tmp_path):
    result = make_result(tmp_path)
    export(tmp_path, "kalibr")
    assert main(["import", str(tmp_path / "out"), "-o", str(tmp_path / "back")]) == 0
    config = load_config(tmp_path / "back/config.yaml")
    rig = build_rig(config, robot_for(config))
    for theirs, ours in [("cam1", "left"), ("imu0", "imu")]:
        T = rig.relative_pose(rig.parameters.initial, {}, "cam0", theirs)
        assert_allclose(T, pose(result, "right", ours), atol=1e-9)
    assert_allclose(rig.lenses["cam1"].values, result.lenses["left"].values)
    assert config.cameras["cam1"].readout_time == pytest.approx(0.024)
    delay = result.parameters["left.time_offset"].value - result.parameters["imu.time_offset"].value
    assert config.cameras["cam1"].time_offset == pytest.approx(delay)


@pytest.mark.parametrize("model", LENSES)
def test_stereo_rows_align_and_disparity_gives_depth_in_opencv(tmp_path, model):
    result = make_result(tmp_path, model)
    assert export(tmp_path, "stereo") == 0
    is_fisheye, rectified, projections = model == "equidistant", [], []
    module = cv2.fisheye if is_fisheye else cv2
    for name in ("left", "right"):
        info = yaml.safe_load((tmp_path / f"out/{name}.yaml").read_text())
        keys = ("camera_matrix", "distortion_coefficients", "rectification_matrix", "projection_matrix")
        K, D, R, P = (np.reshape(info[key]["data"], (info[key]["rows"], -1)) for key in keys)
        pixels = opencv_pixels(apply(pose(result, name, "left"), POINTS), K, D, is_fisheye)
        rectified.append(module.undistortPoints(pixels[:, None], K, D, R=R, P=P[:, :3])[:, 0])
        projections.append((R, P))
        u, v = module.initUndistortRectifyMap(K, D, R, P[:, :3], (640, 480), cv2.CV_32FC1)
        margins = [u.min(), 639 - u.max(), v.min(), 479 - v.max()]
        assert -0.1 < min(margins) < 25  # no empty pixel, and little cropped
    (R_left, P_left), (_, P_right) = projections
    assert_allclose(rectified[0][:, 1], rectified[1][:, 1], atol=0.01)
    assert P_left[0, 3] == 0 > P_right[0, 3]
    assert_allclose(-P_right[0, 3] / (rectified[0] - rectified[1])[:, 0], POINTS @ R_left[2], rtol=1e-3)


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        ("head", ["stereo", "--cameras", "right", "left"], "'left' is not to the right of 'right'"),
        ("head", ["stereo", "--cameras", "left"], "two cameras, not 1"),
        ("head", ["kalibr", "--cameras", "lft"], "Did you mean 'left'"),
        ("head", ["kalibr", "--imu", "gyro"], "'gyro' is not in the result"),
        ("head", ["csv", "--imu", "imu"], "is not for csv"),
        ("head", ["urdf"], "--robot: is missing"),
        ("base", ["kalibr"], "move against each other"),
    ],
)
def test_what_cannot_be_exported_gets_one_line(tmp_path, capsys, frame, arguments, message):
    make_result(tmp_path, frame=frame)
    assert export(tmp_path, *arguments) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_failed_result_needs_force(tmp_path):
    replace(make_result(tmp_path), verdict="fail").save(tmp_path / "bad", report=False)
    assert [export(tmp_path, "parameters", *force, source="bad") for force in ([], ["--force"])] == [2, 0]


def test_ros_loads_the_parameter_file(tmp_path):
    rclpy = pytest.importorskip("rclpy")
    result = make_result(tmp_path)
    export(tmp_path, "parameters")
    context = rclpy.Context()
    context.init(args=["--ros-args", "--params-file", str(tmp_path / "out")])
    node = rclpy.create_node("any", context=context, automatically_declare_parameters_from_overrides=True)
    try:
        loaded = {name: own.value for name, own in node.get_parameters_by_prefix("calibration").items()}
    finally:
        node.destroy_node()
        context.shutdown()
    assert {name: loaded[name] for name in result.parameters} == {
        n: e.value for n, e in result.parameters.items()
    }
    assert loaded["left.parent"] == "head"
    assert_allclose(loaded["left.xyz"], result.frames["left"].T_parent_frame[:3, 3], atol=1e-12)


def test_corrections_apply_once_to_a_regenerated_urdf(tmp_path, capsys):
    result = make_result(tmp_path)
    export(tmp_path, "corrections")
    (tmp_path / "out").rename(tmp_path / "fix.yaml")
    new, calibrated = tmp_path / "new.urdf", parse_urdf(result.urdf)
    new.write_text(URDF.replace("</robot>", "<!-- new --></robot>"))
    for source in ("fix.yaml", "fix.yaml", "result"):
        assert export(tmp_path, "urdf", "--robot", new, source=source) == 0
        robot = load_robot((tmp_path / "out").replace(new))
        assert "<!-- new -->" in robot.urdf
        assert robot.joints.keys() == calibrated.joints.keys()
        for name, joint in calibrated.joints.items():
            assert_allclose(robot.joints[name].T_parent_joint, joint.T_parent_joint, atol=1e-10)

    new.write_text(URDF.replace("0 0 1", "0 0 2"))
    assert export(tmp_path, "urdf", "--robot", new, source="fix.yaml") == 2
    assert "the origin of '=pan' has changed" in capsys.readouterr().err
    assert export(tmp_path, "urdf", "--robot", new, "--force", source="fix.yaml") == 0
    T = load_robot(tmp_path / "out").joints["=pan"].T_parent_joint
    assert_allclose((T @ invert(calibrated.joints["=pan"].T_parent_joint))[:3, 3], [0, 0, 1], atol=1e-10)


def test_names_stay_text_in_csv(tmp_path):
    result = make_result(tmp_path)
    export(tmp_path, "csv")
    rows = {row["name"]: row for row in csv.DictReader((tmp_path / "out").read_text().splitlines())}
    assert float(rows["'=pan.offset"]["value"]) == result.parameters["=pan.offset"].value
    assert len(rows) == len(result.parameters)
