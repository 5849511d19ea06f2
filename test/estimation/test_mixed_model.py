"""The mixed model against dense algebra, and what it learns against the truth."""

from dataclasses import replace

import numpy as np
import pytest
from core_rigs import humanoid_config, humanoid_robot, simulate, static_config
from scipy.linalg import block_diag
from scipy.stats import halfcauchy, multivariate_normal

from autocalib.estimation.accuracy import repeatabilities
from autocalib.estimation.linear import evaluate_all, linearise
from autocalib.estimation.mixed import MixedModel
from autocalib.estimation.noise import NoiseModel
from autocalib.estimation.scales import Scales
from autocalib.estimation.solver import fit_asked_values, solve_problem
from autocalib.estimation.validation import residuals_from, rms_by_quantity
from autocalib.estimation.variances import Variances, learn
from autocalib.estimation.widening import wide_rig, widened
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording, Series, Stream
from autocalib.robot.description import robot_for
from autocalib.share import share_path
from autocalib.simulation.noise import Wander
from benchmarks import cases, real_robots, rigs_scenes
from benchmarks import rough_robots as rough

UNIT_NOISE = NoiseModel(np.ones(1), robust=False)


@pytest.fixture(scope="module")
def small():
    """Postures of unequal size, with effects that are not at zero."""
    recording, _ = simulate(postures=8, views=2)
    streams = {key: rows[np.arange(len(rows)) % 5 > 0] for key, rows in recording.streams.items()}
    problem = build_problem(build_rig(static_config(), humanoid_robot()), replace(recording, streams=streams))
    rng = np.random.default_rng(0)
    values = replace(problem.initial_values(), effects=rng.normal(0, 1e-3, problem.effects.source_of.shape))
    noises = [NoiseModel(np.full(2, 3.0), robust=False)] * len(problem.measurements)
    free = np.flatnonzero(problem.rig.parameters.estimated)[:20]
    linear = linearise(problem, evaluate_all(problem, values, derive=True), noises, free, values.effects)
    return problem, values, linear, rng.uniform(1e-3, 5e-3, values.effects.shape)


def test_leaving_postures_out_equals_a_model_without_their_rows(small):
    _, _, linear, sigma = small
    kept = ~np.isin(linear.groups, [1, 4])[:, None]
    blank = replace(linear, system=linear.system * kept, by_effects=linear.by_effects * kept)
    expected = MixedModel(blank).marginal(sigma).gram
    scale = np.outer(*[1 / np.sqrt(1 + expected.diagonal())] * 2)
    found = MixedModel(linear).without(np.array([1, 4])).marginal(sigma).gram
    assert found * scale == pytest.approx(expected * scale, abs=1e-9)


def test_eliminating_the_effects_equals_dense_algebra(small):
    problem, values, linear, sigma = small
    Z = np.einsum("rk,rg->rgk", linear.by_effects, np.eye(len(sigma))[linear.groups]).reshape(
        len(linear.groups), -1
    )
    A, r = linear.jacobian, linear.residual - Z @ values.effects.ravel()
    prior = np.diag(problem.rig.parameters.prior_sigma[linear.free] ** -2.0)
    both = np.hstack([A, Z])
    covariance = np.linalg.inv(both.T @ both + block_diag(prior, np.diag(sigma.ravel() ** -2.0)))
    step, effects = np.split(-covariance @ both.T @ r, [A.shape[1]])

    marginal = MixedModel(linear).marginal(sigma)
    posterior = marginal.posterior(prior, np.zeros(len(step)))
    assert posterior.step == pytest.approx(step, rel=1e-4, abs=1e-7)
    assert marginal.effects(posterior.step).ravel() == pytest.approx(effects, abs=1e-7)
    assert marginal.leverage(posterior.root) == pytest.approx(np.diag(both @ covariance @ both.T), abs=1e-6)
    determined = 1 - np.diag(covariance)[len(step) :] / sigma.ravel() ** 2
    assert marginal.determined(posterior.root).ravel() == pytest.approx(determined, abs=1e-6)
    assert marginal.whitened(A) == pytest.approx(marginal.system[:, :-1], abs=1e-8)

    def dense_evidence(scale):
        spread = np.eye(len(r)) + A @ np.linalg.inv(prior) @ A.T + (Z * (scale * sigma.ravel()) ** 2) @ Z.T
        return multivariate_normal(cov=spread).logpdf(r)

    ours = [MixedModel(linear).marginal(scale * sigma).log_evidence(prior, 0 * step) for scale in (1, 3)]
    assert np.diff(ours) == pytest.approx(dense_evidence(3) - dense_evidence(1), abs=1e-3)


