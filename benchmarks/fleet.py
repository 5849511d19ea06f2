"""A batch of 100 simulated robots with three bad ones: which are flagged, and what more cores gain."""

from __future__ import annotations

import argparse
import csv
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from autocalib.config import parse_config
from autocalib.files.text import write_text
from autocalib.files.yaml_io import read_yaml, write_yaml
from autocalib.fleet.workers import core_count
from autocalib.pipeline.reading import write_tables
from autocalib.robot.description import robot_for
from autocalib.share import share_path
from autocalib.simulation.recordings import Options, simulate_recording
from benchmarks.cases import merged

FAULTS = {
    "a loose joint": {"repeatability": 0.01},
    "a camera that is mounted 6° askew": {"truth": {"left.ry": 0.105}},
    "a blurred lens": {"pixel_noise": 0.6},
}
"""Only the first breaks a limit. The others are plausible robots, until the fleet is seen beside them."""


def make_fleet(folder: Path, count: int, seed: int = 0) -> dict[str, str]:
    """Write config.yaml and recordings/ into a folder, and return the fault of each bad robot."""
    shipped = share_path("config", "humanoid.yaml")
    changes = {  # one arm keeps the benchmark short
        "cameras": {camera: {"estimate": ["intrinsics", "pose"]} for camera in ("left", "right")},
        "targets": {"right_marker": None},
        "joints": {"*_arm_*": None, "left_arm_*": {"estimate": ["offset"]}},
        "limits": {"pixel_rms": 2.0},
    }
    content = merged(read_yaml(shipped), changes | dict.fromkeys(("imus", "controllers", "motion")))
    config = parse_config(content, shipped)
    robot = robot_for(config)
    write_text(folder / "robot.urdf", robot.urdf)
    write_yaml(folder / "config.yaml", content | {"robot": "robot.urdf"})

    options = Options(timed=False, postures=24, views=3, pixel_noise=0.2)
    tour = simulate_recording(config, 0, options, robot)[0].positions
    postures = zip(*(series.values.tolist() for series in tour.values()), strict=True)
    options = replace(options, waypoints=[dict(zip(tour, posture, strict=True)) for posture in postures])
    planted = {(2 * k + 1) * count // 6: fault for k, fault in enumerate(FAULTS)}
    for number in range(count):
        own = replace(options, **FAULTS.get(planted.get(number, ""), {}))
        recording, _ = simulate_recording(config, seed * count + number, own, robot)
        write_tables(recording, folder / "recordings" / f"robot_{number:03d}")
    return {f"robot_{number:03d}": fault for number, fault in planted.items()}


def flagged(out: Path) -> dict[str, str]:
    """Return the reasons of the robots that stand out in a batch's table."""
    with (out / "fleet.csv").open(encoding="utf-8") as table:
        return {row["robot"]: row["reasons"] for row in csv.DictReader(table) if row["stands_out"] == "yes"}


def _timed_batch(folder: Path, out: Path, cores: int) -> tuple[float, float]:
    """Return the whole command's wall time and CPU time, in s."""
    command = [sys.executable, "-m", "autocalib", "batch", folder / "config.yaml", folder / "recordings"]
    began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    ended = subprocess.run([*command, "-o", out, "--jobs", str(cores)], capture_output=True, check=False)
    if not (out / "fleet.csv").exists():
        raise RuntimeError(ended.stderr.decode())
    return time.perf_counter() - began, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args, cores = parser.parse_args(), core_count()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        planted = make_fleet(folder, args.robots, args.seed)
        runs = (("one", 1), ("all", cores), ("all", cores))
        one, many, again = (_timed_batch(folder, folder / name, count) for name, count in runs)
        found = flagged(folder / "all")
        is_same = (folder / "one/fleet.csv").read_bytes() == (folder / "all/fleet.csv").read_bytes()
    for robot in sorted(planted.keys() | found.keys()):
        print(f"{robot}, {planted.get(robot, 'a GOOD robot')}: {found.get(robot, 'MISSED')}")
    print(f"Flags exactly the {len(planted)} bad robots of {args.robots}: {found.keys() == planted.keys()}")
    for what, (wall, cpu) in (("One core", one), (f"{cores} cores", many), ("Rerun", again)):
        print(f"{what}: {wall:.1f} s, and {cpu:.1f} s of CPU time")
    print(f"Speed-up: {one[0] / many[0]:.2f}. The same table from both: {is_same}")


if __name__ == "__main__":
    main()
