"""Rendered images, measured with OpenCV, and lines of sight, checked by brute force."""

import cv2
import numpy as np
import pytest

from autocalib.config import parse_config
from autocalib.detection.boards import patterns
from autocalib.geometry import apply, invert, transform_from_vector
from autocalib.robot.shapes import Shape, read_shapes
from autocalib.robot.urdf import parse_urdf
from autocalib.simulation.occlusion import Occluders
from autocalib.simulation.rendering import Scenery, SimulatedCamera
from autocalib.simulation.world import TrueRobot

# A camera on a slide, and a blind that a second slide draws across its view.
STAGE = parse_urdf("""<robot name="stage"><link name="base"/><link name="carriage"/>
<material name="soot"><color rgba="0 0 0 1"/></material>
<link name="blind"><visual><geometry><box size="1 1 0.01"/></geometry>
<material name="soot"/></visual></link>
<joint name="slide" type="prismatic">
<parent link="base"/><child link="carriage"/><axis xyz="1 0 0"/></joint>
<joint name="draw" type="prismatic">
<parent link="base"/><child link="blind"/><origin xyz="0.5 0 0.3"/></joint>
</robot>""")
LENSES = {
    "division": {"f": 600, "kappa": 0.15},
    "plumb_bob": {"fx": 600, "fy": 610, "k1": -0.2, "k2": 0.05, "p1": 0.002},
    "equidistant": {"fx": 500, "fy": 500, "k1": 0.03},
}
MARKER = {"type": "marker", "radius": 0.03}
BOARD = {"type": "checkerboard", "corners": [5, 4], "square_size": 0.04}


class Studio:
    def __init__(self, target, model="division", noise=0.0, **pose):
        camera = {"frame": "carriage", "model": model, "size": [640, 480], "intrinsics": LENSES[model]}
        item = {**target, "frame": "base", "xyz": [0.02, 0.1, 0.6], "rpy": [3.5, 0.3, 0.4], **pose}
        config = parse_config({"version": 1, "cameras": {"eye": camera}, "targets": {"it": item}})
        self.world, self.target = TrueRobot.nominal(config, STAGE), config.targets["it"]
        self.camera = SimulatedCamera(
            self.world, "eye", Scenery(self.world, 0.1), noise, np.random.default_rng(0)
        )

    def image(self, slide=0.0, draw=5.0, **options):
        return self.camera.image(
            self.world, {"slide": np.zeros(3) + slide, "draw": np.full(3, draw)}, **options
        )

    def pixels(self, slide=0.0, points=None):
        lens = self.world.lens("eye")
        points = apply(self.target.T_frame_guess, patterns.points(self.target) if points is None else points)
        project = cv2.fisheye.projectPoints if lens.model == "equidistant" else cv2.projectPoints
        return project(points[None], np.zeros(3), np.array([-slide, 0, 0]), lens.K, lens.D)[0].reshape(-1, 2)


def corners_near(image, pixels):
    smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1.5)
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 200, 1e-5)
    return cv2.cornerSubPix(smooth, (pixels + 0.4).astype(np.float32), (6, 6), (-1, -1), criteria)


@pytest.mark.parametrize("model", LENSES)
@pytest.mark.parametrize("target", [MARKER, BOARD], ids=["marker", "board"])
def test_corners_are_where_opencv_projects_them(target, model):
    studio = Studio(target, model)
    slides = np.linspace(-0.1, 0.1, 7)
    misses = [corners_near(studio.image(s), studio.pixels(s)) - studio.pixels(s) for s in slides]
    assert np.sqrt(np.mean(np.square(misses))) < 0.02


def test_the_marker_has_its_colours_and_size_and_no_back():
    studio = Studio(MARKER)
    probes = 0.03 * np.array([[0.6, 0.6, 0], [-0.6, 0.6, 0], [0.8, 0.8, 0]])
    u, v = np.round(studio.pixels(points=probes)).astype(int).T
    image, bare = studio.image(), studio.image(targets=False)
    assert image[v, u].tolist() == [15, 240, bare[v[2], u[2]]]
    away = Studio(MARKER, rpy=[0.3, 0, 0])
    assert np.array_equal(away.image(), bare)


