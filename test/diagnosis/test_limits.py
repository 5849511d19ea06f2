"""Each limit of the verdict, from both sides: a sound robot's evidence with one figure changed."""

from dataclasses import replace

import numpy as np
import pytest
from core_rigs import humanoid_robot, static_config, static_humanoid

from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.registry import CHECKS
from autocalib.estimation.assessment import assess
from autocalib.estimation.solver import solve_problem
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem


@pytest.fixture(scope="module")
def sound():
    recording = static_humanoid()[0]
    solution = solve_problem(build_problem(build_rig(static_config(), humanoid_robot()), recording))
    return Evidence(recording=recording, solution=solution, assessment=assess(solution, lambda _: None))


def severity(evidence, check, code, **changes):
    changed = replace(evidence, assessment=replace(evidence.assessment, **changes))
    return next((found.severity for found in CHECKS[check](changed) if found.code == code), None)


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

    changes = with_rows(sound, outliers=some, held_out_outliers=some)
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
