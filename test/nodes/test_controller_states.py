"""Of several loaded controllers, each of which serves the action, the active one is found."""

from types import SimpleNamespace

import pytest

pytest.importorskip("rclpy")

from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionServer, GoalResponse

from autocalib.nodes import controller_states
from autocalib.nodes.client import temporary_node

pytestmark = pytest.mark.live

CONTROLLERS = {f"/{name}/follow_joint_trajectory": ["a", "b"] for name in ("plain", "scaled")}


@pytest.fixture
def served(monkeypatch):
    monkeypatch.setattr(controller_states, "_PATIENCE", 60)
    goals = []

    def judge(action, goal):
        goals.append(goal)
        return GoalResponse.ACCEPT if "scaled" in action else GoalResponse.REJECT

    with temporary_node("test") as node:
        servers = [
            ActionServer(
                node,
                FollowJointTrajectory,
                action,
                lambda handle: handle.succeed() or FollowJointTrajectory.Result(),
                goal_callback=lambda goal, action=action: judge(action, goal),
            )
            for action in CONTROLLERS
        ]
        yield node, goals
        for server in servers:
            server.destroy()


def test_rivals_are_offered_a_goal_to_stay_where_the_robot_rests(served):
    node, goals = served
    assert controller_states.inactive_controllers(node, CONTROLLERS, {"a": 0.1}) == set()
    assert not goals
    inactive = controller_states.inactive_controllers(node, CONTROLLERS, {"b": -0.2, "a": 0.1})
    assert inactive == {"/plain/follow_joint_trajectory"}
    assert [[list(point.positions) for point in goal.trajectory.points] for goal in goals] == [
        [[0.1, -0.2]]
    ] * 2


def test_a_controller_managers_list_spares_the_goals(served, monkeypatch):
    node, goals = served
    listed = [SimpleNamespace(name="plain", state="active"), SimpleNamespace(name="scaled", state="inactive")]
    services = [("/controller_manager/list_controllers", ["controller_manager_msgs/srv/ListControllers"])]
    monkeypatch.setattr(node, "get_service_names_and_types", lambda: services)
    monkeypatch.setattr(controller_states, "ListControllers", object)
    monkeypatch.setattr(controller_states, "_call", lambda *_: SimpleNamespace(controller=listed))
    inactive = controller_states.inactive_controllers(node, CONTROLLERS, {"a": 0.0, "b": 0.0})
    assert (inactive, goals) == ({"/scaled/follow_joint_trajectory"}, [])
