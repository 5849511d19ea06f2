"""Each fault of a rough robot is named if it is large enough to matter, and only then."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core_rigs import humanoid_config, timed_humanoid, with_values
from scipy.signal import lfilter

import autocalib
from autocalib.config import parse_config
from autocalib.diagnosis.hypotheses import FALSE_ALARMS, NullModel
from autocalib.geometry import invert, transform_from_vector, xyz_xyzw_from_transform
from autocalib.lenses import Lens
from autocalib.recording.model import Recording, Series, Stream
from autocalib.share import share_path
from benchmarks import cases, real_robots, rigs, rigs_data
from benchmarks import rough_robots as rough

pytestmark = pytest.mark.slow


def severities(result):
    return {found.code: found.severity for found in result.findings}


@cache
def arm(rig="eye_to_hand", postures=40, **options):
    one = rough.scene(rig, postures, seed=0)
    return replace(one, options=replace(one.options, **options))


def with_readings(one, joint, error):
    return rough.solved(one, with_values(one.record()[0], "positions", joint, lambda t, q: q + error(t)))


@pytest.mark.parametrize("fault", rough.FAULTS)
def test_a_planted_fault_is_named(fault):
    assert rough.is_named("eye_to_hand", fault, 30, seed=1)


def test_the_p_value_is_uniform_on_postures_whose_errors_the_model_does_not_know():
    rng, groups = np.random.default_rng(0), np.arange(200) // 10
    basis = np.full((200, 1), 200**-0.5)
    p_values = []
    for _ in range(2000):
        residual = rng.normal(size=200) + 3 * rng.normal(size=20)[groups]
        null = NullModel(
            residual=residual - residual.mean(), groups=groups, jacobian=basis, root=np.ones((1, 1))
        )
        p_values.append(null.test((groups >= 8)[:, None] * 1.0).p_value)
    assert np.mean(np.array(p_values) < 0.1) == pytest.approx(0.1, abs=0.025)
    assert np.mean(np.array(p_values) < FALSE_ALARMS) < 3 * FALSE_ALARMS


def test_errors_that_last_for_some_postures_raise_far_fewer_false_alarms():
    rng, groups, basis = np.random.default_rng(0), np.arange(60), np.full((60, 1), 60**-0.5)
    p_values = []
    for _ in range(500):
        residual = lfilter([1], [1, -0.7], rng.normal(size=60))
        null = NullModel(
            residual=residual - residual.mean(),
            groups=groups,
            jacobian=basis,
            root=np.eye(1),
        )
        p_values.append(null.test((groups >= 25)[:, None] * 1.0).p_value)
    assert np.mean(np.array(p_values) < 0.01) < 0.06  # a quarter, were the postures taken as independent


@pytest.mark.parametrize(("slip", "verdict"), [(0.008, "fail"), (0.0008, None)])
def test_a_slip_early_in_a_long_run_counts_by_its_size(slip, verdict):
    result = with_readings(arm("laser_tracker", 500, repeatability=1e-4), "j2", lambda t: slip * (t >= 80))
    assert severities(result).get("joint_slipped") == verdict
    assert not verdict or ("'j2'" in result.reasons[0] and "sample '80'" in result.reasons[0])


def test_a_slip_that_is_lost_in_the_robots_own_scatter_is_no_failure():
    result = with_readings(arm("laser_tracker", 500, repeatability=4e-3), "j2", lambda t: 0.004 * (t >= 250))
    assert "joint_slipped" not in severities(result)


@pytest.mark.parametrize(("offset", "severity"), [(0.12, "warn"), (0.022, None)])
def test_an_offset_counts_by_its_size(offset, severity):
    assert severities(with_readings(arm(), "j4", lambda _: offset)).get("offset_stands_out") == severity


def test_offsets_that_are_all_large_do_not_stand_out():
    one = arm()
    truth = {f"j{k}.offset": 0.06 * (-1) ** k for k in range(2, 6)}
    assert "offset_stands_out" not in severities(rough.solved(one, one.record(**truth)[0]))


@pytest.mark.parametrize(("scale", "severity"), [(1.03, "fail"), (0.985, "warn"), (1.005, None)])
def test_a_boards_scale_counts_by_its_size(scale, severity):
    one = arm()
    assert (
        severities(rough.solved(one, one.record(**{"target.scale": scale})[0])).get("board_scale") == severity
    )


def with_board_points(recording, change):
    """Return a recording whose stated board points are `change` of the true ones."""
    return with_values(
        recording,
        "streams",
        Stream("pixels", "sensor", "target"),
        lambda _, rows: np.hstack([rows[:, :2], change(rows[:, 2:])]),
    )


@pytest.mark.parametrize("seed", [0, 1], ids=["offsets", "auto"])
@pytest.mark.parametrize("scale", [0.5, 0.8, 1.05, 2.0])
def test_a_mistyped_square_is_not_taken_for_a_robot_of_another_size(seed, scale):
    one = rough.scene("eye_in_hand", 16, seed)
    recording, truth = one.record()
    result = rough.solved(one, with_board_points(recording, lambda points: points / scale))
    first = result.findings[0]
    assert (first.code, first.severity) == ("board_scale", "fail")
    assert first.figures["scale"] == pytest.approx(scale, rel=0.01)
    assert np.abs(rough.scores(result, truth)).max() < 4


def test_a_bent_and_sheared_board_spoils_neither_the_lens_nor_its_sigma():
    def flawed(points):
        x, y, _ = points.T
        return points + np.column_stack([0.003 * y, 0.003 * x, 0.25 * x**2 - 0.1 * y**2])

    one = arm("eye_in_hand")
    recording, truth = one.record()
    result = rough.solved(one, with_board_points(recording, flawed))
    assert not real_robots.accusations(result)
    assert np.abs(rough.scores(result, truth)).max() < 3.5
    assert "target.bend_xx" not in result.parameters


@pytest.mark.parametrize(
    ("rig", "seed", "joint"),
    [("eye_in_hand", 0, "j1"), ("eye_to_hand", 13, "j4"), ("laser_tracker", 4, "j5")],
)
def test_a_reversed_joint_is_named_with_nothing_measured(rig, seed, joint):
    one = rough.scene(rig, 16, seed)
    recording = with_values(one.record()[0], "positions", joint, lambda _, q: -q)
    unmeasured = {
        section: {name: item.model_copy(update={"xyz": None, "rpy": None}) for name, item in items.items()}
        for section, items in one.config
        if section in ("cameras", "trackers", "targets")
    }
    first = rough.solved(replace(one, config=one.config.model_copy(update=unmeasured)), recording).findings[0]
    assert (first.code, first.subjects) == ("joint_reversed", (joint,))


def test_a_link_of_another_length_is_corrected_but_not_in_silence():
    one = rough.scene("laser_tracker", 60, seed=1)
    result = rough.solved(one, one.record(**{"j3.origin_dx": 0.15})[0])
    assert (result.findings[0].code, result.findings[0].subjects) == ("value_implausible", ("j3.origin_dx",))
    assert result.verdict == "warn"


def test_a_boards_scale_can_be_estimated():
    one = arm()
    target = one.config.targets["target"].model_copy(update={"estimate": ("pose", "scale")})
    asking = replace(one, config=one.config.model_copy(update={"targets": {"target": target}}))
    result = rough.solved(asking, one.record(**{"target.scale": 1.03})[0])
    scale = result.parameters["target.scale"]
    assert abs(scale.value - 1.03) < 3.5 * scale.sigma < 0.01
    assert "board_scale" not in severities(result)


def test_a_joint_that_is_parked_is_a_note():
    one = arm("laser_tracker", 60)
    parked = [posture | {"j1": 0.3} for posture in one.options.waypoints]
    one = replace(one, options=replace(one.options, waypoints=parked))
    result = rough.solved(one, one.record()[0])
    assert any("j1 never moved" in note for note in result.notes)
    assert not any("never moved" in reason for reason in result.reasons)


@pytest.mark.parametrize(
    ("factor", "code", "severity"), [(8, "end_effector_uncertain", "warn"), (150, "held_out_error", "fail")]
)
def test_a_robot_that_is_far_too_rough(factor, code, severity):
    one = arm("motion_capture", 30, left_out=0.5 * factor, repeatability=1e-3 * factor**2 / 100)
    assert severities(rough.solved(one, one.record()[0])).get(code) == severity


@cache
def fisheye_views():
    rng, lens = (
        np.random.default_rng(0),
        Lens.from_terms("equidistant", (1000, 800), {"fx": 260, "fy": 260, "cx": 500, "cy": 400}),
    )
    board = np.array([(x, y, 0) for x in range(-3, 4) for y in range(-2, 3)]) * 0.05
    t, rows = [], []
    for view in range(25):
        T = transform_from_vector(np.r_[0, 0, 0, rng.uniform(-0.7, 0.7, 2), 0])
        T = T @ transform_from_vector(np.r_[0, 0, rng.uniform(0.2, 0.3), rng.uniform(-0.4, 0.4, 3)])
        pixels = lens.project(board @ T[:3, :3].T + T[:3, 3]) + rng.normal(0, 0.2, (len(board), 2))
        t, rows = [*t, *[view] * len(board)], [*rows, *np.hstack([pixels, board])]
    streams = {Stream("pixels", "eye", "board"): Series(np.array(t, float), np.array(rows))}
    return Recording(share_path("config"), tuple(map(str, range(25))), streams=streams)


def lens_result(model, size=(1000, 800)):
    camera = {"frame": "base", "model": model, "size": size, "estimate": ["intrinsics"]}
    content = {
        "version": 1,
        "cameras": {"eye": camera},
        "targets": {"board": {"type": "board", "frame": "free"}},
    }
    return autocalib.solve(parse_config(content), fisheye_views())


def test_a_fisheye_with_a_pinhole_model_is_told_its_family():
    wrong = lens_result("plumb_bob")
    assert (wrong.verdict, wrong.findings[0].code) == ("fail", "lens_family")
    assert "model: equidistant" in wrong.reasons[0]


def test_nobody_is_sent_to_a_fisheyes_dark_corners():
    right = lens_result("equidistant")
    assert right.verdict == "pass"
    assert (
        np.isnan(right.assessment.projection_sigma["eye"][0, 0]) or right.projection_sigma["eye"]["worst"] > 5
    )
    assert not any("corner" in found.message for found in right.findings)


@pytest.mark.parametrize(("size", "severity"), [((520, 420), "fail"), ((1000, 800), None)])
def test_pixels_outside_the_stated_size(size, severity):
    assert severities(lens_result("equidistant", size)).get("pixels_outside_image") == severity


def hand_eye_result(change=xyz_xyzw_from_transform, ahead=0.0, **changes):
    rng = np.random.default_rng(0)
    rates, phases = rng.uniform(0.2, 1.5, (2, 6)), rng.uniform(0, 6, (2, 6))

    def T_base_hand(t):
        return transform_from_vector(0.25 * np.sin(t[:, None, None] * rates + phases).sum(axis=1))

    fast, slow = np.arange(0, 40, 0.02), np.arange(1, 39, 0.1)
    T_board_base, T_hand_camera = transform_from_vector(
        np.array([[1, 0, 0.5, 0, 2, 0], [0.1, 0, 0, 1, 0, 0.3]])
    )
    noise = transform_from_vector(rng.normal(0, 1e-3, (len(slow), 6)))
    streams = {
        Stream("poses", "arm", "hand"): Series(fast, xyz_xyzw_from_transform(T_base_hand(fast))),
        Stream("poses", "board", "camera"): Series(
            slow + ahead, change(T_board_base @ T_base_hand(slow) @ T_hand_camera @ noise)
        ),
    }
    config = cases.changed_config(share_path("config", "hand_eye.yaml"), **changes)
    return autocalib.solve(config, Recording(config.path, streams=streams))


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda T: xyz_xyzw_from_transform(invert(T)), "poses_inverted"),
        (lambda T: xyz_xyzw_from_transform(T)[:, [0, 1, 2, 6, 3, 4, 5]], "quaternion_order"),
    ],
)
def test_poses_in_another_convention(change, code):
    first = hand_eye_result(change).findings[0]
    assert (first.code, first.severity, first.subjects) == (code, "fail", ("board", "camera"))


@pytest.mark.parametrize("ahead", [0.0, -3.3, 1.7e9])
def test_clocks_that_are_far_apart_are_found(ahead):
    result = hand_eye_result(ahead=ahead)
    assert result.parameters["board.time_offset"].value == pytest.approx(-ahead, abs=2e-3)
    assert [found.code for found in result.findings if found.severity != "note"] == ["clocks_apart"] * bool(
        ahead
    )


def test_a_cameras_clock_is_found_from_pixels():
    recording, truth = timed_humanoid()
    streams = {
        key: Series(s.t + 7 * (key.sensor == "left"), s.values) for key, s in recording.streams.items()
    }
    result = autocalib.solve(humanoid_config(), replace(recording, streams=streams))
    assert result.parameters["left.time_offset"].value == pytest.approx(
        truth["left.time_offset"] - 7, abs=1e-3
    )


def test_a_clock_that_is_far_off_fails_if_it_is_not_estimated():
    unasked = hand_eye_result(ahead=5, trackers={"board": {"estimate": ["pose"]}})
    assert severities(unasked)["clocks_apart"] == "fail"


def test_before_is_measured_with_an_unknown_tracker_placed():
    one = arm("laser_tracker", 60)
    result = rough.solved(one, one.record(**{"sensor.dx": 3.0, "sensor.rz": 1.0})[0])
    assert result.errors["held_out"]["point_rms"] < result.errors["before"]["point_rms"] < 0.02
    assert result.hands[0].correction < 0.02


@pytest.mark.parametrize("estimate", ["auto", "offset"])
def test_the_real_tiago_whose_arm_5_is_off(shared, estimate):
    first = autocalib.solve(*cases.tiago_poses("pose_arm5_off", estimate)).findings[0]
    assert (first.code, first.subjects) == ("offset_stands_out", ("arm_5_joint",))
    assert first.figures["offset"] == pytest.approx(-0.119, abs=0.03)


def test_the_real_gimbal_and_justin_are_not_accused(shared, tmp_path):
    for case in (rigs_data.acdcc(shared, tmp_path, "train"), rigs_data.justin(shared, tmp_path / "justin")):
        result = rigs.solved(case)
        assert result.verdict != "fail"
        assert not real_robots.accusations(result)
