"""The watch: false alarms, time to name a knock, the offered result's accuracy, and the cost."""

from __future__ import annotations

import sys
import time
import tracemalloc
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

import autocalib
from autocalib.geometry import rotation_from_vector
from autocalib.recording.model import Recording, Series
from benchmarks.cases import DATA, only_samples, tiago_all_postures
from benchmarks.watch_scenes import Watching, delayed, knocked, rough_humanoid

KNOCK = np.radians(0.5)
_SHIFT, _AFTER = 1800.0, 300.0  # s of work before a knock, and after it


def random_turn(seed: int) -> np.ndarray:
    axis = np.random.default_rng([seed, 14]).normal(size=3)
    return KNOCK * axis / np.linalg.norm(axis)


def alarms_in(watching: Watching, recording: Recording) -> int:
    """Return how often the watch turns from content to alarmed."""
    holds = np.array([True, *(watching.watch.verdict.holds for _ in watching.follow(recording))])
    return int(np.sum(holds[:-1] & ~holds[1:]))


def simulated_table(seeds: Iterable[int]) -> None:
    print("seed  alarms  CPU %  named s  alone s  turn °  offer s  full mm  knocked mm  offered mm  ratio")
    for seed in seeds:
        place, camera = rough_humanoid(seed), ("left", "right")[seed // 2 % 2]
        watching, work = Watching(place.result), place.work(_SHIFT, place.truth)
        started = time.process_time()
        alarms = alarms_in(watching, work)
        share = (time.process_time() - started) / _SHIFT
        truth = knocked(place.truth, camera, np.concatenate([np.zeros(3), random_turn(seed)]))
        named = alone = offered = turn = error = np.nan
        for at in watching.follow(delayed(place.work(_AFTER, truth, 1), 3 * _SHIFT)):
            if any(camera in names for names in watching.named):
                named = np.fmin(named, at)
            if watching.named == [[camera]] and np.isnan(alone):
                best = watching.watch.verdict.changes[0].explanations[0]
                alone, turn = at, np.degrees(best.suspect.figures(best.size)["turn"])
            if watching.watch.offer and np.isnan(offered):
                offered, error = at, place.true_error(watching.watch.offer, truth)
            if not np.isnan(alone + offered):
                break
        full, stale = (place.true_error(place.result, own) for own in (place.truth, truth))
        print(
            f"{seed:4}{alarms:8}{100 * share:7.1f}{named:9.0f}{alone:9.0f}{turn:8.2f}{offered:9.0f}"
            f"{1e3 * full:9.2f}{1e3 * stale:12.2f}{1e3 * error:12.2f}{error / full:7.2f}",
            flush=True,
        )


def memory_table() -> None:
    place = rough_humanoid(0)
    watching, work, due = Watching(place.result), place.work(_SHIFT, place.truth), 300.0
    tracemalloc.start()
    for at in watching.follow(work):
        if at >= due - 10:
            print(f"after {due / 60:2.0f} min: {tracemalloc.get_traced_memory()[0] / 1e6:.2f} MB", flush=True)
            due += 300
    tracemalloc.stop()


def with_mishap(
    recording: Recording, result: autocalib.Result, name: str, start: int, seed: int
) -> Recording:
    """Return the TIAGo's recording with its camera turned, its board shifted or a joint slipped."""
    if name in recording.positions:
        readings = recording.positions[name]
        slipped = Series(readings.t, readings.values - 2 * KNOCK * (readings.t >= start))
        return replace(recording, positions={**recording.positions, name: slipped})
    ((stream, series),) = recording.streams.items()
    values, after = series.values.copy(), series.t >= start
    if name == "head":
        lens = result.lenses[name]
        values[after, :2] = lens.project(
            lens.unproject(values[after, :2]) @ rotation_from_vector(random_turn(seed))
        )
    else:
        values[after, 2:] -= 0.01 * random_turn(seed) / KNOCK
    return replace(recording, streams={stream: Series(series.t, values)})


def tiago_table() -> None:
    """Calibrate a real robot on some of its postures, and replay the others in the order taken."""
    print("config   calibrated on     alarms  postures until named (suspects): camera, board, arm_2")
    for auto in (False, True):
        config, recording = tiago_all_postures(auto=auto)
        every = np.arange(len(recording.samples))
        arm = recording.positions["arm_1_joint"].values
        parts = {
            "every other": every[::2],
            "every fifth": every[::5],
            "the first half": every[: len(every) // 2],
            "the second half": every[len(every) // 2 :],
            "arm_1 low": every[arm < np.median(arm)],
            "arm_1 high": every[arm >= np.median(arm)],
        }
        for seed, (label, own) in enumerate(parts.items()):
            result = autocalib.solve(config, only_samples(recording, own))
            others = np.setdiff1d(every, own)
            work, cells = only_samples(recording, others), []
            for name in ("head", "board", "arm_2_joint"):
                watching = Watching(result)
                tests = watching.follow(with_mishap(work, result, name, others[20], seed))
                count = next((k - 19 for k, _ in enumerate(tests) if watching.named), None)
                names = "; ".join(map("/".join, watching.named))
                cells.append("never" if count is None else f"{count} ({names})")
            alarms = alarms_in(Watching(result), work)
            print(f"{'auto' if auto else 'offsets':9}{label:18}{alarms:6}  {', '.join(cells)}", flush=True)


def main(count: int = 20) -> None:
    simulated_table(range(count))
    memory_table()
    if (DATA / "cases" / "tiago").exists():
        tiago_table()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
