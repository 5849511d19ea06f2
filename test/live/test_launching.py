import importlib.util
import os

import pytest
from live.fake_world import TINY

from autocalib.cli.main import main
from autocalib.errors import InputError
from autocalib.live.launching import node_list
from autocalib.live.processes import private_domain


def test_a_simulator_brings_its_clock_and_its_own_config():
    real = {node.name: node.parameters for node in node_list(TINY)}
    assert list(real) == ["detector", "recorder", "solver"]
    assert real["recorder"] == {"config": str(TINY), "use_sim_time": False}
    simulated = {node.name: node.parameters for node in node_list(None, sim="gazebo", ui=True)}
    assert list(simulated) == ["gazebo_bridge", "detector", "recorder", "solver", "ui"]
    assert simulated["recorder"]["use_sim_time"] is simulated["gazebo_bridge"]["clock"] is True
    assert node_list(None, sim="builtin", use_sim_time=False)[0].parameters["clock"] is False


def test_the_joint_corrector_starts_on_request():
    assert node_list(TINY, joint_corrector=True)[-1].name == "joint_corrector"


def test_the_watcher_shares_the_solvers_folder_and_lets_the_detector_rest(tmp_path):
    nodes = {node.name: node.parameters for node in node_list(TINY, watch=True, output=tmp_path)}
    assert nodes["watcher"]["output"] == nodes["solver"]["output"] == str(tmp_path)
    assert (nodes["detector"]["watch"], "watch" in nodes["recorder"]) == (True, False)


@pytest.mark.parametrize(
    ("config", "options", "words"),
    [
        (None, {}, "config: is missing"),
        (TINY, {"sim": "biltin"}, "Did you mean 'builtin'"),
        (TINY.with_name("absent.yaml"), {}, "cannot be read"),
        (TINY, {"namespace": "robot-1"}, "not a ROS name"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(config, options, words):
    with pytest.raises(InputError, match=words):
        node_list(config, **options)


def test_demos_stay_on_loopback_each_in_a_domain_of_its_own(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF")
    before = dict(os.environ)
    with private_domain():
        first = os.environ["ROS_DOMAIN_ID"]
        assert "ROS_STATIC_PEERS" not in os.environ
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        monkeypatch.setenv("ROS_DOMAIN_ID", "1")
        with private_domain():
            assert len({before["ROS_DOMAIN_ID"], first, os.environ["ROS_DOMAIN_ID"]}) == 3
        monkeypatch.setenv("ROS_DOMAIN_ID", before["ROS_DOMAIN_ID"])
    assert dict(os.environ) == before


@pytest.mark.parametrize(
    "arguments", [["demo"], ["up", str(TINY)], ["check", str(TINY)], ["teach", str(TINY)]]
)
def test_without_ros_a_command_says_what_it_lacks(monkeypatch, capsys, arguments):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "rclpy" else find_spec(name)
    )
    assert main(arguments) == 2
    assert "needs ROS 2, and this Python cannot import rclpy" in capsys.readouterr().err
