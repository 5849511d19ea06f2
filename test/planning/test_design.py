from dataclasses import replace
from itertools import combinations, pairwise, permutations

import numpy as np
import pytest
from planning_rigs import HOME, HUMANOID_ROBOT, crane, humanoid, planner_for

from autocalib.errors import InputError
from autocalib.estimation.solver import solve_problem
from autocalib.pipeline.binding import build_problem
from autocalib.planning import Planner
from autocalib.planning.postures.candidates import sample_visits
from autocalib.planning.postures.design import workspace
from autocalib.planning.postures.information import (
    PIXEL_NOISE,
    covariance_after,
    hand_metric,
    hand_sigma,
    information_of,
)
from autocalib.planning.postures.ordering import in_order, shortest_round
from autocalib.planning.postures.reach import Reach
from autocalib.planning.postures.selection import Selector
from autocalib.planning.postures.visits import Visit
from autocalib.recording.model import Recording, Series, Stream

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scene():
    return humanoid().scene


@pytest.fixture(scope="module")
def visits(scene):
    drawn = sample_visits(scene, 100, np.random.default_rng(0))
    return [drawn[i] for i in np.random.default_rng(0).permutation(len(drawn))]


def chosen_by(visits, **motion):
    scene = humanoid(**motion).scene
    selector = Selector(scene, hand_metric(scene, visits))
    selector.offer(visits)
    selector.choose()
    return selector


def test_the_predicted_error_is_what_the_solver_makes_of_simulated_images(visits):
    scene = humanoid(mode="stop_and_go", repeatability=0.0005).scene
    # Without compliance, Rig.relative_pose is the whole model.
    joints = {"*": scene.config.joints["head_*"]}
    config = scene.config.model_copy(update={"joints": joints, "imus": {}})
    scene = Planner(config, HUMANOID_ROBOT, HOME).scene
    rig, rng, truth = scene.rig, np.random.default_rng(1), scene.rig.parameters.initial
    used, others = visits[:24], visits[24:]
    q = np.vstack([visit.views for visit in used])
    visit_of = np.repeat(np.arange(len(used)), [len(visit.views) for visit in used])
    t = np.arange(len(q), dtype=float)
    positions = {name: Series(t, column) for name, column in scene.space.positions(q).items()}
    squares = []
    for _ in range(25):
        # The head errs anew in each view and an arm in each posture, by 0.5 mm an axis at the marker.
        is_head = np.char.startswith(scene.space.names, "head")
        errors = np.where(
            is_head, rng.normal(size=q.shape), rng.normal(size=(len(used), q.shape[1]))[visit_of]
        )
        streams = {}
        for line in (line for lines in scene.sightlines.values() for line in lines):
            seen = line.in_view(q, 1.15) & [used[i].target == line.target.name for i in visit_of]
            moves = line.T_camera_target(q[seen] + 1e-6 * errors[seen]) - line.T_camera_target(q[seen])
            size = 1e-6 * 0.0005 / moves[:, :3, 3].std()
            pixels = line.lens.project(line.T_camera_target(q[seen] + size * errors[seen])[:, :3, 3])
            values = np.column_stack([rng.normal(pixels, PIXEL_NOISE), np.zeros((len(pixels), 3))])
            streams[Stream("pixels", line.camera.name, line.target.name)] = Series(t[seen], values)
        recording = Recording(config.path, tuple(map(str, t)), positions, streams=streams)
        fitted = solve_problem(build_problem(rig, recording)).values.shared
        for target in config.targets:
            places = scene.space.positions(np.vstack([v.views for v in others if v.target == target]))
            real, found = (rig.relative_pose(x, places, "left", target)[:, :3, 3] for x in (truth, fitted))
            squares.append(np.sum((real - found) ** 2, axis=1).mean())
    predicted = hand_sigma(information_of(scene, used), hand_metric(scene, others))
    assert np.sqrt(np.mean(squares)) == pytest.approx(predicted, rel=0.25)


def test_the_quick_update_equals_the_full_prediction(visits):
    selector = chosen_by(visits[:30], max_postures=14)
    rivals = np.setdiff1d(np.arange(30), selector.chosen)
    quick, _ = selector._variances_after(selector.chosen, rivals)
    np.testing.assert_allclose(
        np.sqrt(quick), [selector.sigma([*selector.chosen, i]) for i in rivals], rtol=1e-3
    )


