"""The demo: a simulated robot and the nodes in a private ROS domain, and one call of `calibrate`."""

from __future__ import annotations

import argparse
import os
import shutil
import signal
import time
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table

from autocalib.errors import RunAbortedError
from autocalib.files.yaml_io import read_yaml
from autocalib.live.launching import Parameters, node_list, shipped_config
from autocalib.live.processes import NodeProcesses, private_domain
from autocalib.live.protocol import REPORT_TOPIC
from autocalib.live.status import STATUS_TOPIC, Status
from autocalib.nodes.client import SolverClient, temporary_node
from autocalib.nodes.frames import FrameListener
from autocalib.result import Result, load_result
from autocalib.results.frames import FRAME_SUFFIX
from autocalib.results.summary import print_summary

_START_TIMEOUT = 300.0
_ROWS_SHOWN = 8
_PAGE = "http://127.0.0.1:8080/"


def run_demo(args: argparse.Namespace) -> int:
    """Run the demo that the command's arguments ask for, and return the exit status."""
    out, sim = args.output.absolute(), "gazebo" if args.gazebo else "builtin"
    runs, sim = out / "runs", "handheld" if args.robot == "handheld" else sim
    config = args.config or shipped_config(args.robot, quick=args.quick, sim=sim)
    hidden: Parameters = {"seed": args.seed, "fault": args.fault or "", "truth": str(runs / "truth.yaml")}
    nodes = node_list(config, sim=sim, output=runs, ui=args.ui, sim_parameters=hidden)
    print(f"Starting {', '.join(node.name for node in nodes)} with {config}, seed {args.seed}", flush=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with private_domain(), NodeProcesses(nodes, runs / "logs") as processes, temporary_node("demo") as node:
        client = SolverClient(node, processes.raise_if_any_ended)
        _wait_for_nodes(client, has_detector="detector" in processes.processes)
        earlier = client.status.result if client.status else ""
        status = _leave_to_the_page(client) if args.ui else _calibrate(client)
        if status.result == earlier:
            if args.ui:
                return 0
            raise RunAbortedError(f"{status.message} Nothing was applied.")
        result = load_result(Path(status.result))
        frames = _published_frames(client, result) if result.verdict != "fail" and not args.ui else []
    folder = _deliver(Path(status.result), runs / "truth.yaml", out, is_failure=result.verdict == "fail")
    print_summary(result, folder, verbose=args.verbose)
    for note in status.notes:
        print(note)
    _compare(result, read_yaml(runs / "truth.yaml")["parameters"])
    if frames:
        print(f"On /tf_static: {', '.join(frames)}")
    print(f"Recording: {status.recording}")
    return 1 if result.verdict == "fail" else 0


def _wait_for_nodes(client: SolverClient, *, has_detector: bool) -> None:
    """Start-up can take longer than preflight would wait."""
    topics = ["/clock", REPORT_TOPIC, *(["calibrate/detector/status"] if has_detector else [])]

    def all_are_up() -> bool:
        return client.status is not None and all(map(client.node.count_publishers, topics))

    client.wait(all_are_up, "the nodes to start", _START_TIMEOUT)


def _calibrate(client: SolverClient) -> Status:
    with _progress_display() as show:

        def has_ended() -> bool:
            if client.status and client.status.busy:
                show(client.status)
            return (
                answer.done()
                and client.status is not None
                and not client.status.busy
                and client.status.job > 0
            )

        answer = client.send("calibrate")
        client.wait(has_ended, "the calibration")
    assert client.status is not None
    return client.status


def _leave_to_the_page(client: SolverClient) -> Status:
    client.wait(lambda: client.node.count_subscribers(STATUS_TOPIC) > 1, "the page", _START_TIMEOUT)
    print(f"The button page is at {_PAGE}. Ctrl-C ends the demo.", flush=True)
    if os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        webbrowser.open(_PAGE)
    with suppress(KeyboardInterrupt):
        client.wait(lambda: False, "Ctrl-C")
    assert client.status is not None
    return client.status


@contextmanager
def _progress_display() -> Iterator[Callable[[Status], None]]:
    """Yield what shows a status: as a bar on a terminal, and else as a line now and then."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description:<34}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[left]}"),
    )
    began, last = time.monotonic(), ""
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1.0, left="")

        def show(status: Status) -> None:
            nonlocal last
            left = "" if status.time_left is None else f"about {status.time_left:.0f} s left"
            bar.update(task, description=status.message[:60], completed=status.progress, left=left)
            step = status.message if status.phase == "recording" else status.phase.capitalize()
            if not console.is_terminal and step and step != last:
                console.print(f"{time.monotonic() - began:5.0f} s  {step}", markup=False, highlight=False)
                last = step

        yield show


def _published_frames(client: SolverClient, result: Result) -> list[str]:
    """Return the calibrated frames as another node hears them."""
    listener, names = FrameListener(client.node), [name + FRAME_SUFFIX for name in result.frames]
    parents = {frame.parent for frame in result.frames.values()}
    client.wait(lambda: len(listener.attach(names, parents)) == len(names), "the calibrated frames", 30.0)
    return names


def _deliver(result: Path, truth: Path, out: Path, *, is_failure: bool) -> Path:
    """Copy the result and the truth to the top of `out`, unless a failure would replace an earlier result."""
    if is_failure and (out / "calibration.yaml").exists():
        return result
    shutil.copytree(result, out, dirs_exist_ok=True)
    shutil.copyfile(truth, out / "truth.yaml")
    return out


def _compare(result: Result, truth: dict[str, float]) -> None:
    errors = {
        name: (estimate.value - truth[name]) / estimate.sigma
        for name, estimate in result.parameters.items()
        if name in truth and estimate.status in ("estimated", "weak")
    }
    if not errors:
        return
    worst = sorted(errors, key=lambda name: -abs(errors[name]))
    table = Table(title="Against the hidden truth: the largest errors", title_justify="left", box=None)
    for heading in ("parameter", "truth", "estimate", "σ", "error in σ"):
        table.add_column(heading, justify="left" if heading == "parameter" else "right")
    for name in worst[:_ROWS_SHOWN]:
        estimate = result.parameters[name]
        numbers = (
            f"{truth[name]:.6g}",
            f"{estimate.value:.6g}",
            f"{estimate.sigma:.2g}",
            f"{errors[name]:+.1f}",
        )
        table.add_row(name, *numbers)
    print()
    Console(markup=False).print(table)
    within = sum(abs(error) <= 4 for error in errors.values())
    rms = (sum(error**2 for error in errors.values()) / len(errors)) ** 0.5
    print(
        f"{within} of {len(errors)} estimated values are within 4σ of the truth; the RMS error is {rms:.2f}σ."
    )
