"""Preflight names each problem with its cure, and all of them at once."""

import numpy as np
import pytest
from live.fake_world import FakeWorld, humanoid, tiny_config

from autocalib.errors import RunAbortedError
from autocalib.files.text import write_text
from autocalib.live import transport
from autocalib.live.preflight.checks import run_preflight
from autocalib.live.status import ERROR, WARN
from autocalib.live.store import Store
from autocalib.robot.editing import edit_urdf
from autocalib.robot.kinematics import gravity_efforts

NO_LENS = {"cameras": {"left": {"size": None, "intrinsics": None}}}


@pytest.fixture
def check(tmp_path):
    def run(fault=lambda world: None, **changes):
        config = tiny_config(
            **{"robot": None, **changes, "run": {"startup_timeout": 1, **changes.get("run", {})}}
        )
        world = FakeWorld(config)
        fault(world)
        world.senses.joints = type(world.senses.joints)()
        for topic, item in world.senses.inputs.items():
            fresh = type(item)(topic, item.kind, item.sensor, item.reliability, item.subscribed)
            fresh.publishers, fresh.type_name = item.publishers, item.type_name
            fresh.offers_reliable = item.offers_reliable
            world.senses.inputs[topic] = fresh
        return run_preflight(world, config, Store(tmp_path))

    return run


def topic(name, **values):
    return lambda world: vars(world.senses.inputs[name]).update(values)


def attributes(**values):
    return lambda world: vars(world).update(values)


def second_publisher(world):
    for step in range(20):
        world.at(step / 10, lambda: world.senses.joints.add(world.now() - 0.005, ["head_pan"], [0.4]))


def in_amperes(world):
    world.q.update(left_arm_1=1.0)
    loads = gravity_efforts(world.robot, world.q)
    world.efforts.update({name: float(loads[name]) / 10 for name in world.q})


def test_a_sound_robot_passes_without_a_warning(check):
    findings = check()
    assert [str(item) for item in findings.checks if item.level] == []
    assert findings.require_robot().urdf == humanoid().urdf


@pytest.mark.parametrize(
    ("fault", "changes", "words"),
    [
        (topic("left/image_raw", publishers=[]), {}, "camera left: nothing publishes left/image_raw"),
        (attributes(silent={"calibrate/detections/left"}), {}, "camera left: is silent"),
        (topic("calibrate/detections/right", publishers=[]), {}, "no detector is running"),
        (topic("left/camera_info", publishers=[]), NO_LENS, "nothing publishes left/camera_info"),
        (
            topic("left/image_raw", offers_reliable=False),
            {"cameras": {"left": {"qos": "reliable"}}},
            "best effort",
        ),
        (topic("imu/data_raw", type_name="std_msgs/msg/String"), {}, "is a std_msgs/msg/String"),
        (topic("joint_states", publishers=["/a/autocalib_joint_corrector"]), {}, "counted twice"),
        (attributes(stamp_shift={"joint_states": -1.7e9 + 50}), {}, "use_sim_time"),
        (attributes(stamp_shift={"imu/data_raw": 4.0}), {}, "4 s ahead of our clock. Synchronise"),
        (attributes(sim_time=True, now=lambda: 0.0), {}, "nothing comes on /clock"),
        (attributes(frozen_stamps={"imu/data_raw": 0.0}), {}, "stamps on imu/data_raw do not advance"),
        (attributes(imu=(0, 0, 0, 0, 0, 0.01)), {}, "Gravity has been taken out"),
        (attributes(imu=(0, 0, 0, 0, 0, 1.0)), {}, "That is in g"),
        (attributes(imu=(0, 0, 0, 0, 0, np.nan)), {}, "reads nan"),
        (attributes(server_count={"head": 0}), {}, "nothing serves head_controller/follow_joint_trajectory"),
        (attributes(server_count={"head": 2}), {}, "2 nodes serve"),
        (attributes(inactive={"head"}), {}, "head_controller/follow_joint_trajectory refuses goals"),
        (attributes(tremor=0.01), {}, "controller head: its joints are moving"),
        (second_publisher, {}, "the readings of head_pan jump back and forth"),
        (attributes(unreported={"left_arm_3"}), {}, "no position has come for left_arm_3"),
        (attributes(efforts={}), {}, "efforts: absent, NaN or zero"),
        (lambda world: world.efforts.update(dict.fromkeys(world.q, np.nan)), {}, "torque: model"),
        (
            lambda world: (world.efforts.update(world.q), world.q.update(left_arm_1=1.0)),
            {},
            "absent, NaN or zero",
        ),
        (lambda world: world.efforts.update(head_pan=500.0), {}, "effort of head_pan"),
        (lambda world: setattr(world.senses, "description", None), {}, "no robot description"),
        (attributes(), {"imus": {"head_imu": {"frame": "imu_lnk"}}}, "Did you mean 'imu_link'"),
        (attributes(), {"imus": {"head_imu": {"topic": None}}}, "sensor head_imu: has no topic"),
        (attributes(), {"controllers": {"head": {"joints": ["head_pam"]}}}, "Did you mean 'head_pan'"),
        (attributes(), {"controllers": {"head": {"joints": ["left_arm_1"]}}}, "listed twice"),
        (attributes(), {"run": {"min_free_space": 1e18}}, "disk:"),
    ],
)
def test_a_problem_is_named_with_a_cure(check, fault, changes, words):
    findings = check(fault, **changes)
    assert any(words in str(problem) for problem in findings.problems), findings.checks
    assert all(problem.cure for problem in findings.problems)


