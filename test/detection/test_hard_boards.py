"""Boards that are cut off, inverted, distorted or unknown."""

import cv2
import numpy as np
import pytest
from target_views import (
    INTRINSICS,
    SIZE,
    VIEW,
    facing,
    fisheye_picture,
    fisheye_project,
    picture,
    project,
    target,
)

from autocalib.detection import search
from autocalib.detection.boards import aruco, patterns
from autocalib.detection.boards.recognition import recognise
from autocalib.detection.boards.tag_lattice import may_show_aprilgrid
from autocalib.detection.detector import Detector
from autocalib.detection.search import Search
from autocalib.detection.second_look import SecondLook
from autocalib.detection.view import View
from autocalib.lenses import Lens
from autocalib.recording.images import read_image


def boards(image, wanted):
    return Search(image, VIEW).boards(wanted)


def errors(found, pose):
    return np.linalg.norm(found.pixels - project(pose, found.points), axis=1)


@pytest.mark.parametrize("kind", ["checkerboard", "charuco", "aprilgrid", "circles", "aruco"])
def test_a_print_may_be_white_on_black(kind):
    wanted = target(kind, corners=(7, 5)) if kind == "checkerboard" else target(kind)
    (found,) = boards(255 - picture((wanted, facing())), wanted)
    assert found.quality == 1
    assert errors(found, facing()).max() < 0.25


def test_an_aprilgrid_may_have_thin_borders(monkeypatch):
    wanted = target("aprilgrid")
    with monkeypatch.context() as patch:
        patch.setattr(patterns, "tag_cells", lambda family, tag, _border: aruco.tag_cells(family, tag, 1))
        image = picture((wanted, facing()))
    (found,) = boards(image, wanted)
    assert found.quality == 1
    assert errors(found, facing()).max() < 0.25


def test_a_part_of_a_checkerboard_is_labelled_right_or_marked():
    wanted, rng, outcomes = target("checkerboard", corners=(9, 6)), np.random.default_rng(0), []
    for _ in range(24):
        heading = rng.uniform(0, 2 * np.pi)
        pose = facing((0.2 * np.cos(heading), 0.14 * np.sin(heading), 0.4), rng.uniform(0, 7))
        (found,) = boards(picture((wanted, pose)), wanted)
        assert found.quality < 1
        outcomes.append(found.is_anchored)
        if found.is_anchored:
            assert errors(found, pose).max() < 0.5
        plane = cv2.findHomography(found.points, found.pixels)[0]
        assert np.abs(cv2.perspectiveTransform(found.points[None], plane) - found.pixels).max() < 0.5
    assert sum(outcomes) > 12


def test_an_unknown_part_counts_only_where_the_origin_does_not():
    wanted = target("checkerboard", corners=(15, 12))
    search = Search(picture((wanted, facing((0, 0, 0.22)))), VIEW)
    assert Detector({"board": wanted}).detect("camera", search, {}) == []
    (found,) = Detector({"board": wanted}, ["board"]).detect("camera", search, {})
    assert len(found.pixels) > 30


@pytest.mark.parametrize("kind", ["checkerboard", "circles"])
def test_a_board_close_to_a_fisheye(kind):
    wanted, pose = target(kind), facing((0.01, 0, 0.075), 0.2)
    (found,) = boards(fisheye_picture(wanted, pose), wanted)
    truth = fisheye_project(pose, found.points)
    assert found.quality == 1
    assert np.sqrt(np.mean((found.pixels - truth) ** 2)) < (0.05 if kind == "checkerboard" else 0.5)


def test_the_bias_of_an_ellipses_middle_is_removed():
    wanted = target("circles", circles=(5, 4), spacing=0.04, circle_size=0.032, asymmetric=False)
    pose = facing((0, 0, 0.3), tilt=(0.7, 0.2))
    (found,) = boards(picture((wanted, pose)), wanted)
    outlines = [project(pose, polygon).astype("f4") for polygon in patterns.black_polygons(wanted)]
    middles = np.array([cv2.fitEllipse(outline)[0] for outline in outlines])
    assert np.linalg.norm(middles - project(pose, patterns.points(wanted)), axis=1).mean() > 0.7
    assert errors(found, pose).mean() < 0.06


