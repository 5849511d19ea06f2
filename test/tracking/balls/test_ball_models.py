"""Flight, measurement, catch and head pose, each against something independent."""

from itertools import combinations, product

import numpy as np
import pytest
from ball_rigs import THROWS, outline
from scipy.spatial.transform import Rotation

from autocalib.lenses import Lens
from autocalib.simulation.throws import DIAMETER, DRAG
from autocalib.tracking.balls.catching import Plane, Sphere, predict_catch
from autocalib.tracking.balls.flight import fly, with_likely_spin
from autocalib.tracking.balls.fpmtt import best_span
from autocalib.tracking.balls.inertial import InertialPose
from autocalib.tracking.balls.pairing import FramePairing
from autocalib.tracking.balls.response_track import tricubic
from autocalib.tracking.balls.scans import circles_of
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.subsets import best_subset
from autocalib.tracking.balls.unscented import Gaussians

THROW = THROWS[0]
VELOCITY = (THROW.position(0.2001) - THROW.position(0.1999)) / 0.0002
STATE = np.concatenate([THROW.position(0.2), VELOCITY, np.zeros(3)])


def test_flight_agrees_with_scipy():
    assert fly(STATE, 0.8, DRAG)[:3] == pytest.approx(THROW.position(1.0), abs=1e-5)
    assert fly(STATE, -0.2, DRAG)[:3] == pytest.approx(THROW.position(0.0), abs=1e-5)


def test_circles_agree_with_opencv_and_stay_tame_beyond_the_image():
    terms = {"fx": 900, "fy": 905, "cx": 320, "cy": 240, "k1": -0.3, "k3": -5.0}
    lens = Lens.from_terms("plumb_bob", (640, 480), terms)
    for centre in np.array([[0, 0, 5], [0.25, -0.15, 1], [-1, 0.6, 4]]):
        assert circles_of(lens, centre, DIAMETER) == pytest.approx(outline(lens, centre), abs=0.02)
    assert 640 < circles_of(lens, np.array([5.0, 0, 0.1]), DIAMETER)[0] < 3000


@pytest.mark.parametrize("surface", [Plane(0, 0.6), Plane(2, -0.2), Sphere((0.0, 0.0, -0.5), 0.9)])
def test_the_catch_and_its_covariance_agree_with_monte_carlo(surface):
    rng, sigma = np.random.default_rng(0), np.repeat([0.005, 0.02, 0.02], 3)
    settings = Settings(diameter=DIAMETER, drag=DRAG, process_noise=0.0)
    catch = predict_catch(Gaussians(STATE[None], np.diag(sigma**2)[None]), 0.2, surface, settings)
    assert catch.position == pytest.approx(THROW.position(catch.t), abs=1e-5)
    assert surface.height(catch.position) == pytest.approx(0, abs=1e-6)
    assert catch.velocity[2] < 0

    states, times = fly(rng.normal(STATE, sigma, (4000, 9)), catch.t - 0.25, DRAG), np.zeros(4000)
    for _ in range(500):
        is_outside = surface.height(states[:, :3]) > 0
        states[is_outside] = fly(states[is_outside], 0.0002, DRAG)
        times += 0.0002 * is_outside
    assert np.cov(states[:, :3].T) == pytest.approx(catch.covariance, abs=0.06 * catch.covariance.max())
    assert times.std() == pytest.approx(catch.t_sigma, rel=0.06)


def test_a_ball_that_passes_by_has_no_catch():
    state, settings = Gaussians(STATE[None], np.eye(9)[None]), Settings(diameter=DIAMETER)
    assert predict_catch(state, 0.0, Sphere((0.0, 3.0, 0.0), 0.5), settings) is None
    assert predict_catch(state, 0.0, Plane(0, 9.0), settings) is None


@pytest.mark.parametrize(("measured", "kept"), [(0.15, 0.0), (3.0, 3.0)])
def test_spin_is_believed_only_on_evidence(measured, kept):
    state = Gaussians(measured * np.eye(9)[8:], 0.15**2 * np.eye(9)[None])
    assert with_likely_spin(state, Settings(diameter=0.1)).mean[0, 8] == pytest.approx(kept, abs=0.02)


