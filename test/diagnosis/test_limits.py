"""Each limit of the verdict, from both sides: a sound robot's evidence with one figure changed."""

import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from core_rigs import humanoid_robot, static_config, static_humanoid

from autocalib.diagnosis import (
    held_out_error,
    hypotheses,
    jump,
    left_out,
    lens_family,
    miswiring,
    observability,
    omissions,
    plausibility,
    pose_conventions,
    standout,
)
from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.registry import CHECKS
from autocalib.estimation.assessment import assess
from autocalib.estimation.observability import Estimate
from autocalib.estimation.solver import solve_problem
from autocalib.model.parameters import Parameters
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Series, Stream


@pytest.fixture(scope="module")
def sound():
    recording = static_humanoid()[0]
    solution = solve_problem(build_problem(build_rig(static_config(), humanoid_robot()), recording))
    return Evidence(recording=recording, solution=solution, assessment=assess(solution, lambda _: None))


def severity(evidence, check, code, **changes):
    changed = replace(evidence, assessment=replace(evidence.assessment, **changes))
    return next((found.severity for found in CHECKS[check](changed) if found.code == code), None)


def with_solution(evidence, **changes):
    return replace(evidence, solution=replace(evidence.solution, **changes))


def with_rows(evidence, **changes):
    first, *others = evidence.assessment.residuals
    return {"residuals": (replace(first, **{key: change(first) for key, change in changes.items()}), *others)}


@pytest.mark.parametrize(
    ("sigma", "repeatability", "before", "expected"),
    [
        (4, 0, 20, None),
        (6, 0, 20, "warn"),
        (6, 4, 20, None),
        (14, 10, 20, "warn"),
        (20, 0, 20, "warn"),
        (30, 0, 20, "fail"),
        (30, 0, 80, "warn"),
    ],
)
def test_sigma_at_the_end_effector_in_mm(sound, sigma, repeatability, before, expected):
    sizes = {"sigma": sigma / 1e3, "repeatability": repeatability / 1e3, "correction": before / 1e3}
    hands = (replace(sound.assessment.hands[0], **sizes),)
    assert severity(sound, "observability", "end_effector_uncertain", hands=hands) == expected


@pytest.mark.parametrize(("sigma", "beyond", "expected"), [(1, 4, None), (1, 6, "note"), (4, 6, None)])
def test_sigma_beyond_the_visited_region_in_mm(sound, sigma, beyond, expected):
    hands = (replace(sound.assessment.hands[0], sigma=sigma / 1e3, extrapolated_sigma=beyond / 1e3),)
    assert severity(sound, "observability", "extrapolation", hands=hands) == expected


@pytest.mark.parametrize(
    ("held_out", "fitted", "code", "expected"),
    [
        (9, 9, "held_out_error", None),
        (12, 12, "held_out_error", "warn"),
        (120, 120, "held_out_error", "fail"),
        (3, 1, "overfitted", None),
        (5, 1, "overfitted", "warn"),
        (5, 1.5, "overfitted", None),
    ],
)
def test_the_held_out_error_in_px(sound, held_out, fitted, code, expected):
    def errors(length):
        return lambda rows: np.full_like(rows.fitted, length / np.sqrt(2))

    changes = with_rows(sound, held_out=errors(held_out), fitted=errors(fitted))
    assert severity(sound, "held_out_error", code, **changes) == expected


@pytest.mark.parametrize(("share", "expected"), [(0.05, None), (0.15, "warn"), (0.4, "fail")])
def test_the_share_of_outliers(sound, share, expected):
    def some(rows):
        return np.arange(len(rows.t)) < share * len(rows.t)

    changes = with_rows(sound, outliers=lambda rows: rows.t >= 0, held_out_outliers=some)
    assert severity(sound, "outliers", "many_outliers", **changes) == expected


@pytest.mark.parametrize(("length", "expected"), [(3, None), (5, "warn")])
def test_how_far_a_posture_must_lie_beyond_the_others(sound, length, expected):
    streams = []
    for rows in sound.assessment.residuals:
        is_own = rows.postures == sound.assessment.residuals[0].postures[0]
        fitted = np.where(is_own[:, None], [length, 0], [1, 0])
        streams.append(replace(rows, outliers=is_own, fitted=fitted))
    assert severity(sound, "outliers", "posture_set_aside", residuals=tuple(streams)) == expected


