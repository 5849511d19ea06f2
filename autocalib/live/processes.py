"""Running the nodes as child processes, where `ros2 launch` is absent."""

from __future__ import annotations

import ctypes
import importlib.util
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from autocalib.errors import AutocalibError, InputError
from autocalib.live.launching import NodeSpec

_NEEDED = {"rclpy": "rclpy", "control_msgs": "control-msgs", "tf2_msgs": "tf2-msgs"}
_PEER_SETTINGS = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)
_DOMAINS = range(215, 233)  # above Linux's ephemeral ports, and far from the low ids that robots use
_PR_SET_PDEATHSIG = 1
_GRACE = 15.0


def require_ros(command: str) -> None:
    """Say plainly what a command lacks where ROS 2 is not installed."""
    if missing := [name for name in _NEEDED if importlib.util.find_spec(name) is None]:
        packages = " ".join(f"ros-$ROS_DISTRO-{_NEEDED[name]}" for name in missing)
        raise InputError(
            command,
            f"needs ROS 2, and this Python cannot import {', '.join(missing)}",
            f"Source a ROS 2 that has {packages}, or run 'make demo' in a checkout, which sets one up. "
            "'autocalib solve' needs no ROS.",
        )


@contextmanager
def private_domain() -> Iterator[None]:
    """Confine this process and its children to loopback, in a ROS domain that is not the user's."""
    saved = dict(os.environ)
    taken = os.environ.get("ROS_DOMAIN_ID")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as claim:
        domain = next((n for n in _DOMAINS if str(n) != taken and _claim(claim, n)), None)
        if domain is None:
            raise AutocalibError("Too many demos are running on this machine. Wait for one to end.")
        for name in _PEER_SETTINGS:
            os.environ.pop(name, None)
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        os.environ.pop("ROS_LOCALHOST_ONLY", None)
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(saved)


def _claim(claim: socket.socket, domain: int) -> bool:
    """Hold a port of the domain's range that DDS leaves unused, if no DDS participant is there either."""
    first_port = 7400 + 250 * domain
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", first_port + 10))
        claim.bind(("127.0.0.1", first_port + 5))
    except OSError:
        return False
    return True


class NodeProcesses:
    """Starts nodes, and ends them on leaving. With `logs`, each one's output goes to a file there."""

    def __init__(self, nodes: Iterable[NodeSpec], logs: Path | None = None) -> None:
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._nodes, self._logs = list(nodes), logs

    def __enter__(self) -> NodeProcesses:
        try:
            for node in self._nodes:
                self.start(node)
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, node: NodeSpec) -> None:
        # Small matrices gain nothing from BLAS threads, which would spin on the cores that the others need.
        environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ}
        with ExitStack() as files:
            streams: dict[str, Any] = {}
            if self._logs:
                self._logs.mkdir(parents=True, exist_ok=True)
                streams["stdout"] = streams["stderr"] = files.enter_context(self._log(node.name).open("wb"))
                environment["ROS_LOG_DIR"] = str(self._logs / "ros")
            self.processes[node.name] = subprocess.Popen(
                node.command(),
                stdin=subprocess.DEVNULL,
                env=environment,
                preexec_fn=_end_with_parent(),  # noqa: PLW1509 (one C call, which takes no lock)
                **streams,
            )

    def raise_if_any_ended(self) -> None:
        """Raise an error, with the node's last words, if one has ended."""
        for name, process in self.processes.items():
            if (status := process.poll()) is None:
                continue
            error = AutocalibError(f"The {name} node ended with status {status}.")
            if self._logs:
                lines = self._log(name).read_text(errors="replace").splitlines() or [""]
                error = AutocalibError(
                    f"{error} {lines[-1].removeprefix('autocalib: ')} (see {self._log(name)})"
                )
            error.exit_status = InputError.exit_status if status == InputError.exit_status else 1
            raise error

    def stop(self) -> None:
        """End the recorder first, so that it can still stop the robot; then all the others."""
        recorder = [process for name, process in self.processes.items() if name == "recorder"]
        for group in (recorder, list(self.processes.values())):
            for process in group:
                process.terminate()
            deadline = time.monotonic() + _GRACE
            for process in group:
                try:
                    process.wait(max(0.0, deadline - time.monotonic()))
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()

    def _log(self, name: str) -> Path:
        return (self._logs or Path()) / f"{name}.log"


def _end_with_parent() -> Any:
    """Return what a child calls to get SIGTERM when this process dies, even by SIGKILL."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
