"""`autocalib up`."""

from __future__ import annotations

import argparse
import signal
import time
from pathlib import Path

from autocalib.cli.live_console import add_ros_arguments

HELP = "Start the nodes, as 'ros2 launch autocalib calibrate.launch.py' does, until Ctrl-C."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, nargs="?", help="the config; default with --sim: the humanoid's")
    parser.add_argument(
        "--sim", choices=("false", "builtin", "gazebo"), default="false", help="start a simulated robot too"
    )
    parser.add_argument("-o", "--output", type=Path, help="the folder of recordings and results")
    parser.add_argument("--ui", action="store_true", help="serve the button page too")
    parser.add_argument("--joint-corrector", action="store_true", help="publish joint_states_corrected too")
    parser.add_argument("--watch", action="store_true", help="test the calibration while the robot works")
    add_ros_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from autocalib.live.launching import node_list
    from autocalib.live.processes import NodeProcesses, require_ros

    nodes = node_list(
        args.config,
        sim=args.sim,
        use_sim_time=args.use_sim_time,
        namespace=args.namespace,
        output=args.output,
        ui=args.ui,
        joint_corrector=args.joint_corrector,
        watch=args.watch,
        remappings=tuple(args.remap),
    )
    require_ros("up")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with NodeProcesses(nodes) as processes:
            while True:
                processes.raise_if_any_ended()
                time.sleep(0.2)
    except KeyboardInterrupt:
        return 0
