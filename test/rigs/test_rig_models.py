"""The measurement models of the other rigs, each against something that it shares no code with."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.linalg import expm

from autocalib import InputError, solve
from autocalib.cli.main import main
from autocalib.detection.lines import find_lines
from autocalib.geometry import apply, invert, transform_from_origin
from autocalib.model.parameters import Values
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording, Series, Stream
from autocalib.robot.description import robot_for
from autocalib.simulation.recordings import Options, simulate_recording
from benchmarks import rigs_scenes as scenes
from benchmarks.rigs_scenes import misses, shipped_config

FIELD_K = np.array([[640, 0, 400], [0, 640, 280], [0, 0, 1.0]])
FIELD_D = np.array([-0.2, 0.05, 0, 0, 0])
T_FIELD_CAMERA = transform_from_origin([1.4, 0.1, 4], [np.pi + 0.06, -0.04, -1.55])


def problem_of(config, recording):
    return build_problem(build_rig(config, robot_for(config)), recording)


def assert_jacobian(problem, nuisance=None, tolerance=1e-5, h=1e-6):
    rng, parameters = np.random.default_rng(0), problem.rig.parameters
    shared = parameters.initial + parameters.estimated * rng.normal(0, 0.003, len(parameters))
    nuisance = problem.initial_values().nuisance if nuisance is None else nuisance
    for measurement in problem.measurements:
        J = measurement.evaluate(Values(shared, nuisance), derive=True).jacobian
        places = [(column, None) for column in measurement.columns]
        places += [(None, column) for column in measurement.nuisance_columns]
        for k, (column, local_column) in enumerate(places):
            step = (
                h * (np.arange(len(shared)) == column),
                h * (np.arange(nuisance.shape[1]) == local_column),
            )
            ahead, behind = (
                measurement.evaluate(Values(shared + sign * step[0], nuisance + sign * step[1])).residual
                for sign in (1, -1)
            )
            numeric = (ahead - behind) / (2 * h)
            np.testing.assert_allclose(J[..., k], numeric, atol=tolerance * (1 + np.abs(numeric).max()))


def test_rolling_jacobian_with_a_laser_on_a_joint(tmp_path):
    nominal = shipped_config("base", base={"rounds": 1})
    urdf = robot_for(nominal).urdf.replace('"laser_joint" type="fixed"', '"laser_joint" type="continuous"')
    (tmp_path / "robot.urdf").write_text(urdf)
    config = shipped_config(
        "base",
        robot=str(tmp_path / "robot.urdf"),
        lasers={"laser": {"rpy": [3, 0.1, 1], "estimate": ["pose", "time_offset"]}},
        joints={"laser_joint": {"estimate": ["offset"]}},
    )
    recording, _ = scenes.base(nominal, 0)
    t = recording.positions["left_wheel_joint"].t
    positions = {**recording.positions, "laser_joint": Series(t, 0.1 * np.sin(t))}
    assert_jacobian(problem_of(config, replace(recording, positions=positions)), tolerance=1e-4)


def test_rolling_follows_the_matrix_exponential():
    config = shipped_config("base", trackers=None, targets=None, lasers={"laser": {"rpy": [np.pi, 0, 0.7]}})
    turns = np.random.default_rng(0).uniform(-6, 6, (20, 2))
    T_base_laser, rows = transform_from_origin([0.08, 0, 0.27], [np.pi, 0, 0.7]), []
    for left, right in 0.096 * turns:
        twist = np.zeros((4, 4))
        twist[1, 0], twist[0, 1], twist[0, 3] = (
            (right - left) / 0.42,
            (left - right) / 0.42,
            (left + right) / 2,
        )
        T = invert(T_base_laser) @ expm(twist) @ T_base_laser
        rows.append([T[0, 3], T[1, 3], np.arctan2(T[1, 0], T[0, 0]), np.nan])
    t, wheels = np.arange(21.0), np.cumsum(np.vstack([[0, 0], turns]), axis=0)
    positions = {name: Series(t, wheels[:, k]) for k, name in enumerate(config.base.wheels)}
    streams = {Stream("motions", "laser"): Series(t[1:], np.array(rows))}
    problem = problem_of(config, Recording(Path("test"), tuple(map(str, t)), positions, {}, streams))
    residual = problem.measurements[0].evaluate(problem.initial_values()).residual
    np.testing.assert_allclose(residual, np.zeros((20, 3)), atol=1e-9)


def kinect_recording(baseline=0.077, offset=1080, steps=8, shift=(-4, -4)):
    """Boards through OpenCV's lens, with disparities from their depths."""
    rng, grid = (
        np.random.default_rng(1),
        0.1 * np.array([(x, y, 0.0) for x in range(-3, 4) for y in range(-2, 3)]),
    )
    K, D = np.array([[590, 0, 325], [0, 585, 245], [0, 0, 1.0]]), np.array([-0.1, 0.05, 0, 0])
    pixels, disparities = [], []
    for _ in range(8):
        rpy = rng.uniform(-0.6, 0.6, 3) + np.array([np.pi, 0, 0])
        seen = apply(transform_from_origin([0, 0, rng.uniform(1, 2)], rpy), grid)
        uv = cv2.projectPoints(seen, np.zeros(3), np.zeros(3), K, D)[0][:, 0]
        pixels.append(np.hstack([uv + rng.normal(0, 0.1, uv.shape), grid]))
        raw = offset - steps * baseline * K[0, 0] / seen[:, 2] + rng.normal(0, 0.5, len(seen))
        disparities.append(np.column_stack([uv - shift, raw]))
    t = np.repeat(np.arange(8.0), len(grid))
    tables = {"pixels": pixels, "disparity": disparities}
    streams = {Stream(kind, "ir", "board"): Series(t, np.vstack(rows)) for kind, rows in tables.items()}
    return Recording(Path("test"), tuple("abcdefgh"), streams=streams)


