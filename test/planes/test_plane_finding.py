"""Finding planes in the clouds of a bag."""

import numpy as np
import pytest

import autocalib
from autocalib.detection.planes.own_links import OwnLinks
from autocalib.detection.planes.segments import large_planes
from autocalib.errors import InputError
from autocalib.geometry import apply, invert, transform_from_origin
from autocalib.model.rig import build_rig
from autocalib.pipeline.detecting import load_recording
from autocalib.recording.model import Stream
from autocalib.robot.urdf import parse_urdf
from benchmarks import planes_real
from benchmarks.plane_bags import depth_bag, laser_scan, lidar_bag, pixel_rays, ranges_in_room, write_bag
from benchmarks.plane_scenes import cast, hand_sensor, lidar_and_camera, lidar_rays, true_poses

NO_GUESS = {"xyz": None, "rpy": None}
DEPTH = {"sensor": {"topic": "/depth/image_raw"}}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    scene = hand_sensor(1, postures=10)
    return scene, depth_bag(tmp_path_factory.mktemp("room") / "bag", scene, 0, rests=False)


def test_a_floor_and_a_wall_without_guesses_are_told_from_clutter(room):
    scene, bag = room
    result = autocalib.solve(scene.config(trackers=DEPTH, targets={"floor": NO_GUESS, "wall": NO_GUESS}), bag)
    assert result.verdict == "pass"
    assert np.less(scene.errors(result), (1.0, 0.1)).all()
    for name in ("floor", "wall"):
        T_true_found = invert(scene.world.mount(name)[1]) @ result.rig.mounts[name].pose(result.values)
        np.testing.assert_allclose(T_true_found[2], [0, 0, 1, 0], atol=2e-3)
    assert max(rows.outliers.mean() for rows in result.assessment.residuals) < 0.01


def test_a_planes_size_cuts_its_points(room):
    scene, bag = room
    config = scene.config(trackers=DEPTH, targets={"wall": None, "floor": {"size": [3.0, 0.8]}})
    points = load_recording(config, None, bag).streams[Stream("points", "sensor", "floor")]
    q = np.column_stack([own.values for own in scene.recording.positions.values()])
    T_root_sensor = true_poses(scene.world, q, ["sensor"])["sensor"][((points.t - 100) // 2).astype(int)]
    assert 0.35 < np.abs(apply(T_root_sensor, points.values)[:, 1]).max() < 0.45


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trackers": {"sensor": {"topic": "/cloud"}}}, "/depth/image_raw"),
        ({"trackers": {"sensor": {**DEPTH["sensor"], "info_topic": "/none"}}}, "info_topic"),
        ({"trackers": DEPTH, "targets": {"wall": None, "floor": {"xyz": [0, 0, 3]}}}, "none of the planes"),
        ({"trackers": DEPTH, "targets": None}, "type: plane"),
    ],
)
def test_what_stops_the_search_is_named(room, changes, words):
    scene, bag = room
    with pytest.raises(InputError, match=words):
        autocalib.solve(scene.config(**changes), bag)


def test_a_scanner_is_placed_by_lines(tmp_path):
    scene = hand_sensor(2, scanner=True, postures=14)
    scans = map(laser_scan, ranges_in_room(scene, lidar_rays(1, 1.0), 0.005, np.random.default_rng(0)))
    bag = write_bag(tmp_path / "bag", scene.recording, {"/scan": list(scans)})
    result = autocalib.solve(scene.config(trackers={"sensor": {"topic": "scan"}}), bag)
    assert np.less(scene.errors(result), (2.0, 0.1)).all()


def test_a_board_is_found_among_screens_without_a_guess_of_the_lidar(tmp_path):
    scene = lidar_and_camera(1, views=8, whole_clouds=True)
    config = scene.config(
        trackers={"sensor": {"topic": "points", "rpy": [1, 2, 1]}}, targets={"face": {"size": None}}
    )
    result = autocalib.solve(config, lidar_bag(tmp_path / "bag", scene, rests=False))
    assert "'face' in 8." in " ".join(result.notes)
    assert np.less(scene.errors(result), (10.0, 0.3)).all()


def test_where_two_planes_meet_neither_gets_the_others_points():
    floor, wall = (
        transform_from_origin((0, 0.3, 0), (np.pi / 2, 0, 0)),
        transform_from_origin((0, 0, 1.2), (0, 0, 0)),
    )
    rays = pixel_rays()[::3]
    depths, _ = cast(rays, [(floor, None), (wall, None)])
    points = rays * (depths + np.random.default_rng(0).normal(0, 0.005, len(rays)))[:, None]
    on_wall, on_floor = sorted(large_planes(points), key=lambda segment: -len(segment.points))
    assert (
        np.abs(on_wall.points[:, 1] / on_wall.points[:, 2]).max(initial=0, where=on_wall.points[:, 1] > 0)
        < 0.25
    )
    assert (on_floor.points[:, 1] / on_floor.points[:, 2]).min() > 0.25


@pytest.mark.parametrize(
    ("geometry", "height", "is_left_out"),
    [
        ('<box size="1 1 0.2"/>', 0.1, True),
        ('<box size="1 1 0.2"/>', -0.4, False),
        ('<mesh filename="gone.stl"/>', 0, True),
    ],
    ids=["the robot's base", "a table that is the plane", "a mesh that is absent"],
)
def test_own_links(geometry, height, is_left_out):
    scene = hand_sensor(0, postures=1)
    shape = f'<collision><origin xyz="0 0 {height}"/><geometry>{geometry}</geometry></collision>'
    robot = parse_urdf(scene.world.robot.urdf.replace('<link name="l0"/>', f'<link name="l0">{shape}</link>'))
    own_links = OwnLinks(build_rig(scene.config(), robot))
    on_it, away = [0.05, 0, height + 0.1], [2, 0, -0.3]
    kept = own_links.without(np.array([on_it, away]), {"l0": np.eye(4)})
    assert kept.tolist() == ([away] if is_left_out else [on_it, away])
    assert bool(own_links.notes) == ("mesh" in geometry)


@pytest.mark.slow
def test_a_real_lidar_agrees_with_its_published_calibration():
    if not planes_real.FOLDER.exists():
        pytest.skip(f"no data at {planes_real.FOLDER}")
    result = autocalib.solve(planes_real.config(), planes_real.recording(every=2))
    published = planes_real.published()
    assert result.verdict == "pass"
    assert np.all(
        np.abs(planes_real.camera_in_lidar(result) - published.mean(axis=0)) < 2 * published.std(axis=0)
    )
