import numpy as np
import pytest
from planning_rigs import HOME, HUMANOID_ROBOT, crane, humanoid, joint, link, planner_for, urdf

from autocalib.errors import InputError
from autocalib.geometry import apply, invert

WIRE = {"wire": {"size": [0.3, 0.001, 0.1], "xyz": [np.cos(0.77), np.sin(0.77), 0], "rpy": [0, 0, 0.77]}}
BALL = '<sphere radius="0.05"/>'


def is_free_move(planner, q_from, q_to):
    return planner.scene.checker.free_moves(np.array([q_from], float), np.array([q_to], float))[0]


def test_a_thin_obstacle_is_found_wherever_it_lies_on_a_long_move():
    checker = planner_for(crane(), keep_out=WIRE, margin=0.001).scene.checker
    ends = np.column_stack([np.linspace(0.9, 3, 200), np.zeros(200)])
    assert not checker.free_moves(0 * ends, ends).any()
    assert checker.free_moves(0 * ends, -ends).all()


@pytest.mark.parametrize(("margin", "is_free"), [(0.036, True), (0.041, False)])
def test_the_margin_holds_between_samples(margin, is_free):
    planner = planner_for(crane(), keep_out=WIRE, margin=margin)  # the tip passes 4 cm above the wire
    assert is_free_move(planner, [0, 0.1], [2.9, 0.1]) == is_free


def test_moves_that_pass_keep_the_margin_and_the_others_do_not_by_pinocchio_and_coal():
    pytest.importorskip("pinocchio")
    pytest.importorskip("coal")
    from benchmarks.planning_oracle import Oracle

    scene, oracle = humanoid(may_touch=[["*_marker", "*"]]).scene, Oracle(HUMANOID_ROBOT.urdf)
    q = np.random.default_rng(0).uniform(scene.space.lower, scene.space.upper, (400, len(HOME)))
    q = q[scene.checker.free_postures(q)]
    verdicts = scene.checker.free_moves(q[:-1], q[1:])
    for wanted in (True, False):
        moves = np.flatnonzero(verdicts == wanted)[:4]
        assert len(moves) == 4
        for i in moves:
            path = np.linspace(q[i], q[i + 1], 150)
            gap = min(oracle.gap(dict(zip(HOME, posture, strict=True)))[0] for posture in path)
            assert gap >= 0.02 if wanted else gap < 0.024


def test_no_point_of_one_shape_outruns_the_closing_rate_against_another():
    rng = np.random.default_rng(2)
    parts = [link("l0", BALL)]
    for i in range(1, 9):
        xyz, axis, centre = (" ".join(map(str, rng.uniform(-1, 1, 3))) for _ in range(3))
        mimic = '<mimic joint="j1" multiplier="-2.5"/>' if i == 6 else ""
        kind = "prismatic" if i % 4 == 0 else "revolute"
        parent = f"l{rng.integers(max(0, i - 2), i)}"
        parts += [
            link(f"l{i}", BALL, centre),
            joint(f"j{i}", kind, parent, f"l{i}", xyz=xyz, axis=axis, limits=(-1, 1), extra=mimic),
        ]
    body = planner_for(urdf(*parts)).scene.checker.body
    q = rng.uniform(body.space.lower, body.space.upper, (3000, 7))
    step = 1e-4 * np.eye(7)[rng.integers(7, size=len(q))]
    before, after = body.place(q), body.place(q + step)
    used = []
    for a, b in zip(*np.triu_indices(len(body.shapes), 1), strict=True):
        gaps = [
            np.linalg.norm(apply(invert(T[:, a]) @ T[:, b], np.zeros(3)), axis=1) for T in (before, after)
        ]
        used.append(np.max(np.abs(gaps[1] - gaps[0]) / (step @ body.closing_rates(a, b) + 1e-10)))
    assert 0.9 < max(used) < 1.001


def test_a_robot_parked_inside_its_margin_may_leave_but_not_graze_elsewhere():
    floor = {"floor": {"size": [4, 4, 0.1], "xyz": [0, 0, -0.065]}}
    planner = planner_for(crane(), keep_out=floor)
    assert "5 mm apart" in planner.scene.notes[0]
    assert is_free_move(planner, [0, 0], [0, 0.3])
    assert not is_free_move(planner, [0, 0], [1, 0])


