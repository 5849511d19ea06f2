"""The solver's CPU time and memory, beside scipy, OpenCV and mrcal in the same run."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import autocalib
from autocalib.config import Config
from autocalib.estimation.solver import solve_problem
from autocalib.model.rig import build_rig
from autocalib.numerics import small_arrays
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording, Series, Stream
from autocalib.robot.description import robot_for
from benchmarks import cases, scipy_script

ROUNDS = 40  # on a shared machine, the median of five is still off by a tenth


def cpu_seconds(work: Callable[[], object], repeats: int = 7) -> float:
    """Return the least CPU time of a few runs."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def fitting(config: Config, recording: Recording) -> Callable[[], object]:
    """Return the way from a loaded recording to values with σ."""
    robot = robot_for(config)
    return lambda: solve_problem(build_problem(build_rig(config, robot), recording))


def whole_command(folder: Path) -> tuple[float, float]:
    """Return the CPU seconds and the peak MB of `autocalib solve`."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "autocalib", "solve", folder / "config.yaml", folder / "recording"]
        process = subprocess.Popen([*command, "-o", out], stdout=subprocess.DEVNULL)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise RuntimeError("autocalib solve failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def repeated(recording: Recording, times: int) -> Recording:
    """Return a recording played several times over."""
    duration = np.ceil(max(np.ptp(series.t) for series in recording.positions.values()) + 5)

    def longer(all_series: dict) -> dict:
        return {
            key: Series(
                (s.t + duration * np.arange(times)[:, None]).ravel(), np.concatenate([s.values] * times)
            )
            for key, s in all_series.items()
        }

    return replace(
        recording,
        positions=longer(recording.positions),
        efforts=longer(recording.efforts),
        streams=longer(recording.streams),
    )


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def humanoid() -> None:
    folder = cases.DATA / "cases" / "humanoid"
    _, megabytes = whole_command(folder)  # first, as a child's peak counts what its parent had
    config, recording = cases.case("humanoid")
    rounds = []
    for _ in range(ROUNDS):  # in turns, so that a slow spell of the machine meets all of them
        command, _ = whole_command(folder)
        theirs, script, focal = scipy_script.run(folder)
        rounds.append((cpu_seconds(fitting(config, recording), 2), command, theirs, script))
    ours, command, theirs, script = np.median(rounds, axis=0)
    found = autocalib.solve(config, recording).parameters["left.f"].value
    print(
        f"Humanoid fit: {ours:.2f} s, scipy {theirs:.1f} s: {theirs / ours:.0f}× "
        f"(f {found:.1f} and {focal:.1f} px)"
    )
    print(f"Whole command: {command:.2f} s, {script / command:.1f}× the script, {megabytes:.0f} MB")
    low, high = np.percentile([script / command for _, command, _, script in rounds], [25, 75])
    print(f"  half of the rounds: {low:.1f}× to {high:.1f}×")
    sizes = [recording, repeated(recording, 10)]
    seconds = [cpu_seconds(lambda data=data: autocalib.solve(config, data), 2) for data in sizes]
    memory = [peak_megabytes(lambda data=data: autocalib.solve(config, data)) for data in sizes]
    print(f"10× the data: {seconds[1] / seconds[0]:.1f}× the time, {memory[1] / memory[0]:.1f}× the memory")


def boards() -> None:
    unused = {"left_marker": None, "right_marker": None}
    config, recording = cases.case("justin", targets=unused, cameras={"left": {"estimate": ["intrinsics"]}})
    streams = {camera: recording.streams[Stream("pixels", camera, "board")] for camera in ("left", "right")}
    recording = replace(recording, streams={Stream("pixels", c, "board"): s for c, s in streams.items()})
    rows = np.concatenate([series.values for series in streams.values()])
    xs, ys = (np.unique(rows[:, axis].round(4)) for axis in (2, 3))
    views = np.unique(streams["left"].t)
    grid = np.full((len(views), 2, len(ys), len(xs), 3), -1.0)
    for camera, series in enumerate(streams.values()):
        column, row = (
            np.searchsorted(known, series.values[:, a].round(4)) for known, a in ((xs, 2), (ys, 3))
        )
        grid[np.searchsorted(views, series.t), camera, row, column] = np.column_stack(
            [series.values[:, :2], np.ones(len(series))]
        )
    board = np.stack([*np.meshgrid(xs, ys), np.zeros((len(ys), len(xs)))], axis=-1).astype(np.float32)
    both = (grid[..., 2] > 0).all(axis=1)

    def opencv(flags: int) -> None:
        points = [board[seen] for seen in both]
        pixels = [
            [view[c][seen][:, :2].astype(np.float32) for view, seen in zip(grid, both, strict=True)]
            for c in (0, 1)
        ]
        lens = [np.array([[1850, 0, 807.5], [0, 1850, 609.5], [0, 0, 1]]), np.zeros(5)]
        lenses = [array.copy() for array in lens * 2]
        cv2.stereoCalibrate(points, *pixels, *lenses, (1616, 1220), flags=flags)

    starts = {"on its own": 0, "from our first guess": cv2.CALIB_USE_INTRINSIC_GUESS}
    rivals = [fitting(config, recording), *(partial(opencv, flags) for flags in starts.values())]
    # In turns, so that a slow spell of the machine meets all of them.
    ours, *others = np.median([[cpu_seconds(work, 1) for work in rivals] for _ in range(100)], axis=0)
    print(f"Justin's boards: {ours:.3f} s")
    for name, theirs in zip(starts, others, strict=True):
        print(f"OpenCV {cv2.__version__} stereoCalibrate {name}: {theirs:.3f} s: {theirs / ours:.2f}×")
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "corners.npy"), grid)
        script = Path(__file__).with_name("mrcal_script.py")
        command = ["/usr/bin/python3", "-I", script, Path(folder, "corners.npy"), str(xs[1] - xs[0])]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        print(f"mrcal did not run (apt install python3-mrcal): {done.stderr.splitlines()[-1]}")
    else:
        print(f"mrcal {float(done.stdout):.2f} s: {float(done.stdout) / ours:.1f}×")


def main() -> None:
    cv2.setNumThreads(1)
    with small_arrays():
        humanoid()
        boards()


if __name__ == "__main__":
    main()
