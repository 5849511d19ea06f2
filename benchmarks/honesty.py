"""Monte Carlo: whether σ is the real spread of the errors, and what gross outliers cost."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

import autocalib
from autocalib.config import Config, load_config
from autocalib.estimation.observability import estimates_of
from autocalib.estimation.solver import solve_problem
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Series
from autocalib.robot.description import robot_for
from autocalib.share import share_path
from autocalib.simulation.recordings import Options, simulate_recording
from benchmarks import cases

SEEDS = 20
CLEAN = Options(postures=28, views=3, pixel_noise=0.3, outlier_share=0.02)


def errors_in_sigma(config: Config, options: Options, seeds: Iterable[int]) -> dict[str, list[float]]:
    """Return error/σ of every `estimated` value, by family."""
    rig, scores = build_rig(config, robot_for(config)), defaultdict(list)
    kinds = {name: kind for kind in ("cameras", "imus", "targets") for name in getattr(config, kind)}
    for seed in seeds:
        recording, truth = simulate_recording(config, seed, options, rig.robot)
        estimates = estimates_of(solve_problem(build_problem(rig, recording)))
        for p in rig.parameters.items:
            if p.name in estimates and estimates[p.name].status == "estimated":
                found = estimates[p.name]
                scores[f"{kinds.get(p.owner, 'joints')}: {p.term}"].append(
                    (found.value - truth[p.name]) / found.sigma
                )
    return scores


def error_with_outliers(share: float, seed: int = 0) -> float:
    """Return the humanoid case's error on exact postures, with a share of its pixels put anywhere near."""
    config, recording = cases.case("humanoid")
    rng, streams = np.random.default_rng(seed), dict(recording.streams)
    for stream, series in recording.streams.items():
        if stream.kind == "pixels":
            values, wrong = series.values.copy(), rng.random(len(series)) < share
            values[wrong, :2] += rng.normal(size=(wrong.sum(), 2)) * rng.choice(
                [10, 50, 300], (wrong.sum(), 1)
            )
            streams[stream] = Series(series.t, values)
    result = autocalib.solve(config, replace(recording, streams=streams))
    return autocalib.evaluate(result, cases.case("humanoid", "exact")[1])["pixel_rms"]


def main() -> None:
    config = load_config(share_path("config", "humanoid.yaml"))
    conditions = {"white noise": CLEAN, "joints repeat to 0.3 mrad": replace(CLEAN, repeatability=3e-4)}
    columns = [errors_in_sigma(config, options, range(SEEDS)) for options in conditions.values()]
    print(f"{f'RMS of error/σ over {SEEDS} recordings':36}", *(f"{name:>26}" for name in conditions))
    for family in sorted(columns[0]):
        print(f"{family:36}", *(f"{np.sqrt(np.mean(np.square(scores[family]))):26.2f}" for scores in columns))
    clean, spoilt = error_with_outliers(0), [error_with_outliers(0.2, seed) for seed in range(5)]
    print(f"Error on exact postures: {clean:.3f} px; with 20 % outliers, worst of 5: {max(spoilt):.3f} px")


if __name__ == "__main__":
    main()