def test_a_robot_that_touches_a_box_is_refused_unless_they_may_touch():
    box = {"wall": {"size": [0.1, 0.1, 0.1], "xyz": [1, 0, 0]}}
    with pytest.raises(InputError, match=r"'tip' and 'wall' touch.*may_touch"):
        planner_for(crane(), keep_out=box)
    assert is_free_move(planner_for(crane(), keep_out=box, may_touch=[["t*", "wall"]]), [0, 0], [1, 0])
    with pytest.raises(InputError, match="Did you mean 'wall'"):
        planner_for(crane(), keep_out=box, may_touch=[["tip", "wal"]])


def test_a_box_moves_with_its_frame():
    tool = {"tool": {"size": [0.02, 0.02, 0.3], "frame": "tip"}}
    assert is_free_move(planner_for(crane(), keep_out=WIRE), [0, 0.15], [2, 0.15])
    assert not is_free_move(planner_for(crane(), keep_out=WIRE | tool), [0, 0.15], [2, 0.15])
    with pytest.raises(InputError, match=r"keep_out.tool.frame.*Did you mean 'tip'"):
        planner_for(crane(), keep_out={"tool": {**tool["tool"], "frame": "tipp"}})


def test_a_board_is_an_obstacle():
    board = {
        "type": "checkerboard",
        "corners": [9, 9],
        "square_size": 0.03,
        "frame": "base",
        "xyz": [0, 1.1, 0],
    }
    assert is_free_move(planner_for(crane()), [0, 0], [3, 0])
    assert not is_free_move(planner_for(crane(), content={"targets": {"board": board}}), [0, 0], [3, 0])


POST = (link("post", BALL), joint("swing", "revolute", "base", "post", xyz="0 1 0"))


@pytest.mark.parametrize(
    ("entries", "is_free"),
    [
        ('<disable_collisions link1="post" link2="tip" reason="Never"/>', True),
        ('<disable_collisions link1="post" link2="gone"/>', False),
        ('<disable_default_collisions link="post"/>', True),
        ('<disable_default_collisions link="post"/><enable_collisions link1="tip" link2="post"/>', False),
    ],
)
def test_srdf(tmp_path, entries, is_free):
    (tmp_path / "robot.srdf").write_text(urdf(entries))
    planner = planner_for(crane(BALL, "revolute", *POST), folder=tmp_path, srdf="robot.srdf")
    assert is_free_move(planner, [0, 0, 0], [3, 0, 0]) == is_free


@pytest.mark.parametrize("address", ["missing.srdf", "package://nowhere/missing.srdf"])
def test_a_missing_srdf_is_an_error(address):
    with pytest.raises(InputError, match=r"missing\.srdf"):
        planner_for(crane(), srdf=address)


def test_closed_fingers_are_excused_but_a_camera_that_rests_on_its_base_is_not():
    fingers = urdf(
        link("palm", BALL),
        *(link(name, BALL) for name in ("left", "right")),
        joint("a", "prismatic", "palm", "left", xyz="0.3 0.05 0", axis="0 1 0", limits=(0, 0.1)),
        joint("b", "prismatic", "palm", "right", xyz="0.3 -0.05 0", axis="0 -1 0", limits=(0, 0.1)),
    )
    assert "left and right" in planner_for(fingers).scene.notes[0]
    with pytest.raises(InputError, match="'left' and 'right' touch"):
        planner_for(fingers, content={"imus": {"imu": {"frame": "left"}}})


def test_a_robot_without_shapes_needs_a_link_radius():
    bare = urdf(
        *map(link, ("base", "arm", "hand")),
        joint("turn", "revolute", "base", "arm"),
        joint("wrist", "fixed", "arm", "hand", xyz="1.5 0 0"),
    )
    with pytest.raises(InputError, match="link_radius"):
        planner_for(bare, keep_out=WIRE)
    planner = planner_for(bare, keep_out=WIRE, link_radius=0.05)
    assert is_free_move(planner, [0], [0.65])
    assert not is_free_move(planner, [0], [2])


@pytest.mark.parametrize("geometry", ['<cone radius="1"/>', "<sphere/>", '<box size="1 -1 1"/>', " "])
def test_a_shape_that_cannot_be_read_is_an_error(geometry):
    with pytest.raises(InputError, match="'tip'"):
        planner_for(crane(geometry))
