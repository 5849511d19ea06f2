"""Whether what a result says of itself is true, on other people's recordings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

import autocalib
from autocalib.config import parse_config
from autocalib.estimation.solver import solve_problem
from autocalib.estimation.validation import expected_residuals, residuals_from, rms_by_quantity
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Stream
from autocalib.robot.description import robot_for
from benchmarks import cases
from benchmarks.detector_photographs import hand_eye

ACCUSATIONS = frozenset(
    {
        "joint_slipped", "mount_moved", "offset_stands_out", "board_scale", "posture_set_aside",
        "joint_reversed", "targets_swapped", "cameras_swapped", "value_implausible", "compliance_negative",
        "lens_family", "poses_inverted", "quaternion_order", "clock_drift", "many_outliers",
    }
)  # fmt: skip


def accusations(result: autocalib.Result) -> list[autocalib.Finding]:
    """Return the findings that blame the hardware or the inputs."""
    return [found for found in result.findings if found.code in ACCUSATIONS and found.severity != "note"]


@dataclass(frozen=True)
class Subset:
    """A solve of some postures: its error on the rest, and its own held-out error, in px."""

    measured: float
    claimed: float
    verdict: str
    accusations: tuple[str, ...]


def tiago_subset(seed: int, count: int = 27) -> Subset:
    """Solve a random set of the healthy TIAGo's postures."""
    config, recording = cases.tiago_all_postures(auto=True)
    order = np.random.default_rng(seed).permutation(len(recording.samples))
    result = autocalib.solve(config, cases.only_samples(recording, order[:count]))
    measured = autocalib.evaluate(result, cases.only_samples(recording, order[count:]))["pixel_rms"]
    messages = tuple(found.message for found in accusations(result))
    return Subset(measured, result.errors["held_out_all_rows"]["pixel_rms"], result.verdict, messages)


def tiago_halves(joints: tuple[str, ...] = ("arm_1_joint", "arm_4_joint")) -> list[tuple[float, float]]:
    """Return the measured and the expected error in px, on each half of a joint's range from the other."""
    config, recording = cases.tiago_all_postures(auto=True)
    rig, figures = build_rig(config, robot_for(config)), []
    for joint in joints:
        readings = recording.positions[joint].values
        for half in (readings > np.median(readings), readings <= np.median(readings)):
            seen, unseen = (
                build_problem(rig, cases.only_samples(recording, np.flatnonzero(rows)))
                for rows in (half, ~half)
            )
            calibration = solve_problem(seen).calibration
            measured = residuals_from(
                unseen, replace(unseen.initial_values(), shared=calibration.values.shared)
            )
            both = measured, expected_residuals(unseen, calibration)
            figures.append(tuple(rms_by_quantity(unseen, rows)["pixel_rms"] for rows in both))
    return figures


def hand_eye_lens() -> tuple[float, float]:
    """Return the leave-one-out error in px, on a free board, of the lens from hand-eye and alone."""
    with_arm, recording = hand_eye(cases.DATA / "data", "intrinsics")
    stream = Stream("pixels", "camera", "board")
    pixels = recording.streams[stream]
    camera = with_arm.cameras["camera"].model_dump(include={"frame", "model", "size", "intrinsics"})
    content = {"version": 1, "targets": {"board": {"type": "board", "frame": "free"}}}
    alone = parse_config(content | {"cameras": {"camera": camera | {"estimate": ["intrinsics"]}}})
    squares = np.zeros(2)
    for sample in np.unique(pixels.t):
        rest, own = (
            pixels[pixels.t != sample],
            replace(recording, streams={stream: pixels[pixels.t == sample]}),
        )
        lens_only = autocalib.solve(alone, replace(recording, streams={stream: rest}))
        found = autocalib.solve(with_arm, replace(recording, streams={**recording.streams, stream: rest}))
        lens = {name: found.parameters[name] for name in lens_only.parameters}
        for i, result in enumerate((replace(lens_only, parameters=lens), lens_only)):
            squares[i] += autocalib.evaluate(result, own)["pixel_rms"] ** 2 * len(own.streams[stream])
    return tuple(np.sqrt(squares / len(pixels)).tolist())


def main() -> None:
    subsets = [tiago_subset(seed) for seed in range(20)]
    measured, claimed = (
        np.array([getattr(one, name) for one in subsets]) for name in ("measured", "claimed")
    )
    verdicts = {
        verdict: sum(one.verdict == verdict for one in subsets) for verdict in ("pass", "warn", "fail")
    }
    print(
        f"TIAGo, 20 sets of 27 postures: median {np.median(measured):.2f} px on the rest, it says "
        f"{np.median(claimed):.2f}; median ratio {np.median(claimed / measured):.2f}; {verdicts}"
    )
    print("  accused:", [one.accusations for one in subsets if one.accusations])
    halves = np.array(tiago_halves())
    print("TIAGo, halves, px measured (expected):", *(f"{one:.2f} ({other:.2f})" for one, other in halves))
    print("  all four: {:.2f} ({:.2f})".format(*np.sqrt(np.mean(halves**2, axis=0))))
    for estimate in ("auto", "offset"):
        print(
            f"arm_5 off, {estimate}:",
            autocalib.solve(*cases.tiago_poses("pose_arm5_off", estimate)).reasons[0],
        )
    print("Lens, leave-one-out: {:.3f} px from hand-eye, {:.3f} px alone".format(*hand_eye_lens()))


if __name__ == "__main__":
    main()