def test_rival_priors_are_ranked_as_by_dense_algebra(small):
    problem, values, linear, _ = small
    model, typical = MixedModel(linear), Variances.typical(problem)
    Z = np.einsum("rk,rg->rgk", linear.by_effects, np.eye(len(values.effects))[linear.groups])
    A, Z = linear.jacobian, Z.reshape(len(Z), -1)
    departure = 0.1 * typical.terms.sigma[linear.free]
    r = linear.residual - Z @ values.effects.ravel() - A @ departure
    ours, dense = [], []
    for scale in (1.0, 7.0):
        terms = replace(typical.terms, typical=typical.terms.typical / scale)
        effects = typical.effects.with_family_scale("joints", scale)
        learnt = learn(model, Variances(terms=terms, effects=effects, loss=UNIT_NOISE), departure, rounds=0)
        ours.append(learnt.log_posterior(departure))
        spread = np.hstack([A * terms.sigma[linear.free], Z * effects.sigma.ravel()])
        likelihood = multivariate_normal(cov=np.eye(len(r)) + spread @ spread.T).logpdf(r)
        dense.append(likelihood + halfcauchy.logpdf(scale) + np.log(scale))
    assert np.diff(ours) == pytest.approx(np.diff(dense), abs=1e-2)


def test_a_boards_left_out_shape_matches_finite_differences():
    one = rough.scene("eye_in_hand", 12, seed=0)
    problem = build_problem(build_rig(one.config, one.robot), one.record()[0])
    wide = widened(problem, wide_rig(problem))
    (pixels,), values = wide.measurements, wide.initial_values()
    jacobian = pixels.evaluate(values, derive=True).jacobian
    for name in ("target.bend_xy", "target.shear", "target.stretch", "target.scale", "j2.gear"):
        column = wide.rig.parameters.index[name]
        step = 1e-6 * (np.arange(len(values.shared)) == column)
        up, down = (pixels.evaluate(replace(values, shared=values.shared + h)) for h in (step, -step))
        found = jacobian[:, :, pixels.columns.tolist().index(column)]
        assert found == pytest.approx((up.residual - down.residual) / 2e-6, abs=1e-5 * np.abs(found).max())


def test_offsets_that_stand_in_for_large_terms_predict_as_well_as_a_plain_fit():
    one = rough.scene("laser_tracker", 60, seed=0)
    near = [{name: 0.3 * q + 0.5 for name, q in posture.items()} for posture in one.options.waypoints]
    one = replace(one, options=replace(one.options, waypoints=near, repeatability=1e-4, left_out=8.0))
    problem = build_problem(build_rig(one.config, one.robot), one.record()[0])
    ours, plain = (
        rms_by_quantity(problem, residuals_from(problem, values))["point_rms"]
        for values in (solve_problem(problem).values, fit_asked_values(problem).values)
    )
    assert ours < 1.05 * plain


