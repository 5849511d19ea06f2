"""Odometry from tracks and from images."""

import pickle
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from handheld_rigs import LANDMARKS, changed, content, handheld

from autocalib.cli.main import main
from autocalib.errors import InputError
from autocalib.geometry import invert, rotation_from_vector
from autocalib.model.landmarks import Landmarks
from autocalib.pipeline.detecting import load_recording
from autocalib.pipeline.reading import Reading, write_tables
from autocalib.recording.model import Recording, Series, Stream
from autocalib.simulation.handheld import Gesture
from autocalib.simulation.room import RoomCamera
from autocalib.tracking.calibrated import CalibratedRig
from autocalib.tracking.odometry.odometer import Odometer
from autocalib.tracking.odometry.output import aligned, positions_of, spans_of
from autocalib.tracking.odometry.preintegration import inertial_residuals, predict, preintegrate
from autocalib.tracking.odometry.recorded import RecordedOdometry
from autocalib.tracking.odometry.reprojection import Observations, reproject
from autocalib.tracking.odometry.root_link import root_motion
from autocalib.tracking.odometry.sensors import Sensors
from autocalib.tracking.odometry.states import States
from benchmarks import odometry as benchmark

GRAVITY = np.array([0, 0, -9.81])
DENSITIES, WALKS = np.repeat([2e-4, 2e-3], 3), np.repeat([2e-5, 2e-3], 3)


def walker(rest=0.5, **keys):
    return handheld(Gesture(walks=True, rest=rest), truth={}, targets=LANDMARKS, **keys)


def followed(world, recording, cameras=()):
    return list(RecordedOdometry(world.rig.config, Reading(recording), cameras).poses())


def error_of(world, t, positions):
    true = world.T_world_sensor("imu", np.asarray(t))[:, :3, 3]
    return np.sqrt(np.mean(np.sum((aligned(true, positions) - positions) ** 2, axis=1)))


def path_error(world, poses):
    return error_of(world, [pose.t for pose in poses], positions_of(poses))


def random_states(rng, count, size=15):
    return States(rotation_from_vector(rng.normal(size=(count, 3))), rng.normal(0, 0.1, (count, size)))


def some_readings():
    t = np.linspace(0, 0.3, 61)
    return t, np.sin(np.outer(t, [5, 7, 3, 4, 6, 9]) + 1) * [1, 1, 1, 3, 3, 3] + [0, 0, 0, 0, 0, 9.81]


def test_preintegration_is_gtsams():
    gtsam = pytest.importorskip("gtsam")
    (t, readings), options = some_readings(), gtsam.PreintegrationParams.MakeSharedU(9.81)
    options.setGyroscopeCovariance(DENSITIES[0] ** 2 * np.eye(3))
    options.setAccelerometerCovariance(DENSITIES[3] ** 2 * np.eye(3))
    options.setIntegrationCovariance(np.zeros((3, 3)))
    oracle, fine = gtsam.PreintegratedImuMeasurements(options), np.arange(5e-5, 0.3, 1e-4)
    for reading in np.column_stack([np.interp(fine, t, column) for column in readings.T]):
        oracle.integrateMeasurement(reading[3:], reading[:3], 1e-4)
    ours = preintegrate(t, readings, np.zeros(6), DENSITIES, WALKS)
    np.testing.assert_allclose(ours.R, oracle.deltaRij().matrix(), atol=2e-5)
    np.testing.assert_allclose(ours.velocity, oracle.deltaVij(), atol=3e-4)
    np.testing.assert_allclose(ours.position, oracle.deltaPij(), atol=1e-4)
    theirs = oracle.preintMeasCov().diagonal().reshape(3, 3).sum(axis=1)[[1, 0, 2]]
    np.testing.assert_allclose(ours.covariance.diagonal()[:9].reshape(3, 3).sum(axis=1), theirs, rtol=0.03)


def test_its_covariance_is_the_scatter_and_it_follows_the_biases():
    (t, readings), rng = some_readings(), np.random.default_rng(0)
    first = States(np.eye(3)[None], np.zeros((1, 15)))
    exact = preintegrate(t, readings, np.zeros(6), DENSITIES, WALKS)
    both, squares = first.followed_by(predict(first, exact, GRAVITY)), []
    for _ in range(150):
        noisy = readings + rng.normal(size=readings.shape) * DENSITIES * np.sqrt(200)
        motion = preintegrate(t, noisy, rng.normal(0, 0.005, 6), DENSITIES, WALKS)
        residual = inertial_residuals(both, [motion], GRAVITY)[0][0]
        squares.append(residual @ motion.information @ residual)
    assert np.mean(squares) == pytest.approx(9, rel=0.15)