def test_the_best_subset_and_the_best_span_agree_with_brute_force():
    rng = np.random.default_rng(0)
    for _ in range(30):
        scores, penalties = rng.normal(2, 3, 7), np.triu(rng.choice([0, 0, 2, np.inf], (7, 7)), 1)
        penalties += penalties.T
        totals = {
            chosen: scores[list(chosen)].sum() - sum(penalties[pair] for pair in combinations(chosen, 2))
            for size in range(8)
            for chosen in combinations(range(7), size)
        }
        assert tuple(sorted(best_subset(scores, penalties))) == max(totals, key=totals.get)
        gains = scores - 2
        spans = {(a, b): gains[a:b].sum() - 2 * (b < 7) for a, b in combinations(range(8), 2)}
        assert best_span(gains, -2.0)[:2] == max(spans, key=spans.get)


def test_tricubic_interpolation_is_exact_for_a_quadratic():
    i, j, k = np.array(list(product(range(7), repeat=3)), float).T
    value, gradient = tricubic((i * j + k**2).reshape(1, 7, 7, 7), np.array([[2.3, 3.6, 1.2]]))
    assert (value[0], *gradient[0]) == pytest.approx((2.3 * 3.6 + 1.44, 3.6, 2.3, 2.4))


def test_the_imu_finds_rest_tilt_and_bias_and_follows_a_motion():
    rng, t = np.random.default_rng(0), np.arange(0, 4, 0.002)
    share = np.clip(t - 1.5, 0, 1)
    eased = (share - np.sin(2 * np.pi * share) / (2 * np.pi))[:, None]
    positions = eased * [0.2, -0.1, 0.05]
    turned = Rotation.from_euler("y", 0.3) * Rotation.from_rotvec(eased * [0.1, 0.2, 0.4])
    rates = np.gradient(eased, t, axis=0) * [0.1, 0.2, 0.4]
    forces = turned.inv().apply(
        np.gradient(np.gradient(positions, t, axis=0), t, axis=0) + np.array([0, 0, 9.81])
    )
    errors = rng.normal([0.02, -0.01, 0.015, 0, 0, 0], np.repeat([0.003, 0.02], 3), (len(t), 6))
    follower = InertialPose()
    for index, reading in enumerate(np.hstack([rates, forces]) + errors):
        follower.add(t[index], reading)
        if index in (650, 1000, 1999):
            T_world_imu, covariance = follower.pose(t[index])
            assert follower.is_still == (index != 1000)
            assert T_world_imu[:3, 3] == pytest.approx(positions[index], abs=0.004)
            assert T_world_imu[:3, :3] == pytest.approx(turned[index].as_matrix(), abs=0.003)
    assert 1e-4 < covariance[:3, :3].trace() ** 0.5 < 0.02
    assert follower.pose(5.0) is None


def test_a_steady_turn_is_not_rest():
    follower = InertialPose()
    for t in np.arange(0, 4, 0.005):
        follower.add(t, np.array([0, 0, 0.05 * (t > 1), 0, 0, 9.81]))
    assert not follower.is_still
    assert follower.pose(t)[0][1, 0] == pytest.approx(np.sin(0.15), abs=0.002)


def test_frames_wait_for_the_other_camera_and_the_pose_but_not_for_ever():
    pairing = FramePairing(["left", "right"])
    pairing.add("left", 1.0, "a")
    assert pairing.take(lambda *_: True) is None
    pairing.add("right", 1.001, "b")
    assert pairing.take(lambda *_: False) is None
    assert pairing.take(lambda *_: True) == {"left": "a", "right": "b"}
    for stamp in range(2, 12):
        pairing.add("left", stamp, stamp)
    assert (pairing.dropped, pairing.take(lambda *_: True)) == (2, {"left": 4})