def test_what_a_term_buys_is_judged_on_postures_that_the_reduction_has_not_seen():
    one = rough.scene("laser_tracker", 20, seed=0)
    one = replace(one, options=replace(one.options, repeatability=1e-5, left_out=2.0))
    result = rough.solved(one, one.record()[0])
    fitted, held_out = (result.errors[stage]["point_rms"] for stage in ("fitted", "held_out"))
    assert result.terms[0].rms_with == pytest.approx(held_out, rel=0.1)
    assert held_out > 1.25 * fitted


def assert_effects_match_finite_differences(problem, values):
    direction = np.random.default_rng(1).normal(size=values.effects.shape)
    for m in problem.measurements:
        J = m.evaluate(values, derive=True).jacobian[:, :, -m.effect_cells.shape[1] :]
        up, down = (
            m.evaluate(replace(values, effects=values.effects + h * direction)) for h in (1e-6, -1e-6)
        )
        expected = (up.residual - down.residual) / 2e-6
        found = np.einsum("nde,ne->nd", J, direction.take(m.effect_cells)[m.instant_of])
        assert found == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_the_joints_effects_match_finite_differences(small):
    assert_effects_match_finite_differences(*small[:2])


def test_the_shifts_of_a_boards_views_match_finite_differences():
    config = rigs_scenes.shipped_config("nao")
    problem = build_problem(build_rig(config, robot_for(config)), rigs_scenes.nao(config, 0, stances=8)[0])
    assert all(m.effect_cells.shape[1] == len(m.chain.effects) + 2 for m in problem.measurements)
    assert_effects_match_finite_differences(problem, problem.with_effects(problem.initial_values()))


def test_a_reported_poses_effects_match_finite_differences():
    config, rng = cases.changed_config(share_path("config", "hand_eye.yaml")), np.random.default_rng(0)
    poses = [Series(np.arange(10.0), rng.normal(size=(10, 7))) for _ in range(2)]
    streams = dict(
        zip((Stream("poses", "arm", "hand"), Stream("poses", "board", "camera")), poses, strict=True)
    )
    recording = Recording(config.path, tuple("abcdefghij"), streams=streams)
    problem = build_problem(build_rig(config, robot_for(config)), recording)
    values = replace(problem.initial_values(), effects=rng.normal(0, 0.1, (10, 6)))
    assert [source.name for source in problem.effects.sources] == ["hand.position", "hand.rotation"]
    assert_effects_match_finite_differences(problem, values)


def test_an_arm_has_one_effect_in_a_posture_and_the_head_one_in_each_view():
    problem = build_problem(build_rig(static_config(), humanoid_robot()), simulate(postures=8, views=3)[0])
    names = [problem.effects.sources[i].name for i in problem.effects.source_of[0] if i >= 0]
    assert names.count("head_pan") == 3
    assert sum("arm_4" in name for name in names) == 1


