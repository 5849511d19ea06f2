"""Hidden errors and direct recordings, checked against Pinocchio and OpenCV."""

from dataclasses import fields, replace

import cv2
import numpy as np
import pytest
import yaml

from autocalib.config import load_config, parse_config
from autocalib.errors import InputError
from autocalib.model.rig import build_rig
from autocalib.recording.model import Stream
from autocalib.robot.description import robot_for
from autocalib.robot.urdf import parse_urdf
from autocalib.share import share_path
from autocalib.simulation.noise import Noise, Rates
from autocalib.simulation.recordings import Options, simulate_recording
from autocalib.simulation.truth import ErrorSizes, draw_truth
from autocalib.simulation.world import TrueRobot

PATH = share_path("config", "humanoid_tiny.yaml")
BASE = {**yaml.safe_load(PATH.read_text()), "motion": {"imu_duration": 4}}
CONFIG = parse_config(BASE, PATH)
ROBOT = robot_for(CONFIG)
QUIET = Noise(gyro=0, accel=0, vibration=0, jitter=0, joint=0, effort=0)
EXACT = Options(postures=4, views=2, noise=QUIET, pixel_noise=0, point_noise=0)
IMU, LEFT = Stream("imu", "head_imu"), Stream("pixels", "left", "left_marker")

GIMBAL = parse_urdf("""<robot name="gimbal">
<link name="base"/><link name="yoke"/><link name="cradle"/><link name="twin"/>
<joint name="pan" type="revolute"><parent link="base"/><child link="yoke"/><origin xyz="0.1 0 0"/>
<axis xyz="0 1 0"/><limit lower="-0.5" upper="0.5" effort="2"/></joint>
<joint name="tilt" type="continuous"><parent link="yoke"/><child link="cradle"/><axis xyz="1 0 0"/></joint>
<joint name="follower" type="continuous"><parent link="base"/><child link="twin"/>
<mimic joint="pan" multiplier="-2"/></joint>
</robot>""")


def gimbal_config(**sections):
    camera = {"model": "plumb_bob", "size": [640, 480], "intrinsics": {"fx": 500, "fy": 500}}
    board = {"type": "checkerboard", "corners": [5, 4], "square_size": 0.04, "estimate": ["x"]}
    return parse_config({
        "version": 1,
        "cameras": {"eye": {**camera, "frame": "cradle", "estimate": ["pose", "intrinsics", "readout_time"]}},
        "targets": {"board": {**board, "frame": "base", "xyz": [0, 0, 1], "rpy": [3.14, 0, 0]}},
        **sections,
    })  # fmt: skip


def with_everything():
    terms = ["offset", "compliance", "gear", "eccentricity", "second_harmonic", "backlash", "play", "origin"]
    imu = {**BASE["imus"]["head_imu"]}
    imu["estimate"] = [*imu["estimate"], "accel_bias", "accel_scale", "accel_misalignment"]
    left = {"frame": "left_optical", "size": [400, 300], "model": "rational_polynomial"}
    cameras = {"left": {**left, "estimate": ["intrinsics", "pose", "readout_time", "time_offset"]}}
    joints = {"left_arm_[12]": {"estimate": terms}}
    targets = {**BASE["targets"], "plate": {"type": "board", "frame": "left_wrist", "estimate": ["scale"]}}
    sections = {"cameras": cameras, "imus": {"head_imu": imu}, "joints": joints, "targets": targets}
    return parse_config({**BASE, **sections}, PATH)


def simulate(seed=0, config=CONFIG, **options):
    return simulate_recording(config, seed, replace(EXACT, **options), ROBOT)


@pytest.fixture(scope="module")
def pinocchio():
    pin = pytest.importorskip("pinocchio")
    model = pin.buildModelFromXML(ROBOT.urdf)
    return pin, model, model.createData()


def corrected(pin, truth, name):
    vector = np.array([truth.get(f"{name}.{axis}", 0.0) for axis in ("dx", "dy", "dz", "rx", "ry", "rz")])
    return pin.SE3(pin.exp3(vector[3:]), vector[:3])


