"""`model: auto` and a board's shape, on corners that OpenCV projects."""

from pathlib import Path

import cv2
import numpy as np
import pytest
from target_views import facing

import autocalib
from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.lenses import Lens
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.pipeline.board_turns import with_boards_turned
from autocalib.pipeline.lens_choice import choose_lenses
from autocalib.recording.model import Recording, Series, Stream
from autocalib.robot.description import robot_for
from autocalib.targets.target_type import grid

SIZE = (800, 600)
BOARD = np.column_stack([grid(9, 6, 0.03).reshape(-1, 2), np.zeros(54)])
BEND = np.array([0.2, -0.1, 0.15])
ZERO = np.zeros(3)


def perspective(*D):
    K = np.array([[600.0, 0, 405], [0, 602, 296], [0, 0, 1]])
    return lambda points: cv2.projectPoints(points, ZERO, ZERO, K, np.array(D))[0][:, 0]


def fisheye(points):
    K = np.array([[250.0, 0, 405], [0, 251, 296], [0, 0, 1]])
    return cv2.fisheye.projectPoints(points[None], ZERO, ZERO, K, np.array([0.02, -0.01, 0, 0]))[0][0]


def behind_glass(points):
    pixels = BARREL(points)
    return pixels + 1.5 * np.sin(pixels[:, ::-1] / 110)


BARREL = perspective(-0.2, 0.05, 2e-3, -1e-3, 0)


def flawed(points):
    x, y, _ = points.T
    return np.column_stack(
        [1.002 * x + 0.002 * y, 0.998 * y + 0.002 * x, 0.1 * x * x + 2 * x * y * y - 8 * x**4]
    )


def views(project, count=12, bend=ZERO, distance=0.4, shape=np.asarray, half_turned=()):
    rng, rows = np.random.default_rng(0), []
    x, y, _ = BOARD.T
    board = shape(np.column_stack([x, y, bend @ [x * x / 2, x * y, y * y / 2]]))
    for view in range(count):
        T = facing(
            (*rng.uniform(-1, 1, 2) * [0.13, 0.1], distance), rng.uniform(0, 6), rng.uniform(-0.5, 0.5, 2)
        )
        pixels = project(board @ T[:3, :3].T + T[:3, 3]) + rng.normal(0, 0.1, (54, 2))
        rows.append(np.column_stack([np.full(54, view), pixels, -BOARD if view in half_turned else BOARD]))
    rows = np.concatenate(rows)
    streams = {Stream("pixels", "eye", "board"): Series(rows[:, 0], rows[:, 1:])}
    return Recording(Path("views"), samples=tuple(map(str, range(count))), streams=streams)


def config(model="auto", estimate=("intrinsics",), of_board=()):
    camera = {"frame": "rig", "model": model, "size": SIZE, "estimate": estimate}
    targets = {"board": {"type": "board", "frame": "free", "estimate": of_board}}
    return parse_config({"version": 1, "cameras": {"eye": camera}, "targets": targets})


@pytest.mark.parametrize(
    ("project", "distance", "models"),
    [
        (BARREL, 0.4, {"plumb_bob"}),
        (fisheye, 0.13, {"equidistant"}),
        (perspective(-0.2, 0.05, 0, 0, 0, 0, 0, 0, 0.03, -0.02, 0.02, 0), 0.4, {"thin_prism", "tilted"}),
        (behind_glass, 0.4, {"splined"}),
    ],
)
def test_auto_finds_the_model_that_made_the_views(project, distance, models):
    chosen, recording = choose_lenses(config(), views(project, distance=distance))
    assert chosen.cameras["eye"].model in models
    assert "Held-out error" in recording.notes[0]
    assert project is behind_glass or chosen.targets["board"].estimate == ()


def test_a_bend_is_found_and_stored(tmp_path):
    recording = views(BARREL, bend=BEND)
    autocalib.solve(config(), recording).save(tmp_path, report=False)
    result = autocalib.load_result(tmp_path)
    for name, true in zip(("xx", "xy", "yy"), BEND, strict=True):
        found = result.parameters[f"board.bend_{name}"]
        assert abs(found.value - true) < 4 * found.sigma < 0.05
    flat = autocalib.solve(config("plumb_bob"), recording)
    assert (
        autocalib.evaluate(result, recording)["pixel_rms"]
        < 0.15
        < autocalib.evaluate(flat, recording)["pixel_rms"]
    )


def test_waves_and_a_stretch_are_found_whichever_way_round_the_board_lay():
    recording = views(BARREL, shape=flawed, half_turned=(1, 2, 6, 9, 10))
    result = autocalib.solve(config(), recording)
    truth = {"stretch": 0.002, "shear": 0.002, "wave_xyy": 4, "wave_xxxx": -192, "wave_xxy": 0}
    for label, true in truth.items():
        found = result.parameters[f"board.{label}"]
        assert abs(found.value - true) < 4 * found.sigma < (abs(true) or 1)
    other = views(BARREL, 4, shape=flawed, half_turned=(0, 3))
    assert autocalib.evaluate(result, other)["pixel_rms"] < 0.15


