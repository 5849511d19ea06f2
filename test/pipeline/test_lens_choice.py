"""`model: auto` and a board's bend, on corners that OpenCV projects."""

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


def views(project, count=12, bend=ZERO, distance=0.4):
    rng, rows = np.random.default_rng(0), []
    x, y, _ = BOARD.T
    board = np.column_stack([x, y, bend @ [x * x / 2, x * y, y * y / 2]])
    for view in range(count):
        T = facing(
            (*rng.uniform(-1, 1, 2) * [0.13, 0.1], distance), rng.uniform(0, 6), rng.uniform(-0.5, 0.5, 2)
        )
        pixels = project(board @ T[:3, :3].T + T[:3, 3]) + rng.normal(0, 0.1, (54, 2))
        rows.append(np.column_stack([np.full(54, view), pixels, BOARD]))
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


def test_the_bends_jacobian_matches_finite_differences():
    own = config("plumb_bob", of_board=["bend"])
    problem = build_problem(build_rig(own, robot_for(own)), views(BARREL, 2))
    (pixels,), values = problem.measurements, problem.initial_values()
    values.nuisance[:] = [0.05, 0, 0.5, 0.4, 0.3, 0.2]
    columns = problem.rig.parameters.columns("board", ["bend_xx", "bend_xy", "bend_yy"])
    start = pixels.evaluate(values, derive=True)
    for column in columns:
        values.shared[column] = 1e-6
        slope = (pixels.evaluate(values).residual - start.residual) / 1e-6
        values.shared[column] = 0
        np.testing.assert_allclose(start.jacobian[:, :, list(pixels.columns).index(column)], slope, atol=1e-4)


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
