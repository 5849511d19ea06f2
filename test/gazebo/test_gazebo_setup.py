"""What is decided before Gazebo starts: which one, with what lenses and errors, and whether at all."""

import os
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest

from autocalib.config import load_config
from autocalib.errors import InputError
from autocalib.lenses import Lens
from autocalib.robot.description import robot_for
from autocalib.robot.urdf import parse_urdf
from autocalib.share import share_path
from autocalib.simulation.gazebo.installation import GazeboMissingError, find_gazebo
from autocalib.simulation.gazebo.optics import optics_for
from autocalib.simulation.gazebo.plant import draw_gazebo_truth
from autocalib.simulation.truth import draw_truth
from autocalib.simulation.world import TrueRobot

ROOT_SCRIPT = Path(__file__).parents[2] / "tools" / "gazebo_root.sh"
TINY = share_path("config", "humanoid_tiny.yaml")


@pytest.fixture
def program(tmp_path, monkeypatch):
    """An empty cache, no Gazebo 11, and a function that puts a shell script first on the path."""

    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    install("gzserver", "echo Gazebo multi-robot simulator, version 9.19.0")
    return install


def test_without_gazebo_11_the_error_says_what_building_it_takes(program):
    with pytest.raises(GazeboMissingError, match=r"make gazebo.*root.*minutes.*GB"):
        find_gazebo()


def test_an_installed_gazebo_11_comes_before_the_cached_root(program, tmp_path):
    program("gzserver", "echo Gazebo multi-robot simulator, version 11.10.2; exit 255")
    assert "installed" in subprocess.check_output([ROOT_SCRIPT], text=True)
    (tmp_path / "autocalib" / "gazebo11").mkdir(parents=True)
    assert (find_gazebo().root, find_gazebo().version) == (None, "11.10.2")


def test_without_namespaces_the_root_is_neither_built_nor_entered(program, tmp_path):
    program("unshare", "exit 1")
    program("sudo", "exit 1")
    for options, status in (([], 1), (["--optional"], 0)):
        done = subprocess.run([ROOT_SCRIPT, *options], capture_output=True, text=True, check=False)
        assert (done.returncode, "NOT available" in done.stderr, "GB" in done.stdout) == (status, True, True)
    (tmp_path / "autocalib" / "gazebo11").mkdir()
    with pytest.raises(GazeboMissingError, match="namespaces"):
        find_gazebo()


@pytest.mark.parametrize("kappa", [-0.12, 0.0, 0.12])
def test_a_division_lens_becomes_browns_on_a_canvas_that_covers_it(kappa):
    lens = Lens.from_terms("division", (808, 610), {"f": 900, "cx": 410, "cy": 300, "kappa": kappa})
    optics, pixels = optics_for(lens, "eye"), np.array([[0.0, 0], [807, 609], [807, 0], [100, 400]])
    fx, fy, cx, cy, _ = optics.intrinsics.values()
    K, D = (
        np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]),
        np.array([*optics.distortion.values()] or [0.0] * 5),
    )
    drawn, straight = (
        cv2.projectPoints(lens.unproject(pixels), np.zeros(3), np.zeros(3), K, d)[0][:, 0] for d in (D, 0 * D)
    )
    assert drawn == pytest.approx(pixels + optics.margin + 0.5, abs=0.01)
    assert ((straight > 0) & (straight < optics.canvas)).all()
    assert optics.crop(np.zeros(optics.canvas[::-1])).shape == (610, 808)


def test_a_fisheye_is_refused():
    lens = Lens.from_terms("equidistant", (808, 610), {"fx": 380, "fy": 380, "cx": 403, "cy": 304})
    with pytest.raises(InputError, match=r"cameras\.eye.*equidistant"):
        optics_for(lens, "eye")


def test_the_truth_holds_no_error_that_gazebo_does_not_make(tmp_path):
    text = TINY.read_text().replace("../urdf", str(share_path("urdf")))
    (tmp_path / "config.yaml").write_text(
        text.replace("[offset, compliance]", "[offset, compliance, backlash]")
    )
    config = load_config(tmp_path / "config.yaml")
    nominal = TrueRobot.nominal(config, robot_for(config))
    builtin = draw_truth(nominal, 3)
    assert builtin["left_arm_2.backlash"] > 0
    assert draw_gazebo_truth(nominal, 3) == {k: 0 if "backlash" in k else v for k, v in builtin.items()}


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('name="head_pan" type="revolute"', 'name="head_pan" type="prismatic"', "'head_pan' is a prismatic"),
        ('<child link="head"/>', '<child link="head"/><mimic joint="head_pan"/>', "'head_tilt' is a mimic"),
        ('<mass value="2.2"/>', '<mass value="0"/>', "'head' has no mass"),
        ("base_link", "world", "called 'world'"),
    ],
)
def test_a_robot_that_gazebo_would_get_wrong_is_refused(old, new, reason):
    config = load_config(TINY)
    robot = parse_urdf(robot_for(config).urdf.replace(old, new))
    with pytest.raises(InputError, match=reason):
        draw_gazebo_truth(TrueRobot.nominal(config, robot), 0)