def test_each_criterion_wins_at_its_own_measure_and_beats_chance(scene, visits):
    informations = information_of(scene, visits)
    hand, volume = (chosen_by(visits, max_postures=14, criterion=name) for name in ("hand", "d_optimal"))

    def log_volume(chosen):
        return np.linalg.slogdet(covariance_after([informations[i] for i in chosen], len(hand.metric)))[1]

    assert hand.sigma(hand.chosen) < hand.sigma(volume.chosen) < hand.sigma(range(14))
    assert log_volume(volume.chosen) < log_volume(hand.chosen) < log_volume(range(14))


def test_a_wanted_accuracy_is_reached_much_sooner_than_by_random_postures(scene, visits):
    postures = [visit.posture(scene.space).model_dump() for visit in in_order(scene, visits[:27])]
    random = humanoid(postures=postures).plan()
    informations, metric = information_of(scene, visits), hand_metric(scene, workspace(scene))
    typical = np.median([hand_sigma(informations[first : first + 27], metric) for first in range(0, 73, 8)])
    steps = []
    plan = humanoid(accuracy=typical, candidates=100).plan(lambda _, share: steps.append(share))
    assert plan.hand_sigma <= typical
    assert plan.duration < 0.75 * random.duration
    assert steps == sorted(steps)
    assert steps[-1] == 1
    stored = humanoid(postures=[posture.model_dump() for posture in plan.postures]).plan()
    assert stored.hand_sigma == pytest.approx(plan.hand_sigma, rel=0.05)
    q = [scene.space.vector(posture.positions) for posture in plan.postures]
    assert min(np.abs(a - b).max() for a, b in combinations(q, 2)) > 0.39


def test_an_accuracy_out_of_reach_is_reported():
    plan = humanoid(accuracy=1e-6, max_postures=4, candidates=12).plan()
    assert len(plan.postures) == 4
    assert "not the 0.00 mm of motion.accuracy" in plan.notes[0]


def test_sampling_options():
    def draw(**motion):
        scene = humanoid(**motion).scene
        found = [v for v in sample_visits(scene, 12, np.random.default_rng(0)) if v.target == "left_marker"]
        line, q = scene.sightlines["left_marker"][0], np.array([visit.q for visit in found])
        return scene.space.positions(q), *line.distance_and_slant(line.T_camera_target(q))

    positions, distance, slant = draw(distance=[0.4, 0.5], max_slant=0.4, joints=["*_arm_[1-46-7]"])
    assert not positions["left_arm_5"].any()
    assert not positions["right_arm_1"].any()
    assert 0.37 < distance.min() < distance.max() < 0.53  # the other camera may be the one that is aimed
    assert slant.max() < 0.7 < draw()[2].max()


def test_the_seed_decides_the_postures():
    first, again, other = (humanoid(seed=seed).verify().postures for seed in (1, 1, 2))
    assert first == again != other


def test_a_target_that_cannot_be_shown_is_named():
    with pytest.raises(InputError, match="no posture was found in which 'left_marker' is in view"):
        humanoid(distance=[1.5, 2], max_slant=0.1).plan()


def test_postures_behind_a_wall_are_out_of_reach():
    scene = planner_for(
        crane('<sphere radius="0.01"/>', "revolute"),
        keep_out={"wall": {"size": [0.1, 1, 3], "xyz": [0, 1, 0]}},
    ).scene
    near = Visit("near", None, np.ones(2, bool), np.array([1.0, 0.2]), np.zeros((1, 2)))
    far = replace(near, q=np.array([2.0, 0.2]))
    assert Reach(scene).misses([far, near]) == [far]


def test_the_order_is_close_to_the_shortest():
    rng = np.random.default_rng(0)
    for _ in range(10):
        points = rng.random((8, 3))
        costs = np.linalg.norm(points[:, None] - points, axis=2)
        tours = [shortest_round(costs), *([0, *rest] for rest in permutations(range(1, 8)))]
        ours, *all_lengths = (sum(costs[a, b] for a, b in pairwise([*tour, 0])) for tour in tours)
        assert sorted(tours[0]) == list(range(8))
        assert ours <= 1.03 * min(all_lengths)
