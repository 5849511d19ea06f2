"""The watch, on a simulated robot at work and with no ROS."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from live.fake_world import humanoid, tiny_config
from live.test_calibrator import Host
from scipy.stats import multivariate_normal

from autocalib import InputError, load_result, solve
from autocalib.config.live import WatchSettings
from autocalib.live.apply.applying import DESCRIPTION
from autocalib.live.jobs.calibrator import Calibrator
from autocalib.live.jobs.verifying import verify
from autocalib.live.status import ERROR, OK, WARN
from autocalib.live.store import Store
from autocalib.live.watch import changes
from autocalib.live.watch.baseline import Baseline
from autocalib.live.watch.keeping import read_views, write_views
from autocalib.live.watch.picking import JointLog, Picker, replay
from autocalib.live.watch.rows import linearise_views
from autocalib.live.watch.suspects import suspects_of
from autocalib.live.watch.watch import Watch
from autocalib.live.watch.watcher import Watcher
from autocalib.result import Result
from autocalib.simulation.recordings import ROUGH, simulate_recording
from benchmarks import watch as benchmark
from benchmarks.cases import DATA, only_samples, tiago_all_postures
from benchmarks.rough_robots import scene, solved
from benchmarks.watch_scenes import Watching, Workplace, knocked

LENS = {"estimate": ["intrinsics", "pose"]}
STILL = {
    "imus": None,
    "cameras": {"left": LENS, "right": LENS},
    "joints": {"*_arm_*": {"estimate": ["offset"]}},
}
AT_REST = replace(ROUGH, timed=False, postures=24, left_out=0.1)
TURN = np.array([0, 0, 0, 0.006, -0.005, 0.004])  # half a degree


@cache
def place():
    return Workplace.calibrated(tiny_config(**STILL), 1, AT_REST, humanoid())


def views_of(truth, seed=2, postures=8, **options):
    """Return the views of some new postures, three of each."""
    own = replace(AT_REST, postures=postures, views=3, truth=truth, left_out=0, **options)
    views = picked(simulate_recording(place().config, seed, own, humanoid())[0])
    return [replace(view, time=view.time + 1e4 * seed, travel=view.travel + 1e3 * seed) for view in views]


@cache
def baseline():
    return Baseline(place().result, place().result.belief)


@cache
def sound_views():
    return views_of(place().truth, seed=1)


def picked(recording, rate=1.0):
    joints, views = JointLog(), []
    picker = Picker(baseline(), joints, rate)
    for sighting in replay(recording, baseline(), joints):
        picker.add(*sighting)
        views += picker.take()
    return views


def watched(*batches, **settings):
    watch = Watch(baseline(), WatchSettings(**settings))
    for views in batches:
        assert watch.add(views)
    return watch


def named(watch):
    return [[one.suspect.name for one in change.explanations] for change in watch.verdict.changes]


def raised(name, step):
    return {**place().truth, name: place().truth[name] + step}


def test_a_knocked_camera_is_named_with_its_size_and_time_and_the_offer_mends_it():
    truth = knocked(place().truth, "left", TURN)
    after = views_of(truth, postures=14)
    watch = watched(sound_views())
    assert (watch.verdict.holds, watch.offer) == (True, None)
    watch.add(after)
    assert named(watch) == [["left"]]
    (best,) = watch.verdict.changes[0].explanations
    assert best.size * best.suspect.sigma == pytest.approx(TURN, abs=1.5e-3)
    assert watch.began == pytest.approx(after[0].time, abs=6)

    full = place().true_error(place().result, place().truth)
    assert place().true_error(watch.offer, truth) < 1.5 * full < place().true_error(place().result, truth)
    scores = [
        (one.value - truth[name]) / one.sigma
        for name, one in watch.offer.parameters.items()
        if name.startswith("left.") and one.sigma
    ]
    assert np.abs(scores).max() < 4
    assert watch.offer.errors["held_out"]["pixel_rms"] < 0.7 * watch.offer.errors["before"]["pixel_rms"]
    again = Watch(Baseline(watch.offer, watch.offer.belief), WatchSettings())
    assert again.add(views_of(truth, seed=3))
    assert again.verdict.holds


@pytest.mark.parametrize(
    ("name", "step", "suspects", "figure"),
    [
        ("left_arm_4.offset", 0.03, {"left_arm_4"}, "turn"),
        ("right_marker.dx", 0.008, {"right_marker"}, "shift"),
        ("head_tilt.offset", 0.02, {"head_tilt", "left+right"}, "turn"),
        ("right.f", 9.0, {"right.lens", "right"}, "zoom"),
    ],
)
def test_each_kind_of_mishap_is_named_with_all_that_it_cannot_be_told_from(name, step, suspects, figure):
    watch = watched(sound_views(), views_of(raised(name, step), postures=12))
    assert [set(names) for names in named(watch)] == [suspects]
    best = watch.verdict.changes[0].explanations[0]
    assert best.suspect.figures(best.size)[figure] == pytest.approx(
        step / (450 if figure == "zoom" else 1), rel=0.25
    )
    assert ("cannot tell" in watch.verdict.describe()) == (len(suspects) > 1)


def test_a_knock_far_beyond_the_usual_is_mended_too():
    truth = knocked(place().truth, "right", 10 * TURN)
    watch = watched(sound_views(), views_of(truth, postures=16))
    assert named(watch) == [["right"]]
    assert place().true_error(watch.offer, truth) < 1.5 * place().true_error(place().result, place().truth)


def test_a_second_mishap_is_named_beside_the_first_and_one_that_is_undone_is_forgotten():
    first = knocked(place().truth, "left", TURN)
    before = (sound_views(), views_of(first))
    second = views_of(knocked(first, "right_marker", np.array([0.007, 0, 0.007, 0, 0, 0])), seed=3)
    assert sorted(named(watched(*before, second, views=200))) == [["left"], ["right_marker"]]
    undone = watched(*before, views_of(place().truth, seed=3), views=200)
    assert (undone.verdict.holds, undone.offer) == (True, None)


def test_the_settings_change_the_verdict():
    after = views_of(knocked(place().truth, "left", TURN))
    assert not watched(sound_views(), after).verdict.holds
    assert watched(sound_views(), after, tolerance=0.02).verdict.holds
    assert watched(sound_views(), after, false_alarm_period=1e100).verdict.holds


def test_accidents_raise_no_alarm_but_lasting_nonsense_does():
    rng = np.random.default_rng(0)

    def spoilt(views, size):
        return [replace(view, rows=view.rows + np.r_[rng.normal(0, size, 2), 0, 0, 0]) for view in views]

    later = views_of(place().truth)
    bumped = views_of(knocked(place().truth, "left", 3 * TURN))[:4]
    assert watched(sound_views(), bumped).verdict.is_doubtful
    for accident in (bumped, spoilt(later[:4], 30)):
        assert watched(sound_views(), accident).verdict.holds
        watch = watched(sound_views(), accident, later[4:])
        assert (watch.verdict.holds, watch.verdict.is_doubtful) == (True, False)
    watch = watched(sound_views(), spoilt(later, 30))
    assert ("left" in watch.verdict.contradicted, watch.offer) == (True, None)


def test_a_posture_that_is_seen_again_and_again_counts_once():
    """Joints that stand three σ off in one posture are no news, however often that is seen."""
    truth = place().truth | {
        name: place().truth[name] + 3e-3 for name in ("head_pan.offset", "head_tilt.offset")
    }
    pair = views_of(truth, repeatability=0.0)[:2]
    again = [
        replace(view, time=view.time + 20 * k, travel=view.travel + k) for k in range(40) for view in pair
    ]
    assert watched(sound_views(), again).verdict.holds


def test_the_bayes_factor_is_that_of_two_gaussians_and_its_null_is_calibrated():
    views, suspects = sound_views(), suspects_of(baseline())
    rows = linearise_views(baseline(), views, np.hstack([suspect.root for suspect in suspects]))
    null = changes.Prediction.of(baseline(), views, rows)
    scores, informations = changes._tail_sums(null)
    G = (rows.by_changes[:, :, :6] * (np.arange(len(views)) >= 9)[:, None, None]).reshape(-1, 6)
    s, H = scores[9, :6], informations[9, :6, :6] + np.eye(6)
    with_step, without = (
        multivariate_normal(cov=C).logpdf(rows.residual.ravel())
        for C in (null.covariance + G @ G.T, null.covariance)
    )
    assert (s @ np.linalg.solve(H, s) - np.linalg.slogdet(H)[1]) / 2 == pytest.approx(with_step - without)
    assert np.sum(null.allowing(G).log_densities(1) - null.log_densities(1)) == pytest.approx(
        with_step - without
    )
    # The simulator knows nothing of this model, which counts the joints' errors three times over.
    assert 0.15 < np.mean(null.whitened(rows.residual.ravel()) ** 2) < 1.2


def test_the_rows_follow_finite_differences():
    views, suspects = sound_views()[:12], suspects_of(baseline())
    directions = np.hstack([suspect.root for suspect in suspects])
    step = 1e-4 * np.random.default_rng(0).normal(size=directions.shape[1])
    problem = baseline().bind(views)
    nuisance = problem.initial_values()
    rows = linearise_views(baseline(), views, directions)
    for m in problem.measurements:
        ends = [
            m.evaluate(replace(nuisance, shared=baseline().mean + directions @ x)).residual
            for x in (0 * step, step)
        ]
        own = m.t.astype(int) // 2
        scale = rows.residual[own] / ends[0]
        assert rows.by_changes[own] @ step == pytest.approx((ends[1] - ends[0]) * scale, rel=1e-2, abs=1e-6)


def test_the_store_is_bounded_and_keeps_varied_views_over_repeated_ones(tmp_path):
    pair = sound_views()[:2]
    again = [replace(view, time=view.time + 1e3 + 9 * k) for k in range(30) for view in pair]
    watch = watched(sound_views()[:24], again[:30], again[30:], views=36)
    assert len(watch.views) == 36
    assert sum(view in watch.views for view in sound_views()[2:24]) >= 20

    path, joints = tmp_path / "views.npz", baseline().joints
    write_views(path, "a", joints, watch.views)
    for stored, view in zip(read_views(path, "a", joints), watch.views, strict=True):
        np.testing.assert_equal(vars(stored), vars(view))
    assert read_views(path, "another", joints) == []
    np.savez(path, version=2)
    with pytest.raises(InputError, match=r"views.npz: has the unknown version 2"):
        read_views(path, "a", joints)


def test_views_in_motion_need_a_known_latency_and_come_at_the_rate():
    recording = replace(place(), options=ROUGH).work(30, place().truth)
    slow = picked(recording)
    estimate = replace(place().result.parameters["left.time_offset"], sigma=1e-4, status="estimated")
    timed = replace(place().result, parameters={**place().result.parameters, "left.time_offset": estimate})

    def count(**settings):
        watching = Watching(timed, **settings)
        list(watching.follow(recording))
        return sum(view.stream.sensor == "left" for view in watching.watch.views)

    assert count() > sum(view.stream.sensor == "left" for view in slow)
    assert count() > count(rate=0.2) > 0


def test_a_tracker_and_a_board_are_watched_too():
    for rig, culprit in (
        ("laser_tracker", "sensor"),
        ("motion_capture", "target"),
        ("eye_in_hand", "target"),
    ):
        one = scene(rig, 40, 0)
        recording, truth = one.record()
        result = solved(one, only_samples(recording, np.arange(25)))
        moved = one.record(**{f"{culprit}.dy": truth[f"{culprit}.dy"] + 0.01})[0]
        for own, holds in ((recording, True), (moved, False)):
            watching = Watching(result)
            list(watching.follow(only_samples(own, np.arange(25, 40))))
            assert watching.named == ([] if holds else [[culprit]]), rig


def test_a_config_that_cannot_hold_the_change_gets_no_offer():
    one = scene("laser_tracker", 40, 0)
    one = replace(
        one, config=one.config.model_copy(update={"joints": {}}), options=replace(one.options, left_out=0)
    )
    watching = Watching(solved(one, only_samples(one.record()[0], np.arange(25))))
    list(watching.follow(only_samples(one.record(**{"j2.offset": 0.02})[0], np.arange(25, 40))))
    assert (watching.named, watching.watch.offer) == ([["j2"]], None)
    assert "does not estimate j2.offset" in watching.watch.obstacle


class Site:
    """A solver and a watcher on one folder."""

    def __init__(self, root, **changes):
        self.config, self.root, self.host = tiny_config(**STILL | changes), root, Host(None)
        self.calibrator = Calibrator(self.host, self.config, Store(root))
        self.restart()

    def restart(self):
        self.watcher = Watcher(self.config, Store(self.root))
        self.watcher.follow(self.calibrator.status.applied)

    def call(self, task):
        self.calibrator.accept(task)
        assert self.calibrator.run()[0]
        self.watcher.follow(self.calibrator.status.applied)

    def work(self, truth, seed):
        options = replace(AT_REST, postures=14, views=3, truth=truth, left_out=0)
        recording = simulate_recording(self.config, seed, options, humanoid())[0]
        for sighting in replay(recording, baseline(), self.watcher.joints):
            self.watcher.add(*sighting)
            self.watcher.step()

    @property
    def state(self):
        entry = self.watcher.entry()
        return entry.level, entry.values["state"]


@pytest.fixture
def site(tmp_path, monkeypatch):
    save = Result.save
    monkeypatch.setattr(Result, "save", lambda result, folder: save(result, folder, report=False))
    site = Site(tmp_path, apply={"automatic": True})
    assert site.state == (WARN, "idle")
    place().result.save(Store(tmp_path).new_folder("results"))
    site.call("apply")
    return site


@pytest.mark.slow
def test_an_offer_survives_a_restart_waits_for_apply_and_is_not_forced_back_after_a_rollback(site):
    truth = knocked(place().truth, "left", TURN)
    assert site.state == (OK, "untested")
    site.work(place().truth, 1)
    assert site.state == (OK, "holds")
    site.work(truth, 2)
    site.watcher.save()
    site.restart()
    assert site.state == (ERROR, "moved")
    ((suspect, *_),) = json.loads(site.watcher.entry().values["moved"])
    assert (suspect["name"], suspect["turn"]) == ("left", pytest.approx(np.linalg.norm(TURN), rel=0.2))
    site.calibrator.notice_offer()
    offer = load_result(site.calibrator.status.offer)
    assert site.host.held[DESCRIPTION] == place().result.urdf != offer.urdf
    assert (site.watcher.may_apply, Site(site.root).watcher.may_apply) == (True, False)

    site.call("apply")
    assert (site.host.held[DESCRIPTION], site.calibrator.status.offer) == (offer.urdf, "")
    assert site.state == (OK, "untested")
    site.call("rollback")
    assert site.watcher.offer
    assert not site.watcher.may_apply


def test_files_that_cannot_be_used_are_named_and_nothing_is_lost(site):
    store = Store(site.root)
    store.watched_views.parent.mkdir(exist_ok=True)
    store.watched_views.write_bytes(b"PK half a file")
    site.restart()
    assert "views.unread" in site.watcher.entry().message
    assert store.watched_views.with_suffix(".unread").read_bytes() == b"PK half a file"
    (store.result_folder(store.read_state().current) / "belief.npz").unlink()
    site.restart()
    assert site.state == (WARN, "idle")
    assert "calibrate/solve" in site.watcher.entry().message


def test_verify_allows_for_repeatability_and_names_a_knock_that_its_limit_lets_through():
    config, result = place().config, place().result
    flattered = replace(result, errors={"fitted": {"pixel_rms": 0.1}})  # as after very few postures

    def verified(result, truth):
        options = replace(AT_REST, postures=3, views=3, truth=truth, left_out=0)
        return verify(config, result, simulate_recording(config, 9, options, humanoid())[0])

    for own in (flattered, replace(flattered, belief=None)):
        holds, findings = verified(own, place().truth)
        assert holds, findings
    holds, findings = verified(result, knocked(place().truth, "left", TURN))
    assert (holds, "'left' moved" in findings) == (False, True)
    assert verified(replace(result, belief=None), knocked(place().truth, "left", TURN))[0]


@pytest.mark.slow
@pytest.mark.skipif(not (DATA / "cases" / "tiago").exists(), reason="needs AUTOCALIB_DATA")
def test_a_real_robot_raises_no_alarm_until_its_camera_is_turned():
    config, recording = tiago_all_postures(auto=False)
    result = solve(config, only_samples(recording, np.arange(69, 138)))
    watching = Watching(result)
    work = benchmark.with_mishap(only_samples(recording, np.arange(50)), result, "head", 20, seed=3)
    assert (
        next(count for count, _ in enumerate(watching.follow(work)) if not watching.watch.verdict.holds) > 20
    )
    assert "head" in watching.named[0]