def test_an_asymmetric_grid_is_laid_out_as_opencv_does():
    wanted = target("circles")
    is_found, centres = cv2.findCirclesGrid(
        picture((wanted, facing())), (4, 7), flags=cv2.CALIB_CB_ASYMMETRIC_GRID
    )
    assert is_found
    assert np.abs(centres.reshape(-1, 2) - project(facing(), patterns.points(wanted))).max() < 0.5


def test_the_board_is_preferred_to_its_picture_on_a_screen():
    wanted, near = target("checkerboard"), facing((0.08, 0, 0.5))
    (found,) = boards(picture((wanted, facing((-0.55, 0, 1.4))), (wanted, near)), wanted)
    assert errors(found, near).max() < 0.3


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("checkerboard", {}),
        ("charuco", {}),
        ("charuco", {"legacy": True}),
        ("charuco", {"squares": (5, 5), "dictionary": "6x6_50"}),
        ("aprilgrid", {}),
        ("circles", {}),
        ("circles", {"circles": (6, 5), "asymmetric": False}),
    ],
)
def test_a_board_is_recognised(kind, keys):
    wanted = target(kind, **keys)
    seen = recognise(picture((wanted, facing(spin=0.3))))
    unit = wanted.square_size or wanted.tag_size or wanted.spacing
    stated = wanted.model_dump(mode="json") | {"dictionary": wanted.family}
    for key in ("type", *wanted.kind.needs, *keys):
        is_length = key in ("square_size", "tag_size", "spacing")
        assert seen.get(key, False) == (
            pytest.approx(stated[key] / unit, abs=0.04) if is_length else stated[key]
        )


def test_another_kind_of_board_is_named():
    search = Search(picture((target("circles"), facing())), VIEW)
    assert "type: circles, circles: [4, 7], asymmetric: true" in search.explain(target("checkerboard"))


def test_real_circle_grids_calibrate_better_than_opencvs(shared):
    wanted = target("circles", circles=(6, 6), spacing=0.034, asymmetric=False)
    found = [boards(read_image(path), wanted)[0] for path in (shared / "data/visp-circle-grid").glob("*.jpg")]
    points = [np.float32(np.column_stack([own.points, 0 * own.sigma])) for own in found]
    assert [own.quality for own in found] == [1] * 5
    assert (
        cv2.calibrateCamera(points, [np.float32(own.pixels) for own in found], (320, 240), None, None)[0]
        < 0.277
    )


def test_no_tags_are_read_where_no_aprilgrid_can_be(monkeypatch):
    wanted = target("aprilgrid")
    for distance in (0.2, 0.5, 1.2):
        assert may_show_aprilgrid(picture((wanted, facing((0, 0, distance), 1.0))), wanted)
    monkeypatch.setattr(search, "read_tags", None)
    for other in ("checkerboard", "circles"):
        assert boards(picture((target(other), facing())), wanted) == []


def test_a_second_look_needs_a_lens_that_bends_lines_and_a_whole_checkerboard():
    assert not SecondLook(VIEW, SIZE)
    look = SecondLook(View(Lens.from_terms("equidistant", SIZE, INTRINSICS | {"fx": 200, "fy": 200})), SIZE)
    wanted, pose = target("checkerboard"), facing((0.12, 0.03, 0.15), 0.3, (0, 0.5))
    (found,) = look.boards(fisheye_picture(wanted, pose), wanted)
    assert np.abs(found.pixels - fisheye_project(pose, found.points)).max() < 0.15
    cut_off = fisheye_picture(wanted, facing((0, 0.25, 0.07), np.pi / 2, (-1.2, 0)))
    assert 0.3 < boards(cut_off, wanted)[0].quality < 1
    assert look.boards(cut_off, wanted) == []


@pytest.mark.parametrize("spin", [0.3, 1.3, 2.3])
def test_a_fisheyes_aprilgrid_is_not_completed_with_other_junctions(spin):
    wanted, pose = target("aprilgrid"), facing((0.16, 0.02, 0.13), spin, (0.2, 0.5))
    (found,) = boards(fisheye_picture(wanted, pose), wanted)
    assert np.abs(found.pixels - fisheye_project(pose, found.points)).max() < 1
