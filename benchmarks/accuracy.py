"""Held-out error on real robots, by solving each fold from scratch and scoring every row of the rest."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

import autocalib
from autocalib.config import Config
from autocalib.recording.model import Recording
from benchmarks import cases


def k_fold(
    config: Config, recording: Recording, figure: str, samples: np.ndarray | None = None, folds: int = 5
) -> tuple[float, float]:
    """Return the RMS over all folds of `samples` (default: all), and the longest solve in s."""
    everything = np.arange(len(recording.samples))
    samples = everything if samples is None else samples
    squares, rows, longest = 0.0, 0, 0.0
    for fold in range(folds):
        started = time.perf_counter()
        result = autocalib.solve(
            config, cases.only_samples(recording, np.setdiff1d(everything, samples[fold::folds]))
        )
        longest = max(longest, time.perf_counter() - started)
        unseen = cases.only_samples(recording, samples[fold::folds])
        count = sum(map(len, unseen.streams.values()))
        squares, rows = squares + count * autocalib.evaluate(result, unseen)[figure] ** 2, rows + count
    return float(np.sqrt(squares / rows)), longest


def main() -> None:
    for name, part in (("humanoid", "exact"), ("tiago", "held_out")):
        result = autocalib.solve(*cases.case(name))
        unseen = cases.case(name, part)[1]
        before, after = (autocalib.evaluate(one, unseen) for one in (replace(result, parameters={}), result))
        print(f"{name} on {part}/: {before['pixel_rms']:.1f} px before, {after['pixel_rms']:.3f} px after")
    for auto in (False, True):
        config, recording = cases.tiago_all_postures(auto=auto)
        rms, seconds = k_fold(config, recording, "pixel_rms")
        claimed = autocalib.solve(config, recording).errors["held_out_all_rows"]["pixel_rms"]
        model = "auto and intrinsics" if auto else "offsets"
        print(f"TIAGo, {model}, 5-fold: {rms:.2f} px (it says {claimed:.2f}), {seconds:.1f} s a solve")
    print(f"TIAGo's 401 poses, auto, 5-fold: {1e3 * k_fold(*cases.tiago_poses(), 'point_rms')[0]:.2f} mm")
    for auto in (False, True):
        config, recording, wrists = cases.justin_wrists(auto=auto)
        rms, _ = k_fold(config, recording, "pixel_rms", wrists, folds=7)
        print(f"Justin's wrists, {'auto' if auto else 'no joint terms'}, 7-fold: {rms:.3f} px")
    errors = {stage: rms["accel_rms"] for stage, rms in autocalib.solve(*cases.xsens()).errors.items()}
    print(f"Xsens, |a| − g: {errors['before']:.3f} before, {errors['held_out']:.4f} m/s² held out")


if __name__ == "__main__":
    main()