def test_all_problems_come_in_one_list(check):
    findings = check(attributes(silent={"calibrate/detections/left"}, imu=(0,) * 6, server_count={"head": 0}))
    with pytest.raises(RunAbortedError, match=r"camera left.*imu head_imu.*controller head"):
        findings.require_robot()


@pytest.mark.parametrize(
    ("fault", "changes", "item"),
    [
        (attributes(efforts={}), {"joints": {"*_arm_*": {"torque": None}}}, "efforts"),
        (attributes(stamp_shift={"imu/data_raw": 40.0}), {"motion": {"mode": "stop_and_go"}}, "clock"),
        (attributes(imu=(0, 0.6, 0, 0, 0, 9.81)), {}, "imu head_imu"),
        (in_amperes, {}, "effort guard"),
        (attributes(has_setters=False), {"cameras": {"left": {"estimate": ["pose"]}}}, "lens of right"),
    ],
)
def test_what_the_run_can_live_with_is_a_warning(check, fault, changes, item):
    assert [(c.item, c.level) for c in check(fault, **changes).checks if c.level] == [(item, WARN)]


@pytest.mark.parametrize(
    ("fault", "changes"),
    [
        (topic("left/camera_info", publishers=[]), {}),
        (topic("left/image_raw", offers_reliable=False), {}),
        (attributes(imu=(0, 0, 0, 0, 0, 1.0)), {"imus": {"head_imu": {"accel_scale": 0.102}}}),
        (attributes(efforts={}), {"joints": {"*_arm_*": {"torque": "model"}}}),
        (attributes(stamp_shift={"imu/data_raw": 4.0}), {"imus": {"head_imu": {"time_offset": -4.0}}}),
    ],
)
def test_an_ordinary_robot_is_not_refused(check, fault, changes):
    assert [str(c) for c in check(fault, **changes).checks if c.level == ERROR] == []


def test_efforts_in_amperes_are_fine_once_their_scale_is_given(check):
    scaled = {pattern: {"effort_scale": 10} for pattern in ("head_*", "*_arm_*")}
    assert [str(item) for item in check(in_amperes, joints=scaled).checks if item.level] == []


@pytest.mark.parametrize("has_room", [False, True])
def test_large_best_effort_images_need_large_buffers(check, monkeypatch, has_room):
    monkeypatch.delenv("RMW_IMPLEMENTATION", raising=False)
    monkeypatch.setattr(transport, "allows_large_buffers", lambda: has_room)
    findings = check(topic("left/image_raw", offers_reliable=False), cameras={"left": {"size": [1280, 720]}})
    assert any("rmem_max" in item.cure for item in findings.checks) != has_room


def test_a_late_publisher_is_waited_for_up_to_the_timeout(check):
    def late(world):
        world.silent.add("imu/data_raw")
        world.at(2.0, world.silent.clear)

    assert check(late).problems
    assert not check(late, run={"startup_timeout": 3}).problems


def test_a_sensor_that_dies_while_another_is_waited_for_is_noticed(check):
    def relay(world):
        world.silent.add("calibrate/detections/left")
        world.at(0.4, lambda: world.silent.add("imu/data_raw"))
        world.at(4.0, lambda: world.silent.remove("calibrate/detections/left"))

    assert [problem.item for problem in check(relay, run={"startup_timeout": 6}).problems] == ["imu/data_raw"]


def test_a_drivers_frame_is_found_through_tf(check):
    changes = {"cameras": {"left": {"frame": "driver_optical"}}}
    assert check(**changes).problems
    findings = check(attributes(tf={"driver_optical": ("left_optical", np.eye(4))}), **changes)
    assert not findings.problems
    assert list(findings.frames) == ["driver_optical"]


def test_a_mount_that_an_earlier_result_joined_is_joined_afresh(tmp_path):
    camera = {"frame": "driver_optical", "carried_by": "head"}
    config = tiny_config(robot=None, cameras={"left": camera})
    world, result = FakeWorld(config), Store(tmp_path).new_folder("results")
    world.senses.description = edit_urdf(humanoid(), {}, {"mount": ("head", np.eye(4))})
    write_text(result / "calibration.yaml", "verdict: pass")
    write_text(result / "calibrated.urdf", world.senses.description)
    write_text(result / "inputs/robot.urdf", humanoid().urdf)
    world.attach = lambda *_: {"driver_optical": ("mount", np.eye(4)), "mount": ("head", np.eye(4))}
    assert list(run_preflight(world, config, Store(tmp_path)).frames) == ["driver_optical"]
