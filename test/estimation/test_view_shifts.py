"""A board's corners are sharp, but the whole board shakes in the image."""

from dataclasses import replace

import numpy as np
import pytest

from autocalib import solve
from autocalib.estimation.effects import VIEW_SHIFT
from autocalib.estimation.noise import estimate_noise
from autocalib.estimation.solver import solve_problem
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.robot.description import robot_for
from autocalib.simulation.recordings import Options, simulate_recording
from benchmarks.rigs_scenes import misses, shipped_config

SHAKE = 0.3  # px


@pytest.fixture(scope="module")
def config():
    return shipped_config("nao")


@pytest.fixture(scope="module")
def options(config):
    """Ten stances, each seen twice. Between the two only the head's yaw moves."""
    stances = simulate_recording(config, 0, Options(False, 10, 1))[0].positions
    waypoints = [
        {name: series.values[k] + turn * (name == "HeadYaw") for name, series in stances.items()}
        for k in range(10)
        for turn in (0, 0.06)
    ]
    return Options(False, waypoints=waypoints, pixel_noise=0.02, repeatability=1e-3, left_out=0.25)


def shaken(config, options, seed):
    recording, truth = simulate_recording(config, seed, options)
    rng = np.random.default_rng(seed)
    for series in recording.streams.values():
        views, view_of = np.unique(series.t, return_inverse=True)
        series.values[:, :2] += rng.normal(0, SHAKE, (len(views), 2))[view_of]
    return recording, truth


def problem_of(config, recording):
    return build_problem(build_rig(config, robot_for(config)), recording)


def test_the_shake_is_not_forced_on_the_geometry(config, options):
    found = []
    for seed in range(3):
        recording, truth = shaken(config, options, seed)
        result = solve(config, recording)
        # The robot has joint terms that the config leaves out, so both of these may be true of it.
        warned = {finding.code for finding in result.findings if finding.severity != "note"}
        assert warned <= {"held_out_error", "terms_left_out"}
        assert "bottom" not in result.repeatability
        found += misses(result.parameters, truth).values()
    assert 0.6 < np.sqrt(np.mean(np.square(found))) < 1.4


@pytest.mark.parametrize(("seed", "left_out"), [(2, 0.0), (6, 0.0), (6, 0.25)])
def test_more_terms_are_advised_only_if_the_robot_has_them(config, options, seed, left_out):
    result = solve(config, shaken(config, replace(options, left_out=left_out), seed)[0])
    assert ("terms_left_out" in [finding.code for finding in result.findings]) == bool(left_out)


def test_its_size_is_learnt(config, options):
    problem = problem_of(config, shaken(config, options, 0)[0])
    factors = solve_problem(problem).wide.learnt.variances.effects.factors
    (place,) = [k for k, source in enumerate(problem.effects.sources) if source.family == VIEW_SHIFT]
    assert problem.effects.sources[place].typical * factors[place] == pytest.approx(SHAKE, rel=0.4)


def test_an_error_that_cancels_in_each_posture_still_makes_a_views_corners_count_as_one(config, options):
    problem = problem_of(config, simulate_recording(config, 0, options)[0])
    m, groups = problem.measurements[0], problem.groups[0]
    white = np.random.default_rng(0).normal(0, 0.02, m.measured.shape)
    shift = SHAKE * (-1.0) ** m.t
    shift -= (np.bincount(groups, shift) / np.bincount(groups).clip(1))[groups]
    assert estimate_noise(m, white, groups, None).redundancy < 1.2
    assert estimate_noise(m, white + shift[:, None], groups, None).redundancy > 15
