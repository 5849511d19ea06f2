"""A node for commands and tests that call the solver's services and follow its status."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from autocalib.errors import RunAbortedError
from autocalib.live.status import STATUS_TOPIC, Status
from autocalib.nodes.qos import LATCHED
from autocalib.nodes.runtime import BaseNode
from autocalib.nodes.status_message import status_from_message


@contextmanager
def temporary_node(name: str, ros_arguments: Sequence[str] = ()) -> Iterator[BaseNode]:
    """Yield a node in a ROS context of its own. Ctrl-C raises KeyboardInterrupt as usual."""
    context = rclpy.Context()
    rclpy.init(
        args=["--ros-args", *ros_arguments], context=context, signal_handler_options=SignalHandlerOptions.NO
    )
    node = BaseNode(f"{name}_{os.getpid()}", context=context, start_parameter_services=False)
    try:
        yield node
    finally:
        node.spinner.shutdown()
        node.destroy_node()
        rclpy.try_shutdown(context=context)


class SolverClient:
    """`on_tick` is called while waiting, and may raise to end the wait."""

    def __init__(self, node: BaseNode, on_tick: Callable[[], None] = lambda: None) -> None:
        self.node, self.on_tick = node, on_tick
        self.status: Status | None = None
        self._clients: dict[str, Any] = {}
        node.create_subscription(DiagnosticArray, STATUS_TOPIC, self._on_status, LATCHED)

    def wait(self, condition: Callable[[], object], what: str, timeout: float | None = None) -> None:
        """Spin until the condition holds."""
        began = time.monotonic()
        while not condition():
            if timeout is not None and time.monotonic() - began > timeout:
                raise RunAbortedError(f"Gave up waiting for {what} after {timeout:g} s.")
            self.node.spinner.spin_once(timeout_sec=0.1)
            self.on_tick()

    def send(self, service: str, request: Any = None, service_type: Any = Trigger) -> Any:
        """Send a request once the service is there, and return the future of its response."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(service_type, service)
        client = self._clients[service]
        self.wait(client.service_is_ready, f"the service {service}", timeout=120)
        return client.call_async(request or service_type.Request())

    def call(
        self, service: str, request: Any = None, service_type: Any = Trigger, timeout: float | None = None
    ) -> Any:
        """Return a service's response."""
        future = self.send(service, request, service_type)
        self.wait(future.done, f"an answer from {service}", timeout)
        return future.result()

    def _on_status(self, message: DiagnosticArray) -> None:
        self.status = status_from_message(message)
