"""The solver node: serves `calibrate` and its kin, orders the recorder, fits, and publishes the result."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_msgs.msg import String
from std_srvs.srv import Trigger

from autocalib.errors import AutocalibError, RunAbortedError
from autocalib.live.apply.applying import Settings
from autocalib.live.jobs.calibrator import MOVING_TASKS, TASKS, Calibrator
from autocalib.live.protocol import ORDER_TOPIC, REPORT_TOPIC, CancelledError, Order, Report, Task
from autocalib.live.status import STATUS_TOPIC, Status
from autocalib.live.world import Frames
from autocalib.nodes.consumers import Consumers
from autocalib.nodes.frames import StaticFrames
from autocalib.nodes.qos import LATCHED
from autocalib.nodes.runtime import BaseNode, run_node, watch_description
from autocalib.nodes.status_message import DIAGNOSTICS_TOPIC, for_aggregator, status_to_message

_STATUS_PERIOD = 0.5
_DIAGNOSTICS_PERIOD = 1.0
_TICK = 0.05


class Solver(BaseNode):
    """Single-threaded but for the fit: a task runs in the main loop, and turns the executor as it waits."""

    def __init__(self) -> None:
        super().__init__("solver")
        self._config = self.load_config()
        self._store = self.open_store(self._config)
        self.settings: Settings = Consumers(self, self._config, self.tick)

        # Services first: a killed solver's still look ready, so a call upon our status could go to them.
        self._is_cancelled = False
        self._answer = Future(executor=self.spinner)
        group = ReentrantCallbackGroup()
        for task in TASKS:
            name = "calibrate" if task == "calibrate" else f"calibrate/{task}"
            self.create_service(Trigger, name, self._serve(task), callback_group=group)
        self.create_service(Trigger, "calibrate/start", self._on_start, callback_group=group)
        self.create_service(Trigger, "calibrate/cancel", self._on_cancel, callback_group=group)

        self._order, self._report, self._heard = Order(), Report(), 0.0
        self._has_other_recorder = False
        self._orders = self.create_publisher(String, ORDER_TOPIC, 10)
        self.create_subscription(String, REPORT_TOPIC, self._on_report, 10)
        self._shown: Status | None = None
        self._statuses = self.create_publisher(DiagnosticArray, STATUS_TOPIC, LATCHED)
        self._diagnostics = self.create_publisher(DiagnosticArray, DIAGNOSTICS_TOPIC, 10)
        self.create_wall_timer(_DIAGNOSTICS_PERIOD, self._publish_diagnostics)
        self._frames = StaticFrames(self)
        self._calibrator = Calibrator(self, self._config, self._store)
        watch_description(self, self._config, self._calibrator.notice_description)
        self.create_wall_timer(_STATUS_PERIOD, self._publish_status)
        try:
            self._calibrator.publish_frames()
        except AutocalibError as error:
            self.get_logger().error(f"The last result's frames are not published. {error}")
        service = self.resolve_service_name("calibrate")
        self.get_logger().info(f"Ready: call {service}. Results go to {self._store.root}")

    def run(self) -> None:
        while not self.stopping:
            self.spinner.spin_once(timeout_sec=0.2)
            if self._calibrator.status.busy:
                answer = self._answer
                success, message = self._calibrator.run()
                answer.set_result((success, message))
                self._log_outcome(success, message)
                self.spin_ready()

    def tick(self) -> None:
        self.spinner.spin_once(timeout_sec=_TICK)

    def raise_if_stopped(self) -> None:
        if self.stopping or self._is_cancelled:
            raise CancelledError("Cancelled: the solver was shut down." if self.stopping else "Cancelled.")

    def show(self, status: Status) -> None:
        if status != self._shown:
            if status.busy and self._shown and status.phase != self._shown.phase:
                self.get_logger().info(status.phase.capitalize())
            self._shown = status
            self._publish_status()

    def publish_frames(self, frames: Frames) -> None:
        self._frames.publish(frames)

    def record(self, task: Task, folder: Path, on_report: Callable[[Report], None]) -> None:
        self._find_recorder()
        self._has_other_recorder = False
        job, recorder = uuid.uuid4().hex, self._report.recorder
        self._command(
            Order(recorder=recorder, job=job, task=task, output=str(self._store.root), recording=str(folder))
        )
        try:
            report = self._follow(job, on_report)
        finally:
            self._command(Order())
        if report.outcome != "done":
            raise (CancelledError if report.outcome == "cancelled" else RunAbortedError)(report.message)

    def _find_recorder(self) -> None:
        """Wait for a fresh report of an idle recorder."""
        asked = time.monotonic()
        while self._heard < asked or (self._report.job and not self._report.outcome):
            self.tick()
            self.raise_if_stopped()
            if time.monotonic() - asked > self._config.run.startup_timeout:
                raise RunAbortedError("No recorder is free. Start all the nodes once, with the launch file.")

    def _follow(self, job: str, on_report: Callable[[Report], None]) -> Report:
        """Pass on the job's reports until the last. After a cancel, that tells that the robot has stopped."""
        last, withdrawn = None, None
        while True:
            self.tick()
            report = self._report
            if report.job == job and report is not last:
                last = report
                on_report(report.model_copy(update={"message": ""}) if report.outcome else report)
                if report.outcome:
                    return report
            if withdrawn is None and (self.stopping or self._is_cancelled):
                self._command(Order())
                withdrawn = self._heard
            if withdrawn is not None and last is None and self._heard > withdrawn + _STATUS_PERIOD:
                self.raise_if_stopped()  # the recorder never took the order up
            if self._has_other_recorder:
                raise RunAbortedError(
                    "The recorder has restarted, or a second one runs. Keep one, then resume."
                )
            if time.monotonic() - self._heard > self._config.run.startup_timeout:
                raise RunAbortedError("The recorder has stopped reporting. Restart it, then resume.")

    def _on_report(self, message: String) -> None:
        report = Report.model_validate_json(message.data)
        if self._order.job and report.recorder != self._order.recorder:
            self._has_other_recorder = True
            return
        self._report, self._heard = report, time.monotonic()
        self._command(self._order)

    def _command(self, order: Order) -> None:
        addressed = {"recorder": self._report.recorder, "answers": self._report.serial}
        self._order = order.model_copy(update=addressed)
        self._orders.publish(String(data=self._order.model_dump_json()))

    def _publish_status(self) -> None:
        if self._shown:
            self._statuses.publish(status_to_message(self._shown, self.get_clock().now().to_msg()))

    def _publish_diagnostics(self) -> None:
        self._calibrator.notice_offer()
        if self._shown:
            message = status_to_message(replace(self._shown, history=()), self.get_clock().now().to_msg())
            self._diagnostics.publish(for_aggregator(message, self.get_fully_qualified_name()))

    def _log_outcome(self, success: bool, message: str) -> None:
        if success:
            self.get_logger().info(message)
        else:
            self.get_logger().error(message)

    def _begin(self, task: str) -> str:
        """Accept a task, or return why not."""
        status = self._calibrator.status
        if status.busy or self.stopping:
            return f"Refused: '{status.task}' is still running. Wait for it, or call calibrate/cancel."
        self._is_cancelled, self._answer = False, Future(executor=self.spinner)
        notice = self._how_to_stop() if task in MOVING_TASKS else ""
        if notice:
            self.get_logger().warning(notice)
        self._calibrator.accept(task, notice)
        return ""

    def _how_to_stop(self) -> str:
        cancel = f"ros2 service call {self.resolve_service_name('calibrate/cancel')} std_srvs/srv/Trigger"
        return f"Ctrl-C on the service call does not stop the robot. To stop it: {cancel}"

    def _serve(self, task: str) -> Callable[[Any, Any], Any]:
        async def serve(_request: Any, response: Any) -> Any:
            refusal = self._begin(task)
            response.success, response.message = (False, refusal) if refusal else await self._answer
            return response

        return serve

    def _on_start(self, _request: Any, response: Any) -> Any:
        refusal = self._begin("calibrate")
        response.success, response.message = (
            not refusal,
            refusal or f"Started: see {STATUS_TOPIC}. {self._how_to_stop()}",
        )
        return response

    def _on_cancel(self, _request: Any, response: Any) -> Any:
        self._is_cancelled = True
        self._command(Order())
        response.success = True
        response.message = "Stopping." if self._calibrator.status.busy else "Nothing is running."
        return response


def main() -> int:
    return run_node(Solver)