@pytest.mark.parametrize(
    ("name", "value", "code", "expected"),
    [
        ("head_pan.offset", 0.2, "value_implausible", None),
        ("head_pan.offset", 0.3, "value_implausible", "warn"),
        ("head_pan.offset", 1.1, "value_implausible", "fail"),
        ("left_arm_2.compliance", -1e-7, "compliance_negative", None),
        ("left_arm_2.compliance", -1e-3, "compliance_negative", "warn"),
        ("left.f", -1800, "focal_length_negative", "fail"),
        ("left.cy", 1200, "centre_outside_image", None),
        ("left.cy", 1300, "centre_outside_image", "fail"),
    ],
)
def test_a_value_that_no_sound_robot_has(sound, name, value, code, expected):
    estimates = sound.assessment.estimates
    estimates = {**estimates, name: replace(estimates[name], value=value)}
    assert severity(sound, "plausibility", code, estimates=estimates) == expected


@pytest.mark.parametrize(
    ("name", "status", "sigma", "expected"),
    [
        ("left.f", "undetermined", 500, "fail"),
        ("left.dx", "undetermined", 0.5, "warn"),
        ("left.dx", "weak", 0.03, "warn"),
        ("left.dx", "weak", 0.01, "note"),
        ("left.kappa", "undetermined", 0.9, "note"),
    ],
)
def test_a_value_that_the_data_say_too_little_about(sound, name, status, sigma, expected):
    estimates = {key: replace(e, status="estimated") for key, e in sound.assessment.estimates.items()}
    estimates[name] = replace(estimates[name], status=status, sigma=sigma)
    assert severity(sound, "observability", f"value_{status}", estimates=estimates) == expected


def test_a_lens_that_breaks_down_where_it_gets_light(sound):
    grid = sound.assessment.projection_sigma["left"].copy()
    grid[0, 0] = np.nan
    assert severity(sound, "observability", "lens_edge", projection_sigma={"left": grid}) == "warn"


@pytest.mark.parametrize(
    ("floor", "held_out", "expected"), [(6, 14, None), (6, 16, "warn"), (20, 31, None), (20, 34, "warn")]
)
def test_a_robot_that_repeats_poorly_is_allowed_more_up_to_a_point(
    sound, monkeypatch, floor, held_out, expected
):
    floors = [np.full_like(rows.fitted, floor / np.sqrt(2)) for rows in sound.assessment.residuals]
    monkeypatch.setattr(held_out_error, "unrepeatable_residuals", lambda _: floors)
    changes = with_rows(sound, held_out=lambda rows: np.full_like(rows.fitted, held_out / np.sqrt(2)))
    assert severity(sound, "held_out_error", "held_out_error", **changes) == expected


@pytest.mark.parametrize(("share", "expected"), [(0.5, None), (0.9, "warn")])
def test_how_much_of_a_posture_must_be_set_aside(sound, share, expected):
    streams = []
    for rows in sound.assessment.residuals:
        own = np.flatnonzero(rows.postures == sound.assessment.residuals[0].postures[0])
        is_far = np.isin(np.arange(len(rows.t)), own[: round(share * len(own))])
        streams.append(replace(rows, outliers=is_far, fitted=np.where(is_far[:, None], [9, 0], [1, 0])))
    assert severity(sound, "outliers", "posture_set_aside", residuals=tuple(streams)) == expected


@pytest.mark.parametrize(("share", "expected"), [(0.01, None), (0.05, "note"), (0.15, "warn"), (0.3, "fail")])
def test_the_share_of_pixels_outside_the_image(sound, share, expected):
    pixels = copy.copy(sound.problem.measurements[0])
    pixels.measured = np.where(np.arange(100)[:, None] < 100 * share, [1700.0, 5.0], [5.0, 5.0])
    changed = with_solution(sound, problem=replace(sound.problem, measurements=(pixels,)))
    assert severity(changed, "image_size", "pixels_outside_image") == expected


@pytest.mark.parametrize(("u", "expected"), [(-1.0, None), (-3.0, "fail")])
def test_how_far_outside_the_image_a_refined_corner_may_lie(sound, u, expected):
    pixels = copy.copy(sound.problem.measurements[0])
    pixels.measured = np.array([[u, 5.0]])
    changed = with_solution(sound, problem=replace(sound.problem, measurements=(pixels,)))
    assert severity(changed, "image_size", "pixels_outside_image") == expected


def with_wide_estimates(evidence, items, errors, sigma):
    """Return evidence whose wide model has only some values, with the given errors."""
    wide = SimpleNamespace(
        problem=SimpleNamespace(rig=SimpleNamespace(parameters=Parameters(items))),
        free=np.arange(len(items)),
        estimate=np.array(errors),
        covariance=sigma**2 * np.eye(len(items)),
    )
    return with_solution(evidence, wide=wide)