def test_a_tag_is_not_mirrored():
    studio = Studio({"type": "aruco", "dictionary": "4x4_50", "id": 7, "tag_size": 0.1})
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    if hasattr(cv2.aruco, "ArucoDetector"):
        corners, ids, _ = cv2.aruco.ArucoDetector(dictionary).detectMarkers(studio.image())
    else:
        corners, ids, _ = cv2.aruco.detectMarkers(studio.image(), dictionary)
    assert ids.ravel().tolist() == [7]
    assert corners[0].reshape(4, 2) == pytest.approx(studio.pixels(), abs=2)


def test_a_sphere_fills_just_the_rays_that_meet_it():
    studio = Studio({"type": "sphere", "radius": 0.05}, xyz=[0.15, 0.1, 0.5])
    rays = studio.world.lens("eye").unproject(
        np.dstack(np.meshgrid(np.arange(640.0), np.arange(480.0)))[::3, ::3]
    )
    miss = np.linalg.norm(np.cross(rays, [0.15, 0.1, 0.5]), axis=-1)
    image, bare = studio.image()[::3, ::3], studio.image(targets=False)[::3, ::3]
    covered = (image - bare.astype(float)) / (240.0 - bare) > 0.5
    assert covered[miss < 0.0498].all()
    assert not covered[miss > 0.0502].any()


def test_a_shape_hides_just_what_is_behind_it():
    studio = Studio(MARKER, xyz=[0, 0, 0.6], rpy=[np.pi, 0, 0])
    clear, half, hidden = (studio.image(draw=draw)[220:260, 300:340] for draw in (1.0, 0.0, -0.1))
    assert np.array_equal(half[:, :16], clear[:, :16])
    assert half[:, 23:].max() == hidden.max() == 15 < clear[:, 23:].max()


def test_each_row_shows_its_own_moment():
    studio = Studio(BOARD)
    image = studio.image(np.array([-0.004, 0, 0.004]))
    moments = (studio.pixels()[:, 1] - 239.5) / 240
    expected = np.array([studio.pixels(0.004 * moment)[k] for k, moment in enumerate(moments)])
    assert np.abs(expected - studio.pixels()).max() > 1
    assert corners_near(image, expected) == pytest.approx(expected, abs=0.06)


def test_noise_is_new_in_every_frame():
    studio = Studio(MARKER, noise=2.0)
    assert np.std(studio.image().astype(float) - studio.image()) == pytest.approx(2 * np.sqrt(2), rel=0.05)


@pytest.mark.parametrize("kind", ["box", "cylinder", "sphere"])
def test_lines_of_sight_agree_with_walking_along_them(kind):
    rng = np.random.default_rng(1)
    half = np.array({"box": [0.3, 0.2, 0.4], "cylinder": [0.2, 0.2, 0.4], "sphere": [0.3] * 3}[kind])
    T_link_shape, T_root_link = transform_from_vector(rng.normal(0, [0.05] * 3 + [1] * 3, (2, 6)))
    eyes, points = rng.uniform(-0.8, 0.8, (2, 600, 3))
    hidden = Occluders([Shape("a", kind, T_link_shape, half, np.ones(3))]).hide(
        {"a": T_root_link}, eyes, points
    )
    walk = apply(invert(T_root_link @ T_link_shape), np.linspace(eyes, points, 300)) / half
    size = {
        "box": np.abs(walk).max(axis=-1),
        "cylinder": np.maximum(np.hypot(walk[..., 0], walk[..., 1]), np.abs(walk[..., 2])),
        "sphere": np.linalg.norm(walk, axis=-1),
    }[kind]
    clear_cut = (np.abs(size.min(axis=0) - 1) > 0.07) & (size[0] > 1.07)
    assert hidden[clear_cut].sum() > 30
    assert np.array_equal(hidden[clear_cut], size.min(axis=0)[clear_cut] < 1)


def test_collision_shapes_stand_in_for_meshes():
    robot = parse_urdf("""<robot name="r"><link name="a">
    <visual><geometry><mesh filename="a.stl"/></geometry></visual>
    <collision><geometry><cylinder radius="0.1" length="0.6"/></geometry></collision></link></robot>""")
    assert [(shape.kind, shape.half.tolist()) for shape in read_shapes(robot)] == [
        ("cylinder", [0.1, 0.1, 0.3])
    ]


def test_points_are_not_pushed_outwards():
    studio = Studio(MARKER, xyz=[0, 0, 0.6], rpy=[np.pi, 0, 0.4])
    slides = np.linspace(-0.27, -0.2, 40)
    misses = [corners_near(studio.image(s), studio.pixels(s)) - studio.pixels(s) for s in slides]
    assert np.abs(np.mean(misses, axis=0)).max() < 0.002