def test_jacobians_match_finite_differences():
    rng, world = np.random.default_rng(0), walker(gimbal=True)
    first = random_states(rng, 1, 17)
    motion = preintegrate(*some_readings(), first.vectors[0, 9:15], DENSITIES, WALKS)
    states = first.followed_by(predict(first, motion, GRAVITY)).moved(rng.normal(0, 0.005, (2, 17)))
    step, h = rng.normal(size=(2, 17)), 1e-6
    plus, minus = (inertial_residuals(states.moved(s * step), [motion], GRAVITY)[0] for s in (h, -h))
    J = inertial_residuals(states, [motion], GRAVITY)[1]
    np.testing.assert_allclose(
        J.reshape(15, 30) @ step[:, :15].ravel(), (plus - minus)[0] / (2 * h), atol=1e-3
    )

    sensors, point = Sensors(CalibratedRig.of(world.rig.config)), np.arange(4)
    seen = Observations(point // 2, point % 2, point, rng.normal(size=(4, 2, 3)))
    landmarks, shift = Landmarks.along(rng.normal(size=(4, 3)), np.eye(3)[point % 3]), rng.normal(size=(4, 3))
    plus, minus = (
        reproject(sensors, states.moved(s * step), seen, landmarks.moved(s * shift), point)[0]
        for s in (h, -h)
    )
    direction = np.hstack([shift, step[seen.frame, :6], step[seen.frame, 15:]])
    analytic = reproject(sensors, states, seen, landmarks, point)[1] @ direction[:, :, None]
    np.testing.assert_allclose(analytic[:, :, 0], (plus - minus) / (2 * h), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rest", "gimbal", "limit"), [(0.5, False, 0.04), (-3, False, 0.08), (-3, True, 0.015)]
)
def test_it_starts_from_rest_or_motion(rest, gimbal, limit):
    world = walker(rest, gimbal=gimbal)
    poses = followed(world, world.recording(7, 10))
    assert len(poses) == 70
    assert path_error(world, poses) < limit
    assert (poses[0].status, poses[-1].status) == ("starting", "tracking")
    true = world.T_world_sensor("imu", np.array([poses[-1].t]))[0]
    np.testing.assert_allclose(poses[-1].T_world_imu[2, :3], true[2, :3], atol=0.01)  # z is up
    for joint, angles in world.angles(np.array([pose.t for pose in poses])).items() if gimbal else ():
        assert np.sqrt(np.mean((angles - [pose.angles[joint] for pose in poses]) ** 2)) < 1e-3

    root = root_motion(Sensors(CalibratedRig.of(world.rig.config)), poses[-1])
    before, after = world.gesture.T_world_root(poses[-1].t + np.array([0, 1e-4]))
    np.testing.assert_allclose(root.velocity, (invert(before) @ after)[:3, 3] / 1e-4, atol=0.03)


@pytest.mark.slow
def test_no_row_uses_a_later_image():
    world = walker(gimbal=True)
    recording = world.recording(4, 10)
    whole = followed(world, recording)
    for end in (0.25, 3.05):
        part = followed(world, changed(recording, "tracks", lambda own, end=end: own[own.t < end]))
        assert len(part) == round(10 * end + 0.5)
        for a, b in zip(part, whole, strict=False):
            assert np.array_equal(a.T_world_imu, b.T_world_imu)
            assert a.angles == b.angles


@pytest.mark.slow
def test_one_camera_stands_still_and_its_memory_stays_flat():
    world = walker(rest=99)
    recording, odometer = world.recording(20, 5), Odometer(Sensors(CalibratedRig.of(world.rig.config)))
    imu, tracks = recording.streams[Stream("imu", "imu")], recording.streams[Stream("tracks", "camera")]
    sizes = []
    for t in np.unique(tracks.t):
        rows, readings = tracks.values[tracks.t == t], imu[imu.t < t + 0.01]
        odometer.add_readings(readings.t, readings.values)
        pose = odometer.step(t, {"camera": (rows[:, 2], rows[:, :2])})
        assert np.linalg.norm(pose.T_world_imu[:3, 3]) < 0.03
        sizes.append(len(pickle.dumps(odometer)))
    assert max(sizes[-20:]) < 1.05 * max(sizes[:30])


def blinded(recording, start, end):
    """Each image still has rows, but none can be followed."""

    def change(own):
        values, is_blind = own.values.copy(), (own.t > start) & (own.t < end)
        values[is_blind, 2] = 1000 + 500 * np.rint(10 * own.t[is_blind]) + values[is_blind, 2]
        values[own.t >= end, 2] += 1e6
        return Series(own.t, values)

    return changed(recording, "tracks", change)


@pytest.mark.slow
def test_it_coasts_through_a_second_and_says_when_it_is_lost():
    world = walker()
    recording = world.recording(10, 10)
    poses = followed(world, blinded(recording, 4, 5))
    assert np.allclose(spans_of(poses, "coasting"), [(4, 5)], atol=0.11)
    assert not spans_of(poses, "lost")
    assert path_error(world, poses) < 0.05
    poses = followed(world, blinded(recording, 3, 7))
    assert np.allclose(spans_of(poses, "lost"), [(6, 7)], atol=0.21)
    assert poses[-1].status == "tracking"
    assert path_error(world, poses[-15:]) < 0.05


@pytest.mark.slow
def test_from_images_by_the_command(tmp_path, capsys):
    world, folder, out = walker(-3, gimbal=True), tmp_path / "recording", tmp_path / "out"
    write_tables(Recording(Path(), streams={Stream("imu", "imu"): world.readings("imu", 2)}), folder)
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(content(gimbal=True, targets=LANDMARKS)))
    command = ["odometry", str(tmp_path / "config.yaml"), str(folder), "-o", str(out)]
    assert main(command) == 2
    assert "no tracks or images" in capsys.readouterr().err
    t = np.arange(1, 31) / 20
    for name, lens in world.rig.lenses.items():
        (folder / name).mkdir()
        camera = RoomCamera(lens)
        for stamp, T in zip(t, world.T_world_sensor(name, t), strict=True):
            cv2.imwrite(str(folder / name / f"{stamp:.3f}.bmp"), camera.render(T))
    assert main(command) == 0
    path, joints = (
        np.loadtxt(out / name, delimiter=",", skiprows=1) for name in ("trajectory.csv", "joints.csv")
    )
    assert error_of(world, t, path[:, 1:4]) < 0.025
    assert np.abs(joints[:, 1:].T - list(world.angles(t).values())).mean() < 1e-3
    assert main([*command, "--cameras", "camera"]) == 0
    assert (out / "joints.csv").read_text().split()[0] == "t"
    assert main([*command, "--cameras", "gimbal"]) == main([*command[:-1], str(folder)]) == 2

    tracks = load_recording(world.rig.config, None, folder).streams[Stream("tracks", "gimbal")]
    assert len(tracks) > 40 * len(t)


def test_readings_out_of_order_and_frames_without_them_are_passed_over():
    world = walker()
    odometer, readings = Odometer(Sensors(CalibratedRig.of(world.rig.config))), world.readings("imu", 0.2)
    assert odometer.step(0.0, {}) is None
    odometer.add_readings(readings.t, readings.values)
    odometer.add_readings(readings.t, readings.values)
    odometer.add_readings(np.array([0.5]), np.full((1, 6), np.nan))
    assert odometer.imu_time == readings.t[-1]
    assert [odometer.step(t, {}) is None for t in (0.1, 0.05, 0.2, 5.0)] == [False, True, False, True]
    with pytest.raises(InputError, match="no timed readings"):
        followed(world, replace(world.recording(0.2), streams={}))


@pytest.mark.slow
@pytest.mark.skipif(not benchmark.EUROC.exists(), reason="needs AUTOCALIB_DATA")
def test_euroc_with_its_gimbal():
    turned, path = benchmark.EUROC / "gimbal/recording", benchmark.EUROC / "recording/trajectory.csv"
    error, angles = benchmark.measure(
        "", benchmark.true_config(turned.parent), turned, path, turned / "true-angles.csv"
    )
    assert error < 0.015
    assert angles.max() < 2e-3