def infrared_alone(**disparity):
    estimate = ["fx", "fy", "cx", "cy", "k1", "k2", "disparity"]
    cameras = {"rgb": None, "ir": {"estimate": estimate, "disparity": disparity}}
    return shipped_config("kinect", cameras=cameras, imus=None)


def test_disparity_jacobian():
    problem = problem_of(infrared_alone(), kinect_recording())
    assert_jacobian(problem, np.tile([0.1, 0, 1.5, 2.8, 0.2, 0.1], (8, 1)), tolerance=1e-4, h=1e-4)


def test_disparity_finds_the_baseline_and_needs_its_steps_and_shift():
    recording = kinect_recording(steps=4, shift=(10, -20))
    right = solve(infrared_alone(steps=4, shift=[10, -20]), recording)
    assert right.parameters["ir.baseline"].value == pytest.approx(0.077, abs=5e-4)
    assert right.parameters["ir.disparity_offset"].value == pytest.approx(1080, abs=1)
    assert solve(infrared_alone(steps=4), recording).errors["fitted"]["disparity_rms"] > 1
    assert solve(infrared_alone(shift=[10, -20]), recording).parameters["ir.baseline"].value < 0.04


@pytest.mark.parametrize(("estimate", "words"), [(["disparity"], "no first guess"), ([], "no 'disparity'")])
def test_disparity_needs_its_settings(estimate, words):
    cameras = {"rgb": None, "ir": {"disparity": None, "estimate": estimate}}
    with pytest.raises(InputError, match=words):
        solve(shipped_config("kinect", cameras=cameras, imus=None), kinect_recording())


def field_pixels(points):
    in_camera = apply(invert(T_FIELD_CAMERA), np.column_stack([points, np.zeros(len(points))]))
    return cv2.projectPoints(in_camera, np.zeros(3), np.zeros(3), FIELD_K, FIELD_D)[0][:, 0]


def field_scene(**markings):
    """Return a config with corners that are some pixels off, and a picture that has a bright box too."""
    corners = np.array([[3.025, 2.025], [3.025, -2.025], [0, -2.025], [0, 2.025]])
    rough = np.hstack([corners, field_pixels(corners) + np.array([[5, -4], [-3, 6], [4, 4], [-6, 0]])])
    markings = {"corners": {"overhead": rough.tolist()}, **markings}
    config = shipped_config(
        "field", cameras={"overhead": {"size": [780, 580]}}, targets={"field": {"markings": markings}}
    )
    own, share = shipped_config("field").targets["field"].markings, np.linspace(0, 1, 200)[:, None]
    curves = [np.add(line[:2], share * np.subtract(line[2:], line[:2])) for line in own.lines]
    for x, y, radius, start, end in own.arcs:
        angle = start + share * (end - start)
        curves.append(np.add((x, y), radius * np.hstack([np.cos(angle), np.sin(angle)])))
    fine = np.full((4 * 580, 4 * 780), 60, np.uint8)
    paths = [np.rint(16 * (4 * field_pixels(c[c[:, 0] > -0.9]) + 1.5)).astype(np.int32) for c in curves]
    cv2.polylines(fine, paths, False, 220, 8, cv2.LINE_AA, 4)
    cv2.rectangle(fine, (1400, 150), (1700, 330), 200, -1)
    return config, cv2.resize(fine, (780, 580), interpolation=cv2.INTER_AREA)