def test_truth_names_are_what_the_solver_estimates():
    for config, robot in ((CONFIG, ROBOT), (with_everything(), ROBOT), (gimbal_config(), GIMBAL)):
        parameters = build_rig(config, robot, {}, {}).parameters
        estimated = {
            name for name, item in zip(parameters.names, parameters.items, strict=True) if item.estimated
        }
        assert draw_truth(TrueRobot.nominal(config, robot), 0).keys() == estimated


def test_only_gauge_terms_are_zero_and_the_seed_decides():
    world = TrueRobot.nominal(CONFIG, ROBOT)
    truth = draw_truth(world, 1)
    zeros = {name for name, value in truth.items() if value == 0}
    assert zeros == {"head_tilt.offset", "left_arm_7.offset", "right_arm_7.offset"}
    assert truth == draw_truth(world, 1) != draw_truth(world, 2)
    assert all(value > 0 for name, value in truth.items() if name.endswith("compliance"))
    assert all(value < 0 for name, value in truth.items() if name.endswith("time_offset"))


def test_every_error_size_counts(monkeypatch):
    monkeypatch.setattr("autocalib.simulation.truth.indistinguishable", lambda *_: set())
    world, base = TrueRobot.nominal(with_everything(), ROBOT), load_config(share_path("config", "base.yaml"))
    for size in fields(ErrorSizes):
        owner = TrueRobot.nominal(base, robot_for(base)) if size.name == "wheels" else world
        assert draw_truth(owner, 0, ErrorSizes(**{size.name: 0.0})) != draw_truth(owner, 0), size.name
    assert draw_truth(world, 0, ErrorSizes(scale=0)).items() <= world.values.items()


def test_pixels_and_efforts_match_pinocchio_and_opencv(pinocchio):
    pin, model, data = pinocchio
    extra = {
        "gear": 0.01,
        "eccentricity_sin": 0.004,
        "eccentricity_cos": -0.003,
        "backlash": 0.006,
        "play": 0.005,
    }
    overrides = {f"left_arm_2.{term}": value for term, value in extra.items()}
    overrides |= {"left_arm_3.origin_dx": 0.003, "left_arm_3.origin_ry": 0.01}
    recording, truth = simulate(timed=False, postures=8, truth=overrides)
    built = model.copy()
    joint = built.getJointId("left_arm_3")
    built.jointPlacements[joint] *= pin.SE3(pin.exp3(np.array([0, 0.01, 0])), np.array([0.003, 0, 0]))
    names = list(model.names)[1:]
    readings = np.column_stack([recording.positions[name].values for name in names])
    offsets, compliances = (
        np.array([truth.get(f"{n}.{term}", 0) for n in names]) for term in ("offset", "compliance")
    )
    K = np.array([[truth["left.f"], 0, truth["left.cx"]], [0, truth["left.f"], truth["left.cy"]], [0, 0, 1]])
    D, column = np.array([0, 0, 0, 0, 0, truth["left.kappa"], 0, 0]), names.index("left_arm_2")
    assert len(recording.streams[LEFT]) >= 4
    for k, row in zip(recording.streams[LEFT].t, recording.streams[LEFT].values, strict=True):
        efforts = pin.computeGeneralizedGravity(model, data, readings[k]).copy()
        assert [recording.efforts[name].values[k] for name in names] == pytest.approx(efforts, abs=1e-9)
        q, reading = readings[k] + offsets - compliances * efforts, readings[k, column]
        moves = [0, *(step for step in np.diff(readings[: k + 1, column]) if step)]
        q[column] += 0.01 * reading + 0.004 * np.sin(reading) - 0.003 * np.cos(reading)
        q[column] -= 0.003 * np.sign(moves[-1]) + 0.0025 * np.sign(efforts[column])
        pin.framesForwardKinematics(built, data, q)
        camera = data.oMf[model.getFrameId("left_optical")] * corrected(pin, truth, "left")
        marker = data.oMf[model.getFrameId("left_wrist")] * pin.SE3(
            CONFIG.targets["left_marker"].T_frame_guess
        )
        point = camera.actInv(marker * corrected(pin, truth, "left_marker")).translation
        assert row[:2] == pytest.approx(
            cv2.projectPoints(point, np.zeros(3), np.zeros(3), K, D)[0].ravel(), abs=1e-6
        )


