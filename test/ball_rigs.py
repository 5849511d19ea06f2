"""Small recordings of thrown balls, as tables."""

import cv2
import numpy as np
import yaml

from autocalib.cli.main import main
from autocalib.files.table import write_table
from autocalib.geometry import apply, invert, transform_from_origin
from autocalib.lenses import Lens
from autocalib.simulation.throws import DIAMETER, DRAG, Throw
from benchmarks.balls_scenes import CATCH_X, stereo_content

THROWS = [
    Throw(np.array([5.5, 0.5, -0.5]), np.array([CATCH_X, -0.2, -0.3]), 1.0),
    Throw(np.array([6.0, -0.6, -0.4]), np.array([CATCH_X, 0.3, -0.2]), 0.96),
]
RELEASE = 0.6  # s
NECK = """<robot name="r"><link name="base"/><link name="head"/>
<joint name="pan" type="continuous"><parent link="base"/><child link="head"/><axis xyz="0 0 1"/></joint>
</robot>"""


def pan_at(t):
    """The head starts to turn after the throw."""
    return 0.1 * np.sin(np.pi * np.clip(t - 0.7, 0, 1.2) / 1.2) ** 4


def outline(lens, centre):
    """The circle that encloses a ball's outline, from 64 of its points."""
    ray = centre / np.linalg.norm(centre)
    a, b = np.linalg.svd(ray[None])[2][1:]
    half, phi = np.arcsin(DIAMETER / 2 / np.linalg.norm(centre)), np.arange(64)[:, None] * np.pi / 32
    rim = np.cos(half) * ray + np.sin(half) * (np.cos(phi) * a + np.sin(phi) * b)
    pixels = cv2.projectPoints(rim, np.zeros(3), np.zeros(3), lens.K, lens.D)[0][:, 0]
    return np.append(pixels.mean(axis=0), np.sqrt(pixels.var(axis=0).sum()))


def write_throws(folder, throws=THROWS, *, turning=False, seed=0):
    """Write config.yaml and recording/, with random clutter and with still balls that both cameras see."""
    rng, content, rows = np.random.default_rng(seed), stereo_content(), []
    fixtures = rng.uniform([4, -1, 0], [6, 1, 1], (4, 3))
    for t in np.arange(38) / 25:
        flying = [throw.position(t - RELEASE) for throw in throws if t >= RELEASE]
        T_base_head = transform_from_origin([0, 0, 0], [0, 0, turning * pan_at(t)])
        for name, camera in content["cameras"].items():
            lens = Lens.from_terms("division", camera["size"], camera["intrinsics"])
            T_camera_base = invert(T_base_head @ transform_from_origin(camera["xyz"], camera["rpy"]))
            circles = list(rng.uniform([0, 0, 5], [807, 609, 20], (6, 3)))
            for centre in apply(T_camera_base, np.array([*flying, *fixtures])):
                if lens.sees(centre, 30) and rng.random() < 0.9:
                    exact = outline(lens, centre)
                    circles.append(exact + rng.normal(size=3) * [0.4, 0.4, 0.04 * exact[2]])
            rows += [(t, name, *circle) for circle in circles]
    write_table(folder / "recording/circles.csv", ["t", "camera", "u", "v", "radius"], rows)
    if turning:
        t = np.arange(400) / 250
        write_table(folder / "recording/joints.csv", ["t", "pan"], np.column_stack([t, pan_at(t)]).tolist())
        readings = rng.normal([0.01, -0.01, 0.02, 0, 0, 9.81], np.repeat([0.002, 0.01], 3), (len(t), 6))
        readings[:, 2] += np.gradient(pan_at(t), t)
        header = ["t", "imu", "wx", "wy", "wz", "ax", "ay", "az"]
        write_table(
            folder / "recording/imu.csv", header, ([s, "imu", *r] for s, r in zip(t, readings, strict=True))
        )
        (folder / "robot.urdf").write_text(NECK)
        content |= {"robot": "robot.urdf", "imus": {"imu": {"frame": "head"}}}
    (folder / "config.yaml").write_text(yaml.safe_dump(content))
    return folder


def arguments(folder, *options):
    paths = [str(folder / "config.yaml"), str(folder / "recording"), "-o", str(folder / "out")]
    return ["track", *paths, f"--diameter={DIAMETER}", f"--drag={DRAG}", *options]


def run_track(folder, *options):
    """Run the command, and return balls.csv."""
    assert main(arguments(folder, *options)) == 0
    return np.atleast_1d(np.genfromtxt(folder / "out/balls.csv", delimiter=",", names=True))


def last_misses(table, throws=THROWS):
    """For each track, how far its last catch point is from the nearest true one."""
    goals, misses = np.array([throw.position(throw.duration) for throw in throws]), []
    for ball in np.unique(table["ball"]):
        row = table[(table["ball"] == ball) & np.isfinite(table["catch_t"])][-1]
        misses.append(np.linalg.norm(goals - [row[f"catch_{axis}"] for axis in "xyz"], axis=1).min())
    return misses
