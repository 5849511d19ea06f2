"""`autocalib track`."""

from __future__ import annotations

import argparse
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from autocalib.errors import InputError
from autocalib.tracking.balls.settings import OPTIONS, Settings

if TYPE_CHECKING:
    from autocalib.tracking.balls.recorded import RecordedFrames
    from autocalib.tracking.balls.watching import Ball, BallWatcher

HELP = "Track thrown balls with a calibration, and predict where and when to catch them."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder, or a config")
    parser.add_argument(
        "recording", type=Path, metavar="RECORDING", help="a bag, or a folder of images, circles or points"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder to write")
    parser.add_argument("--diameter", type=float, required=True, metavar="M", help="the balls' diameter")
    parser.add_argument("--catch-plane", metavar="x=M", help="catch where x, y or z has this value")
    parser.add_argument("--catch-sphere", metavar="X,Y,Z,R", help="catch where a ball comes within reach")
    parser.add_argument("--tracker", choices=("mht", "phd", "fpmtt"), default="mht", help="(%(default)s)")
    parser.add_argument(
        "--head-pose",
        choices=("auto", "joints", "imu"),
        default="auto",
        help="what tells the cameras' motion; with joints, the root link must stand still (%(default)s)",
    )
    parser.add_argument("--video", action="store_true", help="also write overlay.mp4")
    parser.add_argument(
        "--circles", type=int, default=25, metavar="N", help="kept of each image (%(default)s)"
    )
    parser.add_argument(
        "--min-radius", type=float, metavar="PX", help="of a circle (width / 160, at least 5)"
    )
    for name, (unit, meaning) in OPTIONS.items():
        flag, default = f"--{name.replace('_', '-')}", getattr(Settings, name)
        parser.add_argument(flag, type=float, default=default, metavar=unit, help=f"{meaning} (%(default)s)")


def run(args: argparse.Namespace) -> int:
    from autocalib.detection.circles.finding import CircleDetector
    from autocalib.tracking.balls.catching import surface_of
    from autocalib.tracking.balls.output import by_label, plot_balls, write_balls
    from autocalib.tracking.balls.recorded import RecordedFrames
    from autocalib.tracking.balls.watching import BallWatcher
    from autocalib.tracking.calibrated import load_result_or_config

    settings = Settings(diameter=args.diameter, **{name: getattr(args, name) for name in OPTIONS})
    surface = surface_of(args.catch_plane, args.catch_sphere)
    detector = CircleDetector(count=args.circles, min_radius=args.min_radius)
    frames = RecordedFrames(
        load_result_or_config(args.result),
        args.recording,
        head_pose=args.head_pose,
        prefer_images=args.tracker == "fpmtt",
    )
    watcher = BallWatcher(
        frames.calibrated, frames.poses, settings, tracker=args.tracker, surface=surface, detector=detector
    )
    args.output.mkdir(parents=True, exist_ok=True)
    balls = _watch(frames, watcher, args.output / "overlay.mp4" if args.video else None)
    write_balls(args.output / "balls.csv", balls)
    plot_balls(args.output / "balls.png", balls)

    for note in dict.fromkeys(frames.notes):
        print(note)
    tracks = by_label(balls)
    for label, track in tracks.items():
        line = f"Ball {label}: from {track[0].t:.3f} s for {track[-1].t - track[0].t:.2f} s"
        if catch := next((ball.catch for ball in reversed(track) if ball.catch), None):
            point = ", ".join(f"{value:.3f}" for value in catch.position)
            line += (
                f"; catch at {catch.t:.3f} s, ({point}) m ± {1000 * catch.covariance.trace() ** 0.5:.0f} mm"
            )
        print(line)
    print(f"{args.output / 'balls.csv'}: {len(tracks)} {'track' if len(tracks) == 1 else 'tracks'}.")
    if not tracks:
        print("If balls flew, check --diameter and the direction of gravity, and look at --video.")
    return 0


def _watch(frames: RecordedFrames, watcher: BallWatcher, video_path: Path | None) -> list[Ball]:
    from autocalib.cli.progress import progress_display
    from autocalib.tracking.balls.video import OverlayVideo

    balls: list[Ball] = []
    done = placed = 0
    with ExitStack() as stack:
        progress, video = stack.enter_context(progress_display()), None
        if video_path:
            sizes = {name: lens.size for name, lens in frames.calibrated.rig.lenses.items()}
            if not sizes:
                raise InputError("--video", "the config has no camera", "Leave the option out.")
            video = stack.enter_context(closing(OverlayVideo(video_path, sizes, watcher.settings.drag)))
        for frame in frames:
            found = watcher.step(frame)
            balls += found
            if video:
                video.add(watcher.scans, frames.pictures(frame), found)
            done, placed = done + len(frame), placed + len(watcher.scans)
            progress("Tracking", done / frames.total)
    imu = frames.poses.imu
    if not placed:
        problem = f"the IMU '{imu}' has no samples at the images' times" if done else "no image can be read"
        raise InputError(frames.path, problem, "Record again, with all sensors on one clock.")
    if done - placed > 0.1 * done:
        frames.notes.append(f"The IMU '{imu}' has no samples for {done - placed} of {done} images.")
    if imu and not frames.poses.inertial.has_rested:
        frames.notes.append(f"The IMU '{imu}' never stood still, so its tilt and bias are only guessed.")
    return balls
