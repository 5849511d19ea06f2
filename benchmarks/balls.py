"""Ball tracking: the three trackers on rendered throws, speed, and outside data where there is some."""

from __future__ import annotations

import os
import tempfile
import time
from pathlib import Path

import numpy as np

from autocalib.detection.circles.finding import CircleDetector
from autocalib.tracking.balls.output import by_label
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.watching import TRACKERS
from benchmarks import balls_data
from benchmarks.balls_labels import edge_gaps, flight_errors
from benchmarks.balls_scenes import film, stereo_config, watcher_for

AGES = (1, 2, 3, 4, 6, 8, 12)


def compare_trackers(throws: int = 20, **settings: float) -> None:
    """Print the catch point's error by the frames since MHT confirmed the ball, and the time a frame."""
    config = stereo_config()
    errors = {name: [] for name in TRACKERS}
    seconds, extra, frame_count = dict.fromkeys(TRACKERS, 0.0), dict.fromkeys(TRACKERS, 0), 0
    for seed in range(throws):
        scene, misses = film(config, seed), {}
        frame_count += len(scene.frames)
        for name in TRACKERS:
            watcher, began = watcher_for(config, name, **settings), time.process_time()
            found = [watcher.step(frame) for frame in scene.frames]
            seconds[name] += time.process_time() - began
            extra[name] += max(len({ball.label for balls in found for ball in balls}) - 1, 0)
            misses[name] = [
                min(
                    (np.linalg.norm(b.catch.position - scene.catch) for b in balls if b.catch), default=np.inf
                )
                for balls in found
            ] + [np.nan] * max(AGES)
        born = int(np.isfinite(misses["mht"]).argmax())
        for name in TRACKERS:
            errors[name].append([misses[name][born + age - 1] for age in AGES])
    print("Median error in mm by track age in frames:", *AGES)
    for name in TRACKERS:
        medians = " ".join(f"{1000 * value:6.1f}" for value in np.nanmedian(errors[name], axis=0))
        print(f"{name:6}{medians}; {1000 * seconds[name] / frame_count:.0f} ms CPU; {extra[name]} false")
    with np.errstate(all="ignore"):
        logs = np.ma.masked_invalid(np.log(np.divide(errors["fpmtt"], errors["mht"])))
    print("fpmtt / mht, geometric mean:", np.exp(logs.mean(axis=0)).round(2))
    print("  its relative standard error:", (logs.std(axis=0) / np.sqrt(logs.count(axis=0))).round(2))


def time_frames(width: int) -> None:
    """Print what a stereo frame costs, from images to catch points."""
    config, detector = stereo_config(width), CircleDetector()
    wall, cpu, detection = [], [], []
    for seed in range(3):
        watcher = watcher_for(config)
        for frame in film(config, seed).frames:
            marks = time.perf_counter(), time.process_time()
            watcher.step(frame)
            wall.append(time.perf_counter() - marks[0])
            between = time.process_time()
            cpu.append(between - marks[1])
            for seen in frame:
                detector.find(detector.pyramid(seen.image))
            detection.append(time.process_time() - between)
    wall_ms, cpu_ms, detection_ms = 1000 * np.median([wall, cpu, detection], axis=1)
    print(
        f"{width} px wide: {wall_ms:.1f} ms a frame; CPU {cpu_ms:.1f} ms, of which {detection_ms:.1f} detect"
    )


def outside_data(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("mht", "phd"):
            scores = balls_data.score_generated(data, Path(folder), range(20), name)
            misses = 1000 * np.array(scores.misses)
            print(
                f"{name}, {len(misses)} generated throws: median {np.median(misses):.1f} mm, "
                f"{np.mean(misses <= 30):.0%} within 30 mm, {scores.false_tracks} false and "
                f"{scores.split_tracks} split tracks, NEES {np.mean(scores.nees):.2f} "
                f"({np.mean(scores.early_nees):.2f} at 0.6 s)"
            )
    for folder, drag, seen, ahead in (
        ("mocap-throws/machine", 0.020, 0.2, 0.3),
        ("mocap-throws/hand", 0.012, 0.2, 0.3),
        ("table-tennis/recording", 0.124, 0.15, 0.2),
    ):
        settings = Settings(diameter=0.07, drag=drag)
        errors, tracks = balls_data.score_flights(data / "data" / folder, settings, seen, ahead)
        print(f"{folder}: median {1000 * np.median(errors):.1f} mm; {len(errors)} flights, {tracks} tracks")
    pitches = data / "data/stereo-pitches"
    labelled = balls_data.read_pitches(pitches)
    found, ranks = balls_data.nearest_circles(labelled)
    errors = np.linalg.norm((found - labelled.labels)[:, :2], axis=1)
    print(
        f"pitches: of {len(errors)} balls {np.sum(errors < 3)} found, {np.sum(errors < 1)} within 1 px, "
        f"{np.sum((errors < 3) & (ranks == 0))} first; median {np.median(errors):.2f} px"
    )
    for name, circles in (("ours", found), ("the labels", labelled.labels)):
        errors, (lit, shaded) = flight_errors(pitches, labelled, circles), edge_gaps(labelled, circles)
        print(
            f"  {name}: {np.sum(errors < 1)} within 1 px of one flight, median {np.median(errors):.2f} px; "
            f"outside the edge by {lit:.2f} px on the lit side, {shaded:.2f} on the shaded"
        )
    config, settings = balls_data.pitches_config(pitches), Settings(diameter=0.074, drag=0.005)
    for name in TRACKERS:
        balls = balls_data.track(config, pitches / "recording", settings, name, prefer_images=True)
        print(f"  {name}: tracks of {[len(rows) for rows in by_label(balls).values()]} frames")


def main() -> None:
    compare_trackers()
    for width in (808, 1616):
        time_frames(width)
    data = Path(os.environ.get("AUTOCALIB_DATA", "../shared"))
    if data.is_dir():
        outside_data(data)
    else:
        print(f"No outside data at {data}: point AUTOCALIB_DATA at it.")
