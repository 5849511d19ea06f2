"""What every node shares: its config, its robot, and a main loop that exits cleanly."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from autocalib.config import Config, load_config
from autocalib.errors import AutocalibError, InputError
from autocalib.live.store import Store, default_output
from autocalib.live.transport import allows_large_buffers
from autocalib.nodes.parent import when_orphaned
from autocalib.nodes.qos import LATCHED
from autocalib.robot.description import robot_for
from autocalib.robot.model import Robot

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class BaseNode(Node):
    """A node named `autocalib_<name>`, with its own single-threaded executor."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(f"autocalib_{name}", **options)
        self.stopping = False
        self.spinner = SingleThreadedExecutor(context=self.context)
        self.spinner.add_node(self)

    def option(self, name: str, default: Any, description: str = "") -> Any:
        """Declare a read-only parameter and return its value, which has the type of `default`."""
        descriptor = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
        value = self.declare_parameter(name, default, descriptor).value
        # The command line turns a folder named 2026 into a number, and a comma locale 0.5 into text.
        try:
            if isinstance(default, bool) and not isinstance(value, bool):
                return {"true": True, "false": False}[str(value).lower()]
            return type(default)(value)
        except (KeyError, TypeError, ValueError) as error:
            cure = f"Give a value like {default!r}."
            raise InputError(self.get_name(), f"the parameter {name} is {value!r}", cure) from error

    def load_config(self) -> Config:
        """Read the file that the `config` parameter names."""
        path = self.option("config", "", "The calibration's config file.")
        if not path:
            raise InputError(self.get_name(), "has no config", "Start it with '--ros-args -p config:=FILE'.")
        return load_config(Path(path).expanduser().absolute())

    def open_store(self, config: Config) -> Store:
        """Return the store that the `output` parameter names, or else the config's."""
        output = self.option("output", "", "The folder of recordings and results. Default: 'run.output'.")
        root = Path(output).expanduser() if output else default_output(config, self.get_namespace())
        return Store(root.absolute())

    def now(self) -> float:
        """The ROS time in s."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def create_wall_timer(self, period: float, callback: Callable[[], object]) -> Any:
        """Create a timer that runs whatever /clock does."""
        return self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def spin_ready(self) -> None:
        """Run every callback that is ready now, for the price of one look at the wait set."""
        with suppress(TimeoutException):
            while True:
                handler, _, _ = self.spinner.wait_for_ready_callbacks(timeout_sec=0)
                handler()
                if handler.exception() is not None:
                    raise handler.exception()

    def run(self) -> None:
        """Work until `stopping` is set."""
        while not self.stopping:
            self.spinner.spin_once(timeout_sec=0.2)

    def close(self) -> None:
        """Finish up. ROS still works here, also after Ctrl-C."""


def run_node(create: Callable[[], BaseNode], *, receives_images: bool = False) -> int:
    """Run a node until SIGINT, SIGTERM, SIGHUP or its parent's end, and return the process's exit status."""
    nodes: list[BaseNode] = []
    signalled = []

    def stop(number: int, _frame: object) -> None:
        signalled.append(number)
        for node in nodes:
            node.stopping = True

    for number in _STOP_SIGNALS:
        signal.signal(number, stop)
    use_our_profile(receives_images=receives_images)
    # rclpy's own handler would shut ROS down before a moving robot had been told to stop.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        nodes.append(create())
        if not nodes[0].option("outlive_parent", False, "Whether to go on after its launcher has ended."):
            when_orphaned(lambda: stop(signal.SIGHUP, None))
        if not signalled:
            nodes[0].run()
    except AutocalibError as error:
        print(f"autocalib: {error}", file=sys.stderr)
        return error.exit_status
    finally:
        for node in nodes:
            node.close()
            node.spinner.shutdown()
            node.destroy_node()
        rclpy.try_shutdown()
        # Ctrl-C reaches a node twice, from the terminal and from launch; the second must not kill it.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        gc.freeze()  # spares the exit a collection of all that scipy and ROS have loaded
    return 0


def use_our_profile(*, receives_images: bool) -> None:
    """Give Fast DDS our profile, unless the user has one. Call this before the first node is made."""
    variables = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
    folder = Path(__file__).parent
    given = [Path(path) for path in map(os.environ.get, variables) if path]
    has_own = any(path.parent != folder for path in given) or any(Path().glob("DEFAULT_FAST*_PROFILES.xml"))
    # The files are written for Fast DDS 2, which Jazzy is the last to ship.
    if has_own or os.environ.get("ROS_DISTRO", "jazzy") not in ("humble", "iron", "jazzy"):
        return
    # ROS_LOCALHOST_ONLY confines only the middleware's own transports.
    by_udp = receives_images and allows_large_buffers() and os.environ.get("ROS_LOCALHOST_ONLY") != "1"
    os.environ[variables[0]] = str(folder / ("fastdds_udp.xml" if by_udp else "fastdds.xml"))


def watch_description(node: Node, config: Config, on_text: Callable[[str], None]) -> Any:
    """Call back with the published URDF, and again whenever it changes."""
    return node.create_subscription(String, config.description_topic, lambda m: on_text(m.data), LATCHED)


def watch_robot(node: Node, config: Config, on_robot: Callable[[Robot], None]) -> None:
    """Call back with the config's robot: at once if it needs no description, else with each one published."""
    if config.robot is not None:
        on_robot(robot_for(config))
        return

    def parse(description: str) -> None:
        try:
            on_robot(robot_for(config, description))
        except InputError as error:
            node.get_logger().error(str(error))

    watch_description(node, config, parse)
    try:
        bare_rig = robot_for(config)
    except InputError:
        node.get_logger().info(f"Waiting for the robot's description on {config.description_topic}")
    else:
        on_robot(bare_rig)
