"""Calibrating from points on planes and from distances, against simulated truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pinocchio
import pytest
import yaml

import autocalib
from autocalib.cli.main import main
from autocalib.errors import InputError
from autocalib.geometry import apply, invert
from autocalib.measurements.plane_views import plane_views
from autocalib.model.hyperplanes import fit_hyperplane
from autocalib.pipeline.reading import write_tables
from autocalib.recording.model import Series, Stream
from benchmarks.cases import merged
from benchmarks.plane_scenes import ball_bar, fingertip, hand_sensor, lidar_and_camera, with_rows

NO_GUESS = {"xyz": None, "rpy": None}
NO_GUESSES = {"trackers": {"sensor": NO_GUESS}, "targets": {"floor": NO_GUESS, "wall": NO_GUESS}}
FLOOR, FACE = Stream("points", "sensor", "floor"), Stream("points", "sensor", "face")
ON_THE_BASE = {"frame": "l0", "xyz": [0, 0, 0.5], "rpy": [-2.2, 0, -np.pi / 2]}


@cache
def lidar():
    return lidar_and_camera(0, views=15)


def finding(result, code):
    (found,) = (found for found in result.findings if found.code == code)
    return found


def test_tables_without_any_guess_give_a_urdf_that_puts_new_points_on_their_planes(tmp_path):
    scene = hand_sensor(0, points=80, outliers=0.05, along_rays=False)
    write_tables(scene.recording, tmp_path / "recording")
    (tmp_path / "arm.urdf").write_text(scene.world.robot.urdf)
    config, out = tmp_path / "config.yaml", tmp_path / "out"
    config.write_text(yaml.safe_dump(merged(scene.content, NO_GUESSES | {"robot": "arm.urdf"})))
    assert main(["solve", str(config), str(tmp_path / "recording"), "-o", str(out)]) == 0
    shift, turn = scene.errors(autocalib.load_result(out))
    assert (shift < 1, turn < 0.1) == (True, True)

    exact = hand_sensor(0, postures=6, points=40, noise=0.0).recording
    model = pinocchio.buildModelFromUrdf(str(out / "calibrated.urdf"))
    data, heights = model.createData(), []
    for stream, series in exact.streams.items():
        for sample, point in zip(series.t.astype(int), series.values, strict=True):
            pinocchio.framesForwardKinematics(
                model, data, np.array([s.values[sample] for s in exact.positions.values()])
            )
            plane, sensor = (
                data.oMf[model.getFrameId(name)]
                for name in (f"autocalib_{stream.target}", "autocalib_sensor")
            )
            heights.append(plane.actInv(sensor.act(point))[2])
    rms = np.sqrt(np.mean(np.square(heights)))
    assert rms < 3e-4
    assert autocalib.evaluate(out, exact)["point_rms"] == pytest.approx(rms, rel=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: hand_sensor(1, scanner=True, postures=20, points=90, outliers=0.05),
        lambda: hand_sensor(2, points=60, postures=12, targets={"wall": {"rpy": [0, -1.2, 0.4]}}),
        lambda: fingertip(0, touches=15),
    ],
    ids=["scanner", "camera", "fingertip"],
)
def test_no_guess_is_needed(make):
    scene = make()
    rpy = None if scene.content["trackers"]["sensor"]["estimate"] == ["position"] else [2.0, -1.0, 1.0]
    result = scene.solve(**merged(NO_GUESSES, {"trackers": {"sensor": {"xyz": [0, 0, 0], "rpy": rpy}}}))
    assert result.verdict == "pass"
    assert np.less(scene.errors(result), (1.0, 0.1)).all()


def test_a_plane_on_the_hand_places_a_sensor_in_the_room():
    plate = {"frame": "l6", "xyz": [0.1, 0, 0], "rpy": [0, 1.5, 0]}
    room = {"frame": "l0", "xyz": [1.8, 0, 0.3], "rpy": [-1.57, 0, 1.57]}
    scene = hand_sensor(
        6, points=60, postures=15, targets={"wall": None, "floor": plate}, trackers={"sensor": room}
    )
    assert np.less(scene.errors(scene.solve(trackers={"sensor": NO_GUESS})), (1.5, 0.1)).all()


def test_a_board_ties_a_lidar_to_a_camera():
    result = lidar().solve(trackers={"sensor": {"rpy": [2, 1, 2]}})
    assert result.verdict == "pass"
    assert np.less(lidar().errors(result), (6.0, 0.2)).all()


def test_the_camera_may_see_the_plane_itself_and_need_not_run_in_step_with_the_lidar():
    pixels, points = lidar().recording.streams.values()
    streams = {
        Stream("pixels", "camera", "face"): Series(10 + 2 * pixels.t, pixels.values),
        FACE: Series(10.04 + 2 * points.t, points.values),
    }
    scene = replace(lidar(), recording=replace(lidar().recording, samples=None, streams=streams))
    result = scene.solve(targets={"board": None, "face": {"frame": "free"}})
    assert np.less(scene.errors(result), (6.0, 0.2)).all()


def test_free_planes_tie_two_range_sensors():
    points = lidar().recording.streams[FACE]
    in_rig = apply(lidar().world.mount("sensor")[1], points.values[::2])
    streams = {Stream("points", "other", "face"): Series(points.t[::2], in_rig), FACE: points[1::2]}
    scene = replace(lidar(), recording=replace(lidar().recording, streams=streams))
    result = scene.solve(
        cameras=None,
        trackers={"other": {"frame": "rig"}, "sensor": {"rpy": [0, 2, 1]}},
        targets={"board": None, "face": {"frame": "free"}},
    )
    assert np.less(scene.errors(result), (10.0, 0.4)).all()


def test_a_free_plane_that_one_sensor_sees_alone_shows_nothing():
    scene = replace(
        lidar(), recording=replace(lidar().recording, streams={FACE: lidar().recording.streams[FACE]})
    )
    result = scene.solve(cameras=None, targets={"board": None, "face": {"frame": "free"}})
    assert finding(result, "plane_unshared").subjects == ("sensor", "face")
    assert result.parameters["sensor.dx"].status == "undetermined"


def test_a_cloud_on_a_target_that_is_no_plane_is_named():
    streams = dict(lidar().recording.streams)
    streams[Stream("points", "sensor", "board")] = streams.pop(FACE)
    result = autocalib.solve(
        lidar().config(targets={"face": None}), replace(lidar().recording, streams=streams)
    )
    assert result.verdict == "fail"
    assert "'frame: board'" in finding(result, "points_are_a_cloud").cure


@pytest.mark.parametrize("along_rays", [True, False])
def test_noise_does_not_tilt_a_slanted_plane(along_rays):
    rng, normal = np.random.default_rng(0), np.array([np.sin(0.7), 0, np.cos(0.7)])
    rays = np.column_stack([rng.uniform(-0.25, 0.25, (40000, 2)), np.ones(40000)])
    errors = rng.normal(0, 0.03, rays.shape)
    points = rays / (rays @ normal)[:, None] + (errors[:, :1] * rays if along_rays else errors)
    views = plane_views(points, np.zeros(len(points), int), None)

    def tilt(points):
        return np.linalg.norm(np.cross(fit_hyperplane(points).normal, normal))

    assert tilt(views.points) < 3e-3
    assert (tilt(points) > 6e-3) == along_rays


def test_depth_scale_and_offset_are_found_or_missed_aloud():
    scene = hand_sensor(5, points=80, depth=(1.02, 0.01))
    found = scene.solve(trackers={"sensor": {"estimate": ["pose", "depth_scale", "depth_offset"]}}).parameters
    assert found["sensor.depth_scale"].value == pytest.approx(1.02, abs=1e-3)
    assert found["sensor.depth_offset"].value == pytest.approx(0.01, abs=2e-3)
    without = scene.solve()
    assert finding(without, "depth_error").figures["depth_scale"] == pytest.approx(0.02, abs=3e-3)
    assert np.abs(scene.scores(without)).max() < 3


def test_a_lidar_has_a_range_offset_and_no_depth_offset():
    points = lidar().recording.streams[FACE]
    longer = points.values * (1 + 0.03 / np.linalg.norm(points.values, axis=1, keepdims=True))
    scene = with_rows(lidar(), FACE, Series(points.t, longer))
    found = scene.solve(trackers={"sensor": {"estimate": ["pose", "range_offset"]}}).parameters[
        "sensor.range_offset"
    ]
    assert abs(found.value + 0.03) < 3 * found.sigma < 0.05
    with pytest.raises(InputError, match="range_offset"):
        scene.solve(trackers={"sensor": {"estimate": ["pose", "depth_offset"]}})


def test_a_known_floor_leaves_two_shifts_and_a_turn_and_says_which():
    level = {"wall": None, "floor": {"estimate": []}}
    scene = hand_sensor(1, postures=3, targets=level, trackers={"sensor": ON_THE_BASE})
    result = scene.solve()
    assert result.verdict == "warn"
    assert "a shift along x or y, and a turn about z" in finding(result, "plane_directions").problem
    T_found, T_true = result.rig.mounts["sensor"].pose(result.values), scene.world.mount("sensor")[1]
    np.testing.assert_allclose(T_found[2], T_true[2], atol=1e-3)
    np.testing.assert_allclose(T_found[:2, 3], 0, atol=1e-3)

    unknown = scene.solve(targets={"floor": {**NO_GUESS, "estimate": ["pose"]}})
    assert finding(unknown, "plane_directions").figures == {"shifts": 3, "turns": 3}
    assert {found.status for name, found in unknown.parameters.items() if ".d" in name} == {"undetermined"}
    assert scene.errors(unknown)[0] < 30


def test_the_first_joint_is_a_gauge_where_the_planes_are_estimated():
    result = fingertip(1, rough=True).solve()
    assert result.parameters["j1.offset"].gauge
    assert result.parameters["j3.offset"].status == "estimated"


@pytest.mark.slow
def test_sigma_is_true_on_rough_robots():
    scenes = [hand_sensor(seed, points=40, postures=20, rough=True) for seed in range(4)]
    scenes += [ball_bar(0, rough=True)]
    scores = np.concatenate([scene.scores(scene.solve()) for scene in scenes])
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.5


def test_the_fit_takes_a_part_of_many_rows_and_evaluate_takes_all():
    scene = hand_sensor(3, postures=8, points=2500, targets={"wall": None})
    result, points = scene.solve(), scene.recording.streams[FLOOR]
    (rows,) = result.assessment.residuals
    assert len(rows.t) < len(points)
    assert set(rows.t) == set(points.t)
    points.values[0] *= 20
    assert autocalib.evaluate(result, scene.recording)["point_rms"] > 0.02


@pytest.mark.parametrize("length", [0.3, 0.0])
def test_known_distances_place_both_ends(length):
    scene = ball_bar(0, length=length)
    result = scene.solve(trackers={"sensor": NO_GUESS}, targets={"socket": NO_GUESS})
    T_found_true = invert(result.rig.mounts["socket"].pose(result.values)) @ scene.world.mount("socket")[1]
    assert result.verdict == "pass"
    assert scene.errors(result)[0] < 0.3
    assert np.linalg.norm(T_found_true[:3, 3]) < 3e-4


@pytest.mark.parametrize("make", [ball_bar, fingertip])
def test_what_the_offsets_bought_agrees_with_the_held_out_error(make):
    """With one row a posture, terms that are ruled out could take up much of the fit."""
    result = make(2, joints={"j*": {"estimate": "offset"}}).solve()
    (gain,), (held_out,) = result.terms, result.errors["held_out"].values()
    assert gain.rms_with == pytest.approx(held_out, rel=0.2)
