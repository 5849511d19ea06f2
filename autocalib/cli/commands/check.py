"""`autocalib check`."""

from __future__ import annotations

import argparse
from pathlib import Path

from autocalib.cli.live_console import add_ros_arguments, look_at_robot, print_checks

HELP = "Check a running robot against a config and plan its run, without moving it."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, help="the calibration's config file")
    add_ros_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from autocalib.config import load_config
    from autocalib.live.preflight.checks import run_preflight
    from autocalib.live.preflight.rehearsal import rehearse
    from autocalib.live.store import Store, default_output

    config = load_config(args.config)
    with look_at_robot("check", config, args) as world:
        findings = run_preflight(world, config, Store(default_output(config, args.namespace)))
        findings = rehearse(world, config, findings)
    print_checks(findings.checks)
    count = len(findings.problems)
    print(f"\n{count} of {len(findings.checks)} checks failed." if count else "\nReady to calibrate.")
    return 1 if count else 0
