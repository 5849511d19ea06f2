"""Gazebo's links, torques, IMU and pixels against our own models of them, which it shares no code with."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from autocalib.config import load_config
from autocalib.detection.detector import Detector
from autocalib.detection.prediction import Expectation
from autocalib.detection.search import Search
from autocalib.detection.view import View
from autocalib.errors import AutocalibError
from autocalib.geometry import apply, invert
from autocalib.robot.description import robot_for
from autocalib.robot.kinematics import gravity_efforts
from autocalib.robot.shapes import read_shapes
from autocalib.share import share_path
from autocalib.simulation.gazebo.plant import GazeboPlant, draw_gazebo_truth
from autocalib.simulation.noise import Noise
from autocalib.simulation.occlusion import Occluders
from autocalib.simulation.tour import draw_views
from autocalib.simulation.world import TrueRobot, felt_motion, imu_instants
from benchmarks.gazebo import settle_at

pytestmark = pytest.mark.gazebo
QUIET = Noise(gyro=0, accel=0, joint=0, effort=0)
TINY = share_path("config", "humanoid_tiny.yaml")


@pytest.fixture(scope="module")
def plant(gazebo, tmp_path_factory):
    """The humanoid with two unlike lenses, a tag, a marker flush on its pad, and a joint out of place."""
    settings = yaml.safe_load(share_path("config", "humanoid_quick.yaml").read_text())
    settings["robot"] = str(share_path("urdf", "humanoid.urdf.xacro"))
    settings["cameras"]["left"] |= {"model": "plumb_bob", "intrinsics": {"fx": 900, "fy": 930}}
    del settings["targets"]["right_marker"]["radius"]
    settings["targets"]["right_marker"] |= {"type": "apriltag", "tag_size": 0.05}
    path = tmp_path_factory.mktemp("plant") / "config.yaml"
    path.write_text(yaml.safe_dump(settings))
    config = load_config(path)
    nominal = TrueRobot.nominal(config, robot_for(config))
    chosen = {"left.k1": -0.2, "left.p1": 0.004, "left.p2": -0.002, "right.kappa": -0.1}
    chosen |= {"left_arm_4.origin_dx": 0.003, "left_arm_4.origin_rz": 0.01, "left_marker.dz": -0.005}
    with closing(GazeboPlant(nominal.changed(draw_gazebo_truth(nominal, 1) | chosen), 25, QUIET, 0)) as plant:
        yield plant


def views(world):
    drawn = draw_views(world, Occluders(read_shapes(world.robot)), 4, 2, np.random.default_rng(0))
    return drawn.reshape(-1, drawn.shape[-1])


def mounts_in_gazebo(plant):
    mounts = {name: plant.world.mount(name) for name in plant.world.config.mounted}
    return {name: plant.link_pose(link) @ T for name, (link, T) in mounts.items()}


def test_links_sag_by_the_torque_that_holds_them_up(plant):
    world = plant.world
    for posture in views(world)[::2]:
        efforts = dict(zip(plant.joints, settle_at(plant, posture).joints.efforts[-1], strict=True))
        readings, still = dict(zip(plant.joints, posture, strict=True)), dict.fromkeys(plant.joints, 0.0)
        sagging, rigid = world.angles(readings, efforts, still), world.angles(readings, still, still)
        static = gravity_efforts(world.built, sagging, world.vector("head_imu.gravity_"))
        assert efforts == pytest.approx({name: static[name] for name in efforts}, abs=2e-3)
        actual = mounts_in_gazebo(plant)
        misses = [
            max(np.abs(T - actual[name]).max() for name, T in world.poses(angles, actual).items())
            for angles in (sagging, rigid)
        ]
        assert misses[0] < 2e-5
        assert misses[1] > 1e-3


def test_targets_appear_where_opencv_projects_them(plant):
    world, detector = plant.world, Detector(plant.world.config.targets)
    misses = {}
    for posture in views(world):
        for frame in settle_at(plant, posture).frames:
            lens, poses = world.lens(frame.camera), mounts_in_gazebo(plant)
            seen = {name: Expectation(invert(poses[frame.camera]) @ poses[name]) for name in detector.targets}
            image = frame.image()
            assert image[[0, -1]][:, [0, -1]].min() > 15, "barrel distortion left a corner black"
            for found in detector.detect(frame.camera, Search(image, View(lens)), seen, is_video=False):
                points = apply(seen[found.target].T_camera_target, found.points)
                expected, _ = cv2.projectPoints(points, np.zeros(3), np.zeros(3), lens.K, lens.D)
                misses.setdefault((frame.camera, found.target), []).extend(found.pixels - expected[:, 0])
    assert len(misses) == 4
    for (_, target), miss in misses.items():
        assert np.abs(miss).max() < (0.06 if target == "left_marker" else 0.6)


def test_the_imu_feels_the_heads_motion_at_its_stamps(plant):
    def head(t):
        swing = np.sin(np.pi * np.clip(t, 0, 2) / 2) ** 4
        return {"head_pan": 0.6 * swing, "head_tilt": 0.4 * swing * np.sin(5 * t)}

    world, commands = plant.world, np.zeros((2000, len(plant.joints)))
    start = settle_at(plant, commands[0]).joints.t[-1]
    commands[:, :2] = np.column_stack(list(head(np.arange(1, 2001) / 1000).values()))
    assert plant.joints[:2] == ("head_pan", "head_tilt")
    imu = plant.advance(commands).imus["head_imu"]
    assert np.diff(imu.t) == pytest.approx(0.004)
    assert imu.t[-1] <= start + 2

    instants = imu_instants(imu.t + world.values["head_imu.time_offset"] - start, 0.004)
    angles = {name: q + world.values[f"{name}.offset"] for name, q in head(instants).items()}
    felt = felt_motion(
        world.poses(angles, ["head_imu"])["head_imu"], world.vector("head_imu.gravity_"), 0.004
    )
    misses = np.abs(imu.values - world.imu_output("head_imu", *felt))
    assert misses[:, :3].max() < 0.003
    assert misses[:, 3:].max() < 0.04


def descendants(pid):
    children = [
        int(child)
        for task in Path(f"/proc/{pid}/task").iterdir()
        for child in (task / "children").read_text().split()
    ]
    return {pid: Path(f"/proc/{pid}/comm").read_text().strip()} | {
        number: name for child in children for number, name in descendants(child).items()
    }


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_the_bridge(gazebo, tmp_path, number):
    pytest.importorskip("rclpy")
    command = [
        sys.executable,
        "-m",
        "autocalib.nodes",
        "gazebo_bridge",
        "--ros-args",
        "-p",
        f"config:={TINY}",
    ]
    command += ["-r", "__ns:=/short_lived", "-p", "clock:=false"]
    command += [word for name in ("tf", "tf_static") for word in ("-r", f"/{name}:=/short_lived/{name}")]
    with subprocess.Popen(command, env={**os.environ, "TMPDIR": str(tmp_path)}) as bridge:
        family = {}
        while "gzserver" not in family.values() or not list(tmp_path.glob("*/.gazebo/ogre.log")):
            assert bridge.poll() is None
            time.sleep(0.2)
            try:
                family = descendants(bridge.pid)
            except OSError:  # one of them has just ended
                continue
        assert str(gazebo.root) not in Path("/proc/self/mounts").read_text()
        bridge.send_signal(number)
    while any(map(is_running, family)):  # the test's time limit is the check
        time.sleep(0.2)
    if number == signal.SIGINT:
        assert bridge.returncode == 0
        assert not list(tmp_path.glob("autocalib-gazebo-*"))


def test_a_failed_command_is_reported_in_its_own_words(gazebo, tmp_path):
    with pytest.raises(AutocalibError, match=r"Gazebo could not read it: .*absent\.urdf"):
        gazebo.run("ls absent.urdf", tmp_path, "read it")
