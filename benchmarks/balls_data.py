"""The ball trackers on outside data: an independent generator of throws, and three sets of real flights."""

from __future__ import annotations

import csv
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from autocalib.config import Config, load_config, parse_config
from autocalib.detection.circles.finding import CircleDetector
from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import Array, invert, rpy_from_rotation
from autocalib.recording.images import read_image
from autocalib.tracking.balls.catching import Plane, Surface
from autocalib.tracking.balls.flight import fly
from autocalib.tracking.balls.output import by_label
from autocalib.tracking.balls.recorded import RecordedFrames
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.watching import Ball, BallWatcher

_HEAD = np.array([0, 0, 1.8])  # where the generator's root link starts


def track(
    config: Config,
    recording: Path,
    settings: Settings,
    tracker: str = "mht",
    surface: Surface | None = None,
    *,
    prefer_images: bool = False,
) -> list[Ball]:
    """Return every row of a recording's tracks."""
    frames = RecordedFrames(config, recording, prefer_images=prefer_images)
    watcher = BallWatcher(frames.calibrated, frames.poses, settings, tracker=tracker, surface=surface)
    return [ball for frame in frames for ball in watcher.step(frame)]


@dataclass
class ThrowScores:
    """For each throw, the catch point's miss in m and its NEES, 0.2 s ahead; and the tracks of no ball."""

    misses: list[float] = field(default_factory=list)
    nees: list[float] = field(default_factory=list)
    early_nees: list[float] = field(default_factory=list)
    false_tracks: int = 0
    split_tracks: int = 0


def score_generated(
    data: Path, folder: Path, seeds: range, tracker: str = "mht", pairs: int = 4
) -> ThrowScores:
    """Track pairs of balls that are thrown at a moving head."""
    scores = ThrowScores()
    for seed in seeds:
        out = folder / f"{seed}"
        options = [f"--seed={seed}", f"--pairs={pairs}", "--moving"]
        if not out.exists():
            subprocess.run([sys.executable, data / "rigs/throws.py", out, *options], check=True)
        settings = Settings(diameter=0.085, drag=0.022)
        balls = track(load_config(out / "config.yaml"), out / "recording", settings, tracker, Plane(0, 0.6))
        states, catches = (
            np.loadtxt(out / "truth" / name, delimiter=",", skiprows=1)
            for name in ("states.csv", "catches.csv")
        )
        rows = defaultdict(list)
        for own in by_label(balls).values():
            thrown = _true_ball(own, states)
            scores.false_tracks += thrown is None
            scores.split_tracks += thrown is not None and thrown in rows
            rows[thrown] += own
        for thrown, _, t, *point in catches:
            for ahead, nees in ((0.2, scores.nees), (0.6, scores.early_nees)):
                last = max((b for b in rows[thrown] if b.t <= t - ahead), key=lambda b: b.t, default=None)
                catch = last.catch if last else None
                error = catch.position - (point - _HEAD) if catch else np.full(3, np.inf)
                if catch:
                    nees.append(error[1:] @ np.linalg.solve(catch.covariance[1:, 1:], error[1:]))
                if ahead == 0.2:
                    scores.misses.append(float(np.linalg.norm(error)))
    return scores


def _true_ball(rows: list[Ball], states: Array) -> int | None:
    """Return the ball that most of a track's rows are within 0.3 m of."""
    votes = []
    for row in rows:
        now = states[np.abs(states[:, 0] - row.t) < 1e-3]
        votes += (
            now[np.linalg.norm(now[:, 2:5] - _HEAD - row.state[:3], axis=1) < 0.3, 1].astype(int).tolist()
        )
    counts = np.bincount(votes, minlength=1) if votes else np.zeros(1)
    return int(counts.argmax()) if counts.max() > len(rows) / 2 else None


def score_flights(
    recording: Path, settings: Settings, seen: float, ahead: float, tracker: str = "mht"
) -> tuple[Array, int]:
    """Return each flight's error in m, `ahead` s after its first `seen` s, and the number of tracks."""
    config = parse_config({"version": 1, "trackers": {"mocap": {"frame": "world"}}})
    balls = track(config, recording, settings, tracker)
    flights = defaultdict(list)
    with (recording / "points.csv").open() as table:
        for row in csv.DictReader(table):
            flights[row["target"]].append([float(row[name]) for name in "txyz"])
    errors = []
    for flight in map(np.array, flights.values()):
        start = flight[0, 0]
        last = flight[flight[:, 0] <= start + seen + 1e-6][-1]
        goal = flight[np.abs(flight[:, 0] - start - seen - ahead).argmin()]
        now = [ball for ball in balls if abs(ball.t - last[0]) < 1e-6]
        ball = min(now, key=lambda ball: np.linalg.norm(ball.state[:3] - last[1:]), default=None)
        predicted = fly(ball.state, goal[0] - ball.t, settings.drag)[:3] if ball else np.inf
        errors.append(np.linalg.norm(predicted - goal[1:]))
    return np.array(errors), len(by_label(balls))


def pitches_config(folder: Path) -> Config:
    """Return the stereo pair of the pitches as a config, with the left camera as the root link."""
    cameras = read_yaml(folder / "cameras.yaml")
    T_left_right = invert(np.array(cameras["T_right_left"]))
    right = {"xyz": T_left_right[:3, 3].tolist(), "rpy": rpy_from_rotation(T_left_right[:3, :3]).tolist()}
    common = {"frame": "rig", "model": "plumb_bob", "size": [640, 480]}
    sections = {
        "left": common | {"intrinsics": cameras["left"]},
        "right": common | right | {"intrinsics": cameras["right"]},
    }
    return parse_config({"version": 1, "gravity": [0, 9.81, 0], "cameras": sections})


@dataclass(frozen=True)
class Pitches:
    """The labelled images: `t` (N,) in s, `cameras` (N,), and `labels` (N, 3) of u, v and radius in px."""

    t: Array
    cameras: Array
    images: list[Array]
    labels: Array


def read_pitches(folder: Path) -> Pitches:
    """Return the pitches' labelled images."""
    with (folder / "recording/labels.csv").open() as table:
        rows = list(csv.DictReader(table))
    images = [read_image(folder / "recording" / row["camera"] / f"{row['t']}.jpg") for row in rows]
    numbers = np.array([[float(row[name]) for name in ("t", "u", "v", "radius")] for row in rows])
    return Pitches(numbers[:, 0], np.array([row["camera"] for row in rows]), images, numbers[:, 1:])


def nearest_circles(pitches: Pitches) -> tuple[Array, Array]:
    """Return each labelled ball's nearest circle (N, 3) of its size, and that circle's rank (N,)."""
    detector, nearest, ranks = CircleDetector(), [], []
    for image, label in zip(pitches.images, pitches.labels, strict=True):
        circles = detector.find(detector.pyramid(image))
        apart = np.linalg.norm(circles[:, :2] - label[:2], axis=1)
        ranks.append(np.where(np.abs(circles[:, 2] / label[2] - 1) > 0.3, np.inf, apart).argmin())
        nearest.append(circles[ranks[-1], :3])
    return np.array(nearest), np.array(ranks)