def test_the_imu_matches_pinocchio_at_its_true_time(pinocchio):
    pin, model, data = pinocchio
    accelerometer = {"accel_scale_y": 1.1, "accel_misalignment_xz": 0.02, "accel_bias_z": 0.3}
    recording, truth = simulate(
        waypoints=[{}, {"head_pan": 0.6, "head_tilt": -0.4}],
        rates=Rates(5, 500, 1000),
        truth={f"head_imu.{term}": value for term, value in accelerometer.items()},
    )
    names = list(model.names)[1:]
    t = recording.positions["head_pan"].t
    q = np.column_stack([recording.positions[n].values + truth.get(f"{n}.offset", 0) for n in names])
    v = np.gradient(q, t, axis=0)
    states = (q, v, np.gradient(v, t, axis=0))
    frame = model.frames[model.getFrameId("imu_link")]
    T_joint_imu = frame.placement * corrected(pin, truth, "head_imu")
    gravity, bias = (
        np.array([truth[f"head_imu.{term}_{a}"] for a in "xyz"]) for term in ("gravity", "gyro_bias")
    )
    rows = recording.streams[IMU][200:900:50]
    assert np.abs(rows.values[:, :3]).max() > 0.5
    for stamp, row in zip(rows.t, rows.values, strict=True):
        when = stamp + truth["head_imu.time_offset"]
        pin.forwardKinematics(model, data, *(np.array([np.interp(when, t, c) for c in s.T]) for s in states))
        twist, change = (T_joint_imu.actInv(of[model.getJointId("head_tilt")]) for of in (data.v, data.a))
        rate, force = twist.angular, change.linear + np.cross(twist.angular, twist.linear)
        force = force - (data.oMi[model.getJointId("head_tilt")] * T_joint_imu).rotation.T @ gravity
        assert row[:3] == pytest.approx(rate + bias, abs=1e-4)
        assert row[3:] == pytest.approx(
            [force[0] + 0.02 * force[2], 1.1 * force[1], force[2] + 0.3], abs=2e-3
        )


def test_a_rolling_shutter_reads_each_row_at_its_own_time():
    fast = Rates(200, 10, 50)
    straight = simulate(postures=1, rates=fast)[0].streams[LEFT]
    rolled = simulate(postures=1, rates=fast, truth={"left.readout_time": 0.03})[0].streams[LEFT]
    row_times = rolled.t + 0.03 * (rolled.values[:, 1] - 151.5) / 304
    expected = np.column_stack(
        [np.interp(row_times, straight.t, straight.values[:, axis]) for axis in (0, 1)]
    )
    assert np.quantile(np.abs(rolled.values[:, :2] - expected), 0.9) < 0.01
    assert np.abs(rolled.values - straight.values)[:, :2].max() > 1


def test_noise_has_the_size_asked_for():
    rates = Rates(50, 100, 100)
    exact, _ = simulate(rates=rates)
    noise = Noise(gyro=0.01, accel=0.1, vibration=0, jitter=0.001, joint=1e-4, effort=0.2)
    noisy, _ = simulate(rates=rates, noise=noise, pixel_noise=0.3, outlier_share=0.2)
    assert np.std(noisy.streams[IMU].values - exact.streams[IMU].values, axis=0) == pytest.approx(
        [0.01] * 3 + [0.1] * 3, rel=0.1
    )
    assert np.std(noisy.streams[IMU].t - exact.streams[IMU].t) == pytest.approx(0.001, rel=0.1)
    assert np.std(noisy.positions["head_pan"].values - exact.positions["head_pan"].values) == pytest.approx(
        1e-4, rel=0.1
    )
    assert np.std(noisy.efforts["head_pan"].values) == pytest.approx(0.2, rel=0.1)
    miss = np.hypot(*(noisy.streams[LEFT].values - exact.streams[LEFT].values)[:, :2].T)
    assert np.mean(miss > 3) == pytest.approx(0.2, abs=0.08)
    assert np.sqrt(np.mean(miss[miss < 3] ** 2) / 2) == pytest.approx(0.3, rel=0.15)

    rough, _ = simulate(rates=rates, noise=replace(QUIET, vibration=1, joint_step=0.01), repeatability=0.001)
    shake = (rough.streams[IMU].values - exact.streams[IMU].values)[:, 3]
    assert shake.std() > 0.05 > shake[:10].std()
    steps = rough.positions["head_pan"].values / 0.01
    assert steps == pytest.approx(np.round(steps))
    assert (
        0.05
        < np.abs(np.mean(rough.streams[LEFT].values[:5] - exact.streams[LEFT].values[:5], axis=0)[:2]).max()
        < 5
    )


