"""A goal's life, against a client whose answers the test gives."""

from concurrent.futures import Future
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

pytest.importorskip("rclpy")

from autocalib.nodes.drives import TrajectoryGoal


def unanswered_goal():
    response = Future()
    return TrajectoryGoal(SimpleNamespace(send_goal_async=lambda _goal: response), None), response


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_a_cancel_before_acceptance_is_sent_on_acceptance(is_cancelled):
    goal, response = unanswered_goal()
    if is_cancelled:
        goal.cancel()
    handle = Mock(accepted=True)
    response.set_result(handle)
    assert handle.cancel_goal_async.call_count == is_cancelled


def test_a_rejected_goal_is_finished_and_needs_no_cancel():
    goal, response = unanswered_goal()
    goal.cancel()
    handle = Mock(accepted=False)
    response.set_result(handle)
    assert (goal.finished, handle.cancel_goal_async.call_count) == (True, 0)
    assert "rejected" in goal.failure
