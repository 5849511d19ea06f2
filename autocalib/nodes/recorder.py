"""The recorder node: checks the robot, moves it and records, for as long as the solver's order stands."""

from __future__ import annotations

import time
import uuid
from contextlib import closing
from typing import Any

from builtin_interfaces.msg import Time
from std_msgs.msg import String

from autocalib.errors import RunAbortedError
from autocalib.live.jobs.recorder import run_job
from autocalib.live.protocol import (
    ORDER_TOPIC,
    PROGRESS_TOPIC,
    REPORT_TOPIC,
    CancelledError,
    Order,
    Report,
    explain,
)
from autocalib.nodes.drives import Drive
from autocalib.nodes.plan_markers import PlanMarkers
from autocalib.nodes.ros_world import RosWorld
from autocalib.nodes.runtime import BaseNode, run_node
from autocalib.planning.swept import SweptVolume

_REPORT_PERIOD = 0.25
# Claiming a little less keeps the simulator's lead under the joint timeout, should a message need resending.
_PROGRESS_MARGIN = 0.04


class _OrderedWorld(RosWorld):
    """Adds the dead man's switch, and lets a simulator in lockstep know how far the recorder has got."""

    def __init__(self, node: Recorder) -> None:
        super().__init__(node, node.config, node.drives)
        self._recorder, self._job = node, node.order.job
        self._progress = node.create_publisher(Time, PROGRESS_TOPIC, 1) if self.sim_time else None
        self._reached = self._progress_due = 0.0

    def tick(self) -> None:
        super().tick()
        stamps = [item.stamp for item in self.senses.of_kind("joints") if item.count]
        reached = max(stamps, default=self._now) - _PROGRESS_MARGIN
        if self._progress and reached > 0 and (reached != self._reached or self._wall > self._progress_due):
            self._reached, self._progress_due = reached, self._wall + _REPORT_PERIOD
            self._progress.publish(Time(sec=int(reached), nanosec=int(reached % 1 * 1e9)))

    def raise_if_stopped(self) -> None:
        super().raise_if_stopped()
        if self._recorder.order.job != self._job:
            raise CancelledError("Cancelled.")
        if self._recorder.unanswered_for(self._wall) > self._recorder.config.safety.sensor_timeout:
            raise RunAbortedError("The solver has stopped answering. Restart it, then resume.")

    def report(self, **changes: Any) -> int:
        return self._recorder.report(**changes)

    def show_plan(self, volume: SweptVolume, /) -> None:
        self._recorder.markers.publish(volume)

    def is_answered(self, serial: int, /) -> bool:
        return self._recorder.order.answers >= serial

    def close(self) -> None:
        super().close()
        if self._progress:
            self._node.destroy_publisher(self._progress)


class Recorder(BaseNode):
    """Single-threaded: a job runs in the main loop, and turns the executor while it waits."""

    def __init__(self) -> None:
        super().__init__("recorder")
        self.config = self.load_config()
        self.drives = {name: Drive(self, own) for name, own in self.config.controllers.items()}
        self.markers = PlanMarkers(self)
        self.order = Order()
        self._report = Report(recorder=uuid.uuid4().hex)
        self._asked: float | None = None
        self._reports = self.create_publisher(String, REPORT_TOPIC, 10)
        self.create_subscription(String, ORDER_TOPIC, self._on_order, 1)
        self.create_wall_timer(_REPORT_PERIOD, self.report)

    def run(self) -> None:
        taken = {""}
        while not self.stopping:
            self.spinner.spin_once(timeout_sec=0.2)
            if self.order.job not in taken:
                taken.add(self.order.job)
                self._carry_out(self.order)

    def report(self, **changes: Any) -> int:
        self._report = self._report.model_copy(update={**changes, "serial": self._report.serial + 1})
        self._reports.publish(String(data=self._report.model_dump_json()))
        self._asked = self._asked or time.monotonic()
        return self._report.serial

    def unanswered_for(self, wall: float) -> float:
        """For how long a report has been waiting for any answer, in s."""
        return wall - self._asked if self._asked else 0.0

    def _on_order(self, message: String) -> None:
        order = Order.model_validate_json(message.data)
        if order.recorder == self._report.recorder:
            self.order, self._asked = order, None

    def _carry_out(self, order: Order) -> None:
        self._report = Report(recorder=self._report.recorder, serial=self._report.serial, job=order.job)
        outcome, message = "done", ""
        try:
            with closing(_OrderedWorld(self)) as world:
                run_job(world, self.config, order)
        except Exception as error:  # noqa: BLE001 (the robot has been stopped; the solver must hear why)
            outcome, message = "cancelled" if isinstance(error, CancelledError) else "failed", explain(error)
        self.report(outcome=outcome, message=message, moving=False, time_left=None)


def main() -> int:
    return run_node(Recorder, receives_images=True)
