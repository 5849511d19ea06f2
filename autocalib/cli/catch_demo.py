"""The demo's second act: what the calibration is worth to a robot that catches balls."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from statistics import median

from rich.console import Console
from rich.table import Table

from autocalib.errors import InputError
from autocalib.files.yaml_io import read_yaml, write_yaml
from autocalib.result import load_result
from autocalib.simulation.catches import HAND, LEAD_TIME, POSTURE, CatchTrial, Miss
from autocalib.simulation.world import TrueRobot
from autocalib.tracking.calibrated import CalibratedRig


def check_arguments(args: argparse.Namespace) -> None:
    """Refuse, before the calibration starts, the options with which no ball could be caught."""
    if args.robot != "humanoid":
        raise InputError("--catch", f"the robot '{args.robot}' cannot catch", "Use --robot humanoid.")
    if args.ui:
        raise InputError("--catch", "does not go with --ui", "Leave one of them out.")


def run_catch_demo(folder: Path, seed: int, throws: int = 7) -> int:
    """Throw balls at the robot whose result and truth.yaml are in a folder, and return the exit status.

    Prints the misses before and after calibration, and writes their medians to catch.yaml.
    """
    result = load_result(folder)
    if HAND not in result.config.targets or not POSTURE.keys() <= result.robot.joints.keys():
        cure = "Use the humanoid's own config."
        raise InputError(result.config.path, f"has no humanoid with the target '{HAND}'", cure)
    hidden = read_yaml(folder / "truth.yaml")
    truth = hidden["parameters"] | hidden.get("left_out", {})
    trial = CatchTrial(TrueRobot.nominal(result.config, result.robot).changed(truth), seed)
    beliefs = {"before": CalibratedRig.of(result.config), "after": CalibratedRig.of(result)}
    print(f"\nThrowing {throws} balls at the left hand.", flush=True)
    outcomes = [trial.throw(beliefs) for _ in range(throws)]

    title = f"The catch as predicted {LEAD_TIME} s ahead, in the hand's frame"
    table = Table("throw", "before calibration", "after", title=title, title_justify="left", box=None)
    for number, outcome in enumerate(outcomes, 1):
        table.add_row(str(number), *(_cell(outcome[name]) for name in beliefs))
    Console(markup=False).print(table)
    medians = {
        name: median(miss.distance if (miss := outcome[name]) else math.inf for outcome in outcomes)
        for name in beliefs
    }
    write_yaml(folder / "catch.yaml", {"version": 1, "median_miss": medians})
    before, after = (f"{1000 * m:.1f} mm" if math.isfinite(m) else "no catch" for m in medians.values())
    print(f"Median miss: {before} before calibration, {after} after.")
    return 0 if math.isfinite(medians["after"]) else 1


def _cell(miss: Miss | None) -> str:
    if miss is None:
        return "no catch predicted"
    timing = "late" if miss.delay > 0 else "early"
    return f"{1000 * miss.distance:6.1f} mm, {1000 * abs(miss.delay):3.0f} ms {timing}"