def test_seeds_can_share_their_motion():
    first, second, other = (
        simulate(seed, timed=False, motion_seed=m)[0] for seed, m in ((0, 7), (1, 7), (1, None))
    )
    assert len(first.samples) == 8
    assert np.array_equal(first.positions["head_pan"].values, second.positions["head_pan"].values)
    assert not np.array_equal(second.positions["head_pan"].values, other.positions["head_pan"].values)


def test_a_gimbal_with_a_board_a_tracker_and_no_encoder():
    config = gimbal_config(trackers={"mocap": {"frame": "base"}}, joints={"tilt": {"estimate": "angle"}})
    body = parse_config({"version": 1, "targets": {"tool": {"type": "body", "frame": "twin"}}}).targets
    config = config.model_copy(update={"targets": {**config.targets, **body}})
    options = replace(EXACT, timed=False, postures=10, truth={"pan.offset": 0.01, "follower.offset": 0.03})
    recording, _ = simulate_recording(config, 0, options, GIMBAL)
    assert len(recording.streams[Stream("pixels", "eye", "board")]) > 300
    qx, qw = recording.streams[Stream("poses", "mocap", "tool")].values[:, [3, 6]].T
    assert 2 * np.arctan2(qx, qw) == pytest.approx(-2 * (recording.positions["pan"].values + 0.01) + 0.03)
    changes = {"angle_error": 0, "point_noise": 0.01, "points": {"board": np.zeros((1, 3))}}
    other, _ = simulate_recording(config, 0, replace(options, **changes), GIMBAL)
    assert 0.02 < np.std(recording.positions["tilt"].values - other.positions["tilt"].values) < 0.1
    assert other.streams[Stream("poses", "mocap", "tool")].values[:, :3].std() == pytest.approx(0.01, rel=0.3)
    assert len(other.streams[Stream("pixels", "eye", "board")]) <= 20


def test_free_boards_give_opencv_the_true_lens():
    board = {"type": "checkerboard", "corners": [7, 5], "square_size": 0.04, "frame": "free"}
    config = gimbal_config(targets={"board": board})
    recording, truth = simulate_recording(
        config, 0, replace(EXACT, timed=False, postures=12, views=1), GIMBAL
    )
    rows = recording.streams[Stream("pixels", "eye", "board")]
    views = [rows.values[rows.t == k].astype(np.float32) for k in np.unique(rows.t)]
    _, K, *_ = cv2.calibrateCamera(
        [v[:, 2:].copy() for v in views], [v[:, :2].copy() for v in views], (640, 480), None, None
    )
    assert [K[0, 0], K[0, 2]] == pytest.approx([truth["eye.fx"], truth["eye.cx"]], abs=0.01)
    with pytest.raises(InputError, match="stand still"):
        simulate_recording(config, 0, EXACT, GIMBAL)


def test_mistakes_are_named():
    with pytest.raises(InputError, match=r"Did you mean 'left\.kappa'"):
        simulate(truth={"left.kapa": 0.1})
    with pytest.raises(InputError, match="Did you mean 'base'"):
        simulate_recording(gimbal_config(targets={"dot": {"type": "marker", "frame": "bse"}}), robot=GIMBAL)
    with pytest.raises(InputError, match="no posture shows"):
        simulate_recording(
            gimbal_config(targets={"dot": {"type": "marker", "frame": "base", "xyz": [0, 0, 1]}}),
            robot=GIMBAL,
        )