@pytest.mark.parametrize(
    ("error", "sigma", "expected"),
    [
        (0.0099, 1e-4, None),
        (0.015, 1e-4, "warn"),
        (-0.025, 1e-4, "fail"),
        (0.03, 0.02, None),
        (0.011, 0.0028, None),
    ],
)
def test_a_boards_scale(sound, error, sigma, expected):
    scale = replace(next(p for p in sound.rig.parameters.items if p.term == "scale"), optional=True)
    changed = with_wide_estimates(sound, [scale], [error], sigma)
    assert severity(changed, "board_scale", "board_scale") == expected


@pytest.mark.parametrize(
    ("error", "sigma", "expected"), [(0.049, 1e-4, None), (0.052, 1e-4, "warn"), (0.1, 0.05, None)]
)
def test_an_offset_that_stands_out(sound, monkeypatch, error, sigma, expected):
    offsets = [p for p in sound.rig.parameters.items if p.term == "offset"][:4]
    monkeypatch.setattr(standout, "_zero_errors", lambda _: dict(zip("abcd", np.eye(4), strict=True)))
    changed = with_wide_estimates(sound, offsets, [error, 0, 0, 0], sigma)
    assert severity(changed, "standout", "offset_stands_out") == expected


@pytest.mark.parametrize(
    ("p_value", "support", "shift", "expected"),
    [(1e-9, 10, 2e-3, "fail"), (1e-4, 10, 2e-3, None), (1e-9, 8, 2e-3, None), (1e-9, 10, 8e-4, None)],
)
def test_a_jump_must_be_sure_and_shared_by_many_postures_and_harmful(
    sound, monkeypatch, p_value, support, shift, expected
):
    offset = sound.rig.parameters.columns("left_arm_2", ["offset"])
    found = jump._Jump(name="left_arm_2", columns=offset, group=6, evidence=9.0, places=100)
    test = hypotheses.Test(size=np.array([0.01]), response=None, p_value=p_value, support=support)
    monkeypatch.setattr(jump, "_best_jumps", lambda *_: [found])
    monkeypatch.setattr(jump, "_tested", lambda *_: test)
    monkeypatch.setattr(jump, "_harmful_shift", lambda *_: shift)
    assert severity(sound, "jump", "joint_slipped") == expected


@pytest.mark.parametrize(
    ("now", "best", "expected"), [(1.1, 1, None), (1.3, 1, "note"), (1.6, 1, "warn"), (0.4, 0.2, "note")]
)
def test_what_the_left_out_terms_would_gain_in_px(sound, monkeypatch, now, best, expected):
    def residuals(_wide, models):
        lengths = [now, best, *[now] * (len(models) - 2)]
        return [
            [np.full_like(rows.fitted, length / np.sqrt(2)) for rows in sound.assessment.residuals]
            for length in lengths
        ]

    monkeypatch.setattr(left_out, "held_out_residuals", residuals)
    monkeypatch.setattr(left_out, "supported_families", lambda _wide, offered: list(offered))
    fewer = SimpleNamespace(free=sound.solution.fit.free[:-1])
    assert severity(with_solution(sound, fit=fewer), "left_out", "terms_left_out") == expected


@pytest.mark.parametrize(
    ("own", "other", "expected"), [(0.9, 0.1, None), (2, 0.5, "warn"), (2, 1.2, None), (4, 0.5, "fail")]
)
def test_what_another_lens_family_would_gain_in_px(sound, monkeypatch, own, other, expected):
    monkeypatch.setattr(lens_family, "_lens_alone", lambda _evidence, _camera, model: (model,))
    monkeypatch.setattr(lens_family, "tried", lambda _evidence, model: (model, None))
    monkeypatch.setattr(
        lens_family, "_larger_errors", lambda tried, *_: other if tried == "equidistant" else own
    )
    assert severity(sound, "lens_family", "lens_family") == expected


@pytest.mark.parametrize(("share", "expected"), [(0.2, None), (0.3, "note"), (0.6, "warn")])
def test_the_share_of_the_error_that_a_missing_term_explains(sound, monkeypatch, share, expected):
    monkeypatch.setattr(omissions, "_explained_share", lambda *_: share)
    assert severity(sound, "omissions", "lens_terms_missing") == expected


@pytest.mark.parametrize(("richer", "expected"), [(0.45, "latency_missing"), (0.6, "clock_drift")])
def test_a_richer_cause_must_explain_clearly_more(sound, monkeypatch, richer, expected):
    shares = {"latency_missing": 0.4, "clock_drift": richer}
    monkeypatch.setattr(omissions, "_patterns", lambda *_: shares.items())
    monkeypatch.setattr(omissions, "_explained_share", lambda _wide, _null, pattern: max(pattern.values()))
    assert {found.code for found in omissions.check(sound)} == {expected}