def test_a_slight_shear_is_taken_alone():
    def sheared(points):
        return points + 4e-4 * points[:, [1, 0, 2]]

    result = autocalib.solve(config(), views(BARREL, shape=sheared))
    found = result.parameters["board.shear"]
    assert abs(found.value - 4e-4) < 3 * found.sigma < 4e-4
    assert "board.stretch" not in result.parameters


def upright_views(stretch, count, seed):
    """A board that is never rolled far, so that fx / fy can nearly stand in for its stretch."""
    rng, rows = np.random.default_rng(seed), []
    board = BOARD * [1 + stretch, 1 - stretch, 1]
    for view in range(count):
        place, tilt = rng.uniform(-1, 1, 2) * [0.1, 0.08], rng.uniform([0.15, -0.3], [0.75, 0.3])
        T = facing((*place, 0.42), rng.uniform(-0.3, 0.3), tilt)
        pixels = BARREL(board @ T[:3, :3].T + T[:3, 3]) + rng.normal(0, 0.3, (54, 2))
        rows.append(np.column_stack([np.full(54, view), pixels, BOARD]))
    rows = np.concatenate(rows)
    streams = {Stream("pixels", "eye", "board"): Series(rows[:, 0], rows[:, 1:])}
    return Recording(Path("views"), samples=tuple(map(str, range(count))), streams=streams)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("stretch", "count"), [(0.08, 5), (-0.035, 5), (0.01, 10), (0, 5)])
def test_a_print_that_was_fitted_to_its_page_spoils_no_lens(stretch, count, seed):
    result = autocalib.solve(config(), upright_views(stretch, count, seed))
    truth = {"eye.fx": 600, "eye.fy": 602, "eye.cx": 405, "eye.cy": 296}
    for name, true in truth.items():
        found = result.parameters[name]
        assert abs(found.value - true) < 4 * found.sigma < 150
    if stretch:
        assert result.parameters["board.stretch"].value == pytest.approx(stretch, abs=0.006)
    codes = [finding.code for finding in result.findings]
    assert ("board_stretched" in codes) == (abs(stretch) > 0.02)
    assert result.verdict != "fail"


def test_only_views_that_lay_the_other_way_are_turned():
    lenses = {
        "eye": Lens.from_terms("plumb_bob", SIZE, {"fx": 600, "fy": 602, "cx": 405, "cy": 296, "k1": -0.2})
    }
    for shape in (np.asarray, flawed):
        recording = views(BARREL, shape=shape)
        assert with_boards_turned(config(), recording, lenses) is recording
    mixed = views(BARREL, shape=flawed, half_turned=(0, 5))
    (turned,), (true,) = (
        with_boards_turned(config(), mixed, lenses).streams.values(),
        recording.streams.values(),
    )
    np.testing.assert_allclose(turned.values, true.values, atol=1e-12)


def test_the_shapes_jacobian_matches_finite_differences():
    own = config("plumb_bob", of_board=["bend", "waves", "shear", "stretch"])
    problem = build_problem(build_rig(own, robot_for(own)), views(BARREL, 2))
    (pixels,), values = problem.measurements, problem.initial_values()
    values.nuisance[:] = [0.05, 0, 0.5, 0.4, 0.3, 0.2]
    columns = problem.rig.parameters.columns("board", ["bend_xx", "bend_xy", "wave_xyy", "shear", "stretch"])
    start = pixels.evaluate(values, derive=True)
    for column in columns:
        values.shared[column] = 1e-6
        slope = (pixels.evaluate(values).residual - start.residual) / 1e-6
        values.shared[column] = 0
        np.testing.assert_allclose(
            start.jacobian[:, :, list(pixels.columns).index(column)], slope, atol=1e-4, rtol=1e-5
        )


@pytest.mark.parametrize("model", ["omni", "eucm", "double_sphere"])
def test_a_wide_lens_is_fitted_from_nothing_and_exported_as_the_nearest(model):
    result = autocalib.solve(config(model), views(fisheye, distance=0.13))
    lens, points = result.lenses["eye"], BOARD + np.array([0, 0, 0.1])
    exported = Lens.from_matrix(
        "equidistant", SIZE, lens.K, dict(zip(("k1", "k2", "k3", "k4"), lens.D, strict=True))
    )
    assert np.abs(exported.project(points) - fisheye(points)).max() < 1
    assert "camera_info_approximate" in [finding.code for finding in result.findings]


def test_auto_needs_views_and_an_estimate():
    assert "needs 3 views" in choose_lenses(config(), views(BARREL, 2))[1].notes[0]
    with pytest.raises(InputError, match="Add 'intrinsics' to 'estimate'"):
        config(estimate=[])