@pytest.mark.parametrize("size", [0.0, 0.1, 8.0])
def test_a_familys_scale_is_learnt(size):
    rng, noise = np.random.default_rng(0), 0.02
    seen = rng.normal(0, np.hypot(size, noise), 200)
    scales = Scales.of(np.ones(200), np.arange(200) // 20, [("family", k) for k in range(10)])
    for _ in range(40):
        determined = scales.sigma**2 / (scales.sigma**2 + noise**2)
        scales = scales.updated((determined * seen) ** 2, determined)
    assert np.median(scales.sigma) == pytest.approx(size, rel=0.2, abs=0.4 * noise)


@pytest.mark.slow
def test_the_loose_joint_is_found_and_does_not_leak_into_the_lens():
    one = rough.scene("eye_to_hand", 40, seed=0)
    recording, truth = replace(one, options=replace(one.options, repeatability=5e-4, left_out=0)).record()
    j3 = recording.positions["j3"]
    loose = Series(j3.t, j3.values + np.random.default_rng(0).normal(0, 8e-3, len(j3)))
    result = rough.solved(one, replace(recording, positions={**recording.positions, "j3": loose}))
    assert result.repeatability["j3"] == pytest.approx(8e-3, rel=0.25)
    assert result.repeatability["j5"] == pytest.approx(5e-4, rel=0.6)
    fx = result.parameters["sensor.fx"]
    assert abs(fx.value - truth["sensor.fx"]) < 3 * fx.sigma < 6
    assert not real_robots.accusations(result)


@pytest.mark.slow
def test_sigma_includes_what_the_left_out_terms_do():
    scores, own = [], []
    for seed in range(0, 8, 2):
        one = rough.scene("laser_tracker", 150, seed)
        recording, truth = replace(one, options=replace(one.options, repeatability=1e-4)).record()
        result = rough.solved(one, recording)
        scores += rough.scores(result, truth)
        own.append(result.hands[0].sigma / result.errors["held_out"]["point_rms"])
        assert "terms_left_out" in [found.code for found in result.findings]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.35
    assert np.mean(own) == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_sigma_matches_monte_carlo_on_rough_robots():
    scores = []
    for seed in range(8):
        one = rough.scene(rough.RIGS[seed % 4], 20 + 3 * seed, seed + seed // 4)
        recording, truth = one.record()
        result = rough.solved(one, recording)
        scores += rough.scores(result, truth)
        assert result.verdict != "fail"
        assert not real_robots.accusations(result)
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.35


@pytest.mark.slow
def test_a_few_postures_of_the_real_tiago(shared):
    subsets = [real_robots.tiago_subset(seed) for seed in range(4)]
    assert np.median([one.measured for one in subsets]) < 4.2
    assert np.median([one.claimed / one.measured for one in subsets]) == pytest.approx(1, abs=0.3)
    assert not any(one.verdict == "fail" or one.accusations for one in subsets)


@pytest.mark.slow
def test_the_real_tiago_foresees_the_other_half_of_its_workspace(shared):
    measured, expected = np.sqrt(np.mean(np.square(real_robots.tiago_halves()), axis=0))
    assert expected == pytest.approx(measured, rel=0.3)


def test_an_arm_that_is_seen_on_its_way_has_an_effect_for_each_stretch():
    one = rough.scene("eye_in_hand", 16, seed=0)
    recording, _ = replace(
        one, options=replace(one.options, timed=True, repeatability=0, left_out=0)
    ).record()
    wander = Wander(np.full(1, 1e-3), np.random.default_rng(0))
    positions = {
        name: Series(q.t, q.values + wander.after(np.gradient(q.values)[:, None])[:, 0])
        for name, q in recording.positions.items()
    }
    problem = build_problem(build_rig(one.config, one.robot), replace(recording, positions=positions))
    learnt = list(repeatabilities(solve_problem(problem)).values())
    assert np.mean(learnt) == pytest.approx(1e-3, rel=0.5)  # one effect a posture would give 3 mrad


def test_a_long_pause_counts_as_a_short_one():
    recording, _ = simulate(timed=True, postures=8)
    stream = Stream("pixels", "left", "left_marker")
    seen, rig = recording.streams[stream], build_rig(humanoid_config(), humanoid_robot())
    pause = 2000 + np.arange(0, 60, 0.01)
    positions, efforts = (
        {
            name: Series(np.append(s.t, s.t[-1] + pause), np.append(s.values, 0 * pause))
            for name, s in all_.items()
        }
        for all_ in (recording.positions, recording.efforts)
    )
    stamps = recording.positions["head_pan"].t[-1] + pause[100:-100:20]
    rows = Series(
        np.append(seen.t, stamps), np.vstack([seen.values, np.tile(seen.values[0], (len(stamps), 1))])
    )
    paused = replace(recording, positions=positions, efforts=efforts, streams={stream: rows})
    fitted, scored = (build_problem(rig, paused, keep_all=keep).measurements[0].t for keep in (False, True))
    assert len(scored) == len(rows)
    assert 5 <= np.sum(fitted > 1000) <= 10
    assert np.ptp(fitted[fitted > 1000]) > 45