@pytest.mark.parametrize(("size", "counts"), [(0.05, False), (0.3, True)])
def test_the_size_in_px_from_which_a_missing_term_matters(sound, monkeypatch, size, counts):
    def sure_of(_null, Z):
        shift = np.eye(Z.shape[1])[0] * size * np.sqrt(2)
        return hypotheses.Test(size=shift, response=np.zeros(len(sound.wide.free)), p_value=0.0, support=99.0)

    monkeypatch.setattr(hypotheses.NullModel, "test", sure_of)
    shapes = {0: omissions._lens_shapes(*np.zeros((2, len(sound.problem.measurements[0].t))))}
    share = omissions._explained_share(sound.wide, hypotheses.NullModel.of(sound.wide), shapes)
    assert (share != 0) == counts


@pytest.mark.parametrize(("gain", "expected"), [(2.5, None), (3.5, "fail")])
def test_what_a_rewiring_must_gain(sound, monkeypatch, gain, expected):
    def errors(problem, chains):
        return dict.fromkeys(problem.measurements, 1.0 if chains else gain)

    monkeypatch.setattr(miswiring, "_is_spoilt", lambda _: True)
    monkeypatch.setattr(miswiring, "_plain_errors", errors)
    assert severity(sound, "miswiring", "joint_reversed") == expected


@pytest.mark.parametrize(("gain", "expected"), [(2.5, None), (3.5, "fail")])
def test_what_another_pose_convention_must_gain(sound, monkeypatch, gain, expected):
    poses = {Stream("poses", "tracker", "left_marker"): Series(np.zeros(1), np.eye(7)[-1:])}
    monkeypatch.setattr(pose_conventions, "tried", lambda *_: (None, None))
    monkeypatch.setattr(pose_conventions, "misfit_of", lambda problem, _: gain if problem else 1.0)
    changed = replace(sound, recording=replace(sound.recording, streams=poses))
    assert severity(changed, "pose_conventions", "poses_inverted") == expected


@pytest.mark.parametrize(("others", "expected"), [(0.0, "warn"), (0.01, "warn"), (0.04, None)])
def test_an_offset_is_held_against_the_others_and_against_usual_joints(sound, monkeypatch, others, expected):
    offsets = [p for p in sound.rig.parameters.items if p.term == "offset"][:4]
    monkeypatch.setattr(standout, "_zero_errors", lambda _: dict(zip("abcd", np.eye(4), strict=True)))
    changed = with_wide_estimates(sound, offsets, [0.06, others, others, others], 1e-4)
    assert severity(changed, "standout", "offset_stands_out") == expected
    vague = with_wide_estimates(sound, offsets, [0.06, 0, 0, 0], 0.012)
    assert severity(vague, "standout", "offset_stands_out") is None


@pytest.mark.parametrize(("measured", "factor"), [(1.0, 1.0), (5.0, 2.5)])
def test_halves_that_predict_worse_than_expected_widen_the_extrapolated_sigma(
    sound, monkeypatch, measured, factor
):
    def hand(halves):
        errors = {"held_out_region": {"pixel_rms": halves}, "expected_region": {"pixel_rms": 2.0}}
        monkeypatch.setattr("autocalib.estimation.assessment._errors", lambda *_: errors)
        return assess(sound.solution, lambda _: None).hands[0]

    assert hand(measured).extrapolated_sigma == pytest.approx(factor * hand(2.0).extrapolated_sigma)
    assert hand(measured).sigma == sound.assessment.hands[0].sigma


def test_a_fit_that_did_not_converge(sound):
    stuck = with_solution(sound, fit=replace(sound.solution.fit, converged=False))
    assert severity(stuck, "convergence", "not_converged") == "fail"


def test_a_result_that_nothing_validates(sound):
    assert severity(sound, "coverage", "not_validated", errors={}) == "warn"


@pytest.mark.parametrize(("offset", "expected"), [(0.1, None), (0.9, "time_offset_large")])
def test_a_latency_beyond_the_range_that_was_searched(sound, offset, expected):
    latency = next(p for p in sound.rig.parameters.items if p.name == "left.time_offset")
    found = plausibility.doubt(sound.rig, latency, Estimate(offset, 1e-3, "estimated"))
    assert (found and found.code) == expected


@pytest.mark.parametrize(
    ("parked", "beyond", "expected"), [(2, 30, "note"), (7, 20, "note"), (7, 30, "fail")]
)
def test_a_calibration_of_one_posture(sound, monkeypatch, parked, beyond, expected):
    monkeypatch.setattr(observability, "still_joints", lambda *_: list("abcdefg")[:parked])
    hands = (replace(sound.assessment.hands[0], sigma=1e-3, extrapolated_sigma=beyond / 1e3),)
    assert severity(sound, "observability", "extrapolation", hands=hands) == expected
