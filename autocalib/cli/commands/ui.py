"""`autocalib ui`."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

HELP = "Serve the button page for nodes that are running, until Ctrl-C."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--address", default="127.0.0.1", help="the IP address to listen on; any but loopback demands a token"
    )
    parser.add_argument("--port", type=int, default=8080, help="default: 8080; 0 takes any that is free")
    parser.add_argument(
        "--host", action="append", default=[], metavar="NAME", help="a further name of this machine"
    )
    parser.add_argument(
        "--token-file", type=Path, metavar="FILE", help="a file with the token; default: a new one each time"
    )
    parser.add_argument("--namespace", default="", help="the namespace of the nodes")


def run(args: argparse.Namespace) -> int:
    from autocalib.live.launching import NodeSpec, Parameters
    from autocalib.live.processes import require_ros

    require_ros("ui")
    parameters: Parameters = {
        "address": args.address,
        "port": args.port,
        "hosts": ",".join(args.host),
        "token_file": str(args.token_file or ""),
    }
    command = NodeSpec("ui", parameters, args.namespace).command()
    os.execv(command[0], command)
