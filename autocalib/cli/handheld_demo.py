"""The second half of `demo --robot handheld`: the calibrated rig is carried around a room."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from autocalib.cli.progress import progress_display
from autocalib.errors import InputError
from autocalib.files.yaml_io import read_yaml
from autocalib.pipeline.reading import Reading
from autocalib.recording.model import Recording, Stream
from autocalib.recording.photograph_folder import FolderImages
from autocalib.recording.shots import Shot
from autocalib.result import load_result
from autocalib.simulation.handheld import Gesture, Handheld
from autocalib.simulation.room import RoomCamera
from autocalib.tracking.odometry.output import aligned, plot_path, positions_of, write_tables
from autocalib.tracking.odometry.recorded import RecordedOdometry

_SECONDS, _QUICK_SECONDS, _PERIOD = 16.5, 5.0, 0.05


def check_arguments(args: argparse.Namespace) -> None:
    for option in ("gazebo", "fault", "catch"):
        if getattr(args, option):
            raise InputError(f"--{option}", "is not for --robot handheld", "Leave it out.")


def run_odometry_demo(out: Path, seed: int, *, quick: bool) -> int:
    """Follow rendered images with the result in `out`, and compare the path and the angles with the truth."""
    result, seconds = load_result(out), _QUICK_SECONDS if quick else _SECONDS
    world = Handheld(result.rig, read_yaml(out / "truth.yaml")["parameters"], Gesture(walks=True), seed + 1)
    times, shots = np.arange(_PERIOD, seconds, _PERIOD), []
    for name in result.config.cameras:
        camera = RoomCamera(world.rig.lens(name, world.values))
        for t, T in zip(times.tolist(), world.T_world_sensor(name, times), strict=True):
            shots.append(Shot(camera=name, t=t, load=partial(camera.render, T), source="simulation"))
    streams = {Stream("imu", name): world.readings(name, seconds) for name in result.config.imus}
    odometry = RecordedOdometry(result, Reading(Recording(out, streams=streams), FolderImages(shots)))
    print("\nCarrying the rig around a room, with no board and no encoders.", flush=True)
    with progress_display() as progress:
        poses = list(odometry.poses(progress))

    folder, t, positions = out / "odometry", np.array([pose.t for pose in poses]), positions_of(poses)
    true_positions = world.T_world_sensor(odometry.sensors.imu, t)[:, :3, 3]
    folder.mkdir(exist_ok=True)
    write_tables(folder, poses)
    plot_path(folder / "path.png", poses, true_positions)
    error = np.sqrt(np.mean(np.sum((aligned(true_positions, positions) - positions) ** 2, axis=1)))
    length = np.linalg.norm(np.diff(true_positions, axis=0), axis=1).sum()
    print(f"Odometry is {1e3 * error:.0f} mm RMS off over {length:.1f} m.")
    for joint in odometry.sensors.joints:
        errors = world.angles(t)[joint] - [pose.angles[joint] for pose in poses]
        print(f"The angle of {joint} is {1e3 * np.sqrt(np.mean(errors**2)):.2f} mrad RMS off.")
    print(f"The path: {folder / 'path.png'}")
    return 0
