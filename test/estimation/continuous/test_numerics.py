"""The spline, the Jacobians and the banded solver, against scipy, finite differences and dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from handheld_rigs import LANDMARKS, handheld
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.spatial.transform import Rotation

from autocalib.estimation.continuous.problem import Noise
from autocalib.estimation.continuous.spline import ORDER, PoseSpline
from autocalib.estimation.continuous.start import first_guess, with_triangulated
from autocalib.estimation.continuous.state import Layout
from autocalib.estimation.noise import NoiseModel
from autocalib.pipeline.free_binding import build_free_problem
from autocalib.simulation.handheld import Gesture

ALL = ["pose", "time_offset", "gyro_scale", "gyro_misalignment", "accel_scale", "accel_misalignment"]
BOARD = {"board": {"type": "board", "frame": "free", "estimate": ["scale", "bend", "shear", "stretch"]}}


def test_the_spline_is_scipys_and_its_rates_are_its_derivatives():
    rng, t, h = np.random.default_rng(0), np.linspace(2.01, 3.4, 30), 1e-5
    turns = Rotation.from_rotvec(rng.normal(0, 0.2, (20, 3)).cumsum(axis=0))
    spline = PoseSpline(2.0, 0.1, rng.normal(size=(20, 3)), turns.as_quat())
    oracle = BSpline(2.0 + 0.1 * np.arange(1 - ORDER, 21), spline.positions, ORDER - 1)
    before, now, after = (spline.at(t + shift) for shift in (-h, 0, h))
    for derivative in range(3):
        np.testing.assert_allclose(now.position(derivative), oracle(t, derivative), atol=1e-9)
    turned = Rotation.from_matrix(before.R.swapaxes(1, 2) @ after.R).as_rotvec()
    np.testing.assert_allclose(now.angular_velocity, turned / (2 * h), atol=1e-6)
    sped_up = after.angular_velocity - before.angular_velocity
    np.testing.assert_allclose(now.angular_acceleration, sped_up / (2 * h), atol=1e-5)


@pytest.fixture(scope="module", params=[BOARD, LANDMARKS], ids=["board", "landmarks"])
def linearised(request):
    world = handheld(
        Gesture(rest=-2),
        gimbal=True,
        targets=request.param,
        camera={"estimate": ["intrinsics", "readout_time", "time_offset"], "readout_time": 0.02},
        imu={"estimate": ALL},
        imus={"second": {"frame": "imu_link", "xyz": [0.1, 0.05, 0], "rpy": [0.3, 0, 1], "estimate": ALL}},
        joints={"gimbal_*": {"estimate": ["angle", "origin"]}},
    )
    start = first_guess(build_free_problem(world.rig, world.recording(1.3, 10)))
    problem, layout = start.problem, Layout(start.state, start.problem.free)
    state = with_triangulated(problem, start.state, 0.02)
    state = layout.moved(
        state, np.random.default_rng(0).normal(0, 1e-3, layout.size + 3 * len(state.landmarks))
    )
    state = replace(state, angle_times=state.angle_times + 1e-3)
    models = [NoiseModel(np.ones(own.shape[1]), robust=False) for own in problem.residuals(state)]
    noise = Noise(streams=models, random_walks=np.full((2, 2), 0.01))
    return problem, state, layout, problem.linearise(state, layout, noise)


def test_jacobians_match_finite_differences(linearised):
    problem, state, layout, equations = linearised
    size, rng = layout.size + 3 * len(state.landmarks), np.random.default_rng(1)
    band = [
        own.ravel() for own in (layout.controls[:, :3], layout.controls[:, 3:], layout.walks, layout.angles)
    ]
    shared = np.array_split(np.arange(layout.band, layout.size), 20)
    for columns in (*band, *shared, np.arange(layout.size, size)):
        direction = np.zeros(size)
        direction[columns] = rng.normal(size=len(columns))
        plus, minus = (problem.residuals(layout.moved(state, h * direction)) for h in (1e-7, -1e-7))
        for index, (a, b) in enumerate(zip(plus, minus, strict=True)):
            numeric = (a - b).ravel() / 2e-7
            analytic = equations.effect(index, direction[:, None])[:, 0]
            np.testing.assert_allclose(analytic, numeric, atol=1e-5 * (1 + np.abs(numeric).max()))


def test_the_banded_solution_is_the_dense_one(linearised):
    _, state, layout, equations = linearised
    blocks = [[own.matrix(layout.size), own.point_matrix(len(state.landmarks))] for own in equations.rows]
    J, residual = sparse.bmat(blocks), np.concatenate([own.residual.ravel() for own in equations.rows])
    covariance = np.linalg.inv((J.T @ J).toarray())
    sigma, shared = np.sqrt(covariance.diagonal()), slice(layout.band, layout.size)
    dense = -covariance @ (J.T @ residual) / sigma
    np.testing.assert_allclose(equations.step()[0] / sigma, dense, atol=1e-3 * np.abs(dense).max())
    np.testing.assert_allclose(np.sqrt(equations.shared_covariance.diagonal()), sigma[shared], rtol=1e-3)


def test_the_band_does_not_widen_with_the_length():
    def widest(seconds):
        world = handheld(targets=LANDMARKS)
        problem = build_free_problem(world.rig, world.recording(seconds, 5))
        views = problem.views[0]
        return max(np.ptp(views.t[views.point == point]) for point in np.unique(views.point))

    assert widest(12) <= 2.0