def line_recording(config, grey):
    pixels = find_lines(grey, config.targets["field"].markings, "overhead")
    streams = {Stream("lines", "overhead", "field"): Series(np.zeros(len(pixels)), pixels)}
    return Recording(Path("test"), ("photograph",), streams=streams)


def test_field_lines_give_the_lens_and_the_pose(tmp_path, capsys):
    config, grey = field_scene()
    result = solve(config, line_recording(config, grey))
    assert result.verdict == "pass"
    np.testing.assert_allclose(result.lenses["overhead"].K, FIELD_K, atol=2)
    np.testing.assert_allclose(result.lenses["overhead"].D, FIELD_D, atol=0.01)
    np.testing.assert_allclose(result.frames["overhead"].T_parent_frame, T_FIELD_CAMERA, atol=0.01)

    out, small = result.save(tmp_path / "out", report=False), tmp_path / "small.png"
    cv2.imwrite(str(small), grey[::2, ::2])
    for more, words in (
        (["-o", tmp_path / "a.png"], "is 390×290"),
        (["-o", small], "new name"),
        (["-o", tmp_path / "a.png", "--camera", "overhed"], "overhead"),
    ):
        assert main(["overlay", *map(str, [out, small, *more])]) == 2
        assert words in capsys.readouterr().err


def test_a_field_of_the_wrong_shape_does_not_pass():
    lines = [[-3, 2.025, 3, 2.025], [-3, -2.025, 3, -2.025], [3.025, -2, 3.025, 2], [0, -2, 0, 2]]
    config, grey = field_scene(lines=lines, arcs=[[0, 0, 0.6, 0, 6.28], [3.025, 0, 0.6, 1.57, 4.71]])
    assert solve(config, line_recording(config, grey)).verdict != "pass"


def test_the_lines_width_sets_what_counts_as_a_line():
    config, grey = field_scene()
    thick = cv2.dilate(grey, np.ones((11, 11), np.uint8))
    counts = [
        len(
            find_lines(
                thick, config.targets["field"].markings.model_copy(update={"width": width}), "overhead"
            )
        )
        for width in (0.01, 0.08)
    ]
    assert counts[1] > 500 > 2 * counts[0]


def test_line_jacobian():
    config, _ = field_scene(arcs=[[1.5, 0, 1, 0, 6.2832]], lines=[[0, -2, 0, 2]])
    rig = build_rig(config, robot_for(config))
    angle = np.linspace(0.1, 6.1, 30)
    points = np.column_stack([1.5 + np.cos(angle), np.sin(angle), np.zeros(30)])
    points = np.vstack([points, np.linspace([0, -1.5, 0], [0, 1.5, 0], 20)])
    in_camera = apply(rig.relative_pose(rig.parameters.initial, {}, "overhead", "field"), points)
    streams = {
        Stream("lines", "overhead", "field"): Series(np.zeros(50), rig.lenses["overhead"].project(in_camera))
    }
    assert_jacobian(build_problem(rig, Recording(Path("test"), ("a",), streams=streams)), tolerance=1e-3)


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ({"markings": None}, "'markings' is missing"),
        ({"markings": {"lines": [], "arcs": []}}, "no lines"),
        ({"markings": {"lines": [[1, 1, 1, 1]]}}, "no length"),
        ({"markings": {"arcs": [[0, 0, 1, 0, 360]]}}, "in rad"),
        ({"markings": {"corners": {"overhead": [[0, 0, 0, 0]]}}}, "at least 4"),
        ({"markings": {"corners": {"ovrhead": [[0, 0, 0, 0]] * 4}}}, "'ovrhead' is not defined"),
    ],
)
def test_bad_markings_are_explained(field, words):
    def load():
        config = shipped_config("field", cameras={"overhead": {"size": [780, 580]}}, targets={"field": field})
        build_rig(config, robot_for(config))

    with pytest.raises(InputError, match=words):
        load()


def test_a_levelled_board_gives_the_imus_rotation():
    lens = {"size": [1280, 960], "intrinsics": {"fx": 1000, "fy": 1000}}
    config = shipped_config("static", cameras={"left": lens, "right": lens})
    recording, truth = simulate_recording(config, 0, Options(timed=False, postures=16, views=1))
    result = solve(config, recording)
    found = misses(result.parameters, truth)
    assert {"imu.rx", "imu.ry", "imu.rz", "right.dx", "left.fx"} <= found.keys()
    assert max(map(abs, found.values())) < 4
