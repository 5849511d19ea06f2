"""Applying is all or nothing, and can always be undone."""

import pytest
from live.fake_world import tiny_config

from autocalib.errors import RunAbortedError
from autocalib.files.text import write_text
from autocalib.live.apply.applying import CAMERA, DESCRIPTION, apply_result, roll_back
from autocalib.live.store import Store, default_output


def urdf(name, link="base"):
    return f'<robot name="{name}"><link name="{link}"/></robot>'


def values(name, focal):
    return {DESCRIPTION: urdf(name), CAMERA + "left": {"k": [focal]}, CAMERA + "right": {"k": [focal + 1]}}


NOMINAL, FIRST, SECOND = values("nominal", 400.0), values("first", 410.0), values("second", 420.0)


class Robot:
    """Like camera_info_manager, it takes a value in even when it reports a failure."""

    def __init__(self):
        self.held, self.refuses, self.writes = dict(NOMINAL), lambda name, value: False, 0

    def read(self, name):
        return self.held[name]

    def can_set(self, name):
        return name in self.held

    def write(self, name, value):
        self.held[name] = value
        self.writes += 1
        if self.refuses(name, value):
            raise RunAbortedError(f"{name} was refused.")


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


def test_rollback_goes_back_one_result_at_a_time_even_after_a_restart(store):
    robot = Robot()
    apply_result(store, robot, "1", FIRST)
    apply_result(store, robot, "2", SECOND)
    assert robot.held == SECOND
    assert (roll_back(Store(store.root), robot), robot.held) == ("1", FIRST)
    assert (roll_back(Store(store.root), robot), robot.held) == ("", NOMINAL)
    with pytest.raises(RunAbortedError, match="nothing to roll back"):
        roll_back(store, robot)


def test_applying_twice_changes_nothing_but_mends_a_restarted_publisher(store):
    robot = Robot()
    apply_result(store, robot, "1", FIRST)
    apply_result(store, robot, "1", FIRST)
    assert robot.writes == 3
    robot.held[DESCRIPTION] = NOMINAL[DESCRIPTION]
    apply_result(store, robot, "1", FIRST)
    assert robot.held == FIRST
    assert (roll_back(store, robot), robot.held) == ("", NOMINAL)


@pytest.mark.parametrize("refused", FIRST)
def test_a_half_applied_change_is_undone(store, refused):
    robot = Robot()
    robot.refuses = lambda name, value: name == refused
    with pytest.raises(RunAbortedError, match=r"was refused\. All is as it was"):
        apply_result(store, robot, "1", FIRST)
    assert robot.held == NOMINAL
    assert not store.read_state().applied


def test_a_change_that_was_cut_off_can_be_rolled_back(store):
    robot = Robot()
    robot.refuses = lambda name, value: name == CAMERA + "left" and 1 / 0
    with pytest.raises(ZeroDivisionError):
        apply_result(store, robot, "1", FIRST)
    robot.refuses = lambda name, value: False
    assert (roll_back(Store(store.root), robot), robot.held) == ("", NOMINAL)


def test_another_robots_description_is_never_replaced(store):
    robot = Robot()
    robot.held[DESCRIPTION] = urdf("nominal", link="gripper")
    with pytest.raises(RunAbortedError, match="differ in base, gripper"):
        apply_result(store, robot, "1", FIRST)
    assert robot.writes == 0


def add_result(store, verdict="pass", calibrated="calibrated"):
    folder = store.new_folder("results")
    write_text(folder / "calibration.yaml", f"verdict: {verdict}\n")
    write_text(folder / "calibrated.urdf", calibrated)
    write_text(folder / "inputs" / "robot.urdf", "nominal")
    return folder


def test_a_calibrated_description_leads_back_to_the_nominal_one(store):
    add_result(store, calibrated="first")
    add_result(store, calibrated="second")
    assert [store.nominal_description(text) for text in ("first", "second", "new")] == [
        "nominal",
        "nominal",
        "new",
    ]


def test_the_history_keeps_its_order_when_the_clock_is_set_back_and_skips_what_is_broken(store):
    write_text(store.result_folder("29990101-000000") / "calibration.yaml", "verdict: pass\n")
    folders = [add_result(store, verdict) for verdict in ("warn", "[", "fail")]
    store.new_folder("results").mkdir()
    assert [past.verdict for past in store.history()] == ["fail", "warn", "pass"]
    assert store.history()[0].path == str(folders[-1])


def test_each_namespace_has_its_own_folder_unless_the_config_names_one(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    assert default_output(tiny_config(), "/robot1") == tmp_path / "autocalib" / "robot1"
    assert default_output(tiny_config(run={"output": str(tmp_path / "own")}), "/robot1") == tmp_path / "own"
