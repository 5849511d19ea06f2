import cv2
import numpy as np
import pytest
from target_views import VIEW, facing, picture, project, skip_unless_supported, target

from autocalib.detection.boards import aruco, patterns
from autocalib.detection.detector import Detector
from autocalib.detection.prediction import Expectation
from autocalib.detection.search import Search
from autocalib.errors import InputError
from autocalib.geometry import transform_from_origin
from autocalib.recording.images import read_image

KINDS = ["checkerboard", "charuco", "aprilgrid", "circles", "aruco", "apriltag"]


def boards(image, wanted, count=1):
    return Search(image, VIEW).boards(wanted, count)


def rms(found, pose):
    return np.sqrt(np.mean(np.sum((found.pixels - project(pose, found.points)) ** 2, axis=1)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spin", [0.2, 1.9, 3.3])
def test_every_point_is_found_and_named(kind, spin):
    wanted, pose = target(kind), facing(spin=spin)
    (found,) = boards(picture((wanted, pose)), wanted)
    assert sorted(map(tuple, found.points)) == sorted(map(tuple, patterns.points(wanted)[:, :2]))
    assert rms(found, pose) < 0.1
    assert 0.2 < rms(found, pose) / np.sqrt(2 * np.mean(found.sigma**2)) < 3


@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_image_shows_nothing(kind):
    for image in (picture(), np.zeros((3, 5), np.uint8)):
        assert boards(image, target(kind)) == []
    assert Search(picture(), VIEW).explain(target(kind)) is None


@pytest.mark.parametrize("kind", ["charuco", "aprilgrid"])
def test_a_board_may_be_partly_hidden(kind):
    wanted, pose = target(kind), facing()
    image = picture((wanted, pose))
    image[:, 350:] = 90
    (found,) = boards(image, wanted)
    assert 0.3 < found.quality < 0.7
    assert rms(found, pose) < 0.15


@pytest.mark.parametrize("legacy", [False, True])
def test_charuco_is_laid_out_as_opencv_does(legacy):
    skip_unless_supported("charuco")
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    if hasattr(cv2.aruco, "CharucoDetector"):
        theirs = cv2.aruco.CharucoBoard((7, 4), 0.04, 0.03, dictionary)
        theirs.setLegacyPattern(legacy)
        texture = theirs.generateImage((7 * 96, 4 * 96))
    elif legacy:
        pytest.skip("this OpenCV cannot draw the legacy layout")
    else:
        texture = cv2.aruco.CharucoBoard_create(7, 4, 0.04, 0.03, dictionary).draw((7 * 96, 4 * 96))
    image = picture(((np.pad(texture, 40, constant_values=255), 96 / 0.04), facing()))
    (found,) = boards(image, target("charuco", tag_size=0.03, legacy=legacy))
    assert len(found.pixels) == 18
    assert rms(found, facing()) < 0.1
    other = target("charuco", tag_size=0.03, legacy=not legacy)
    assert boards(image, other) == []
    assert f"'legacy: {str(legacy).lower()}'" in Search(image, VIEW).explain(other)


def test_an_aprilgrid_starts_at_the_bottom_left_with_upright_tags():
    first_codes = [0xD5D628584, 0xD97F18B49, 0xDD280910E]  # of 36h11; the top left cell is the highest bit
    texture = patterns.draw(target("aprilgrid", tags=(2, 2), tag_size=0.1), 100)
    assert texture.shape == (34, 34)
    for code, (row, column) in zip(first_codes, [(20, 7), (20, 20), (7, 7)], strict=True):
        cells = texture[row : row + 7, column : column + 7].astype(int)
        white = [code >> bit & 1 for bit in range(35, -1, -1)]
        expected = cv2.blur(np.pad(255.0 * np.reshape(white, (6, 6)), (0, 1)), (2, 2), borderType=0)
        assert np.abs(cells - expected).max() <= 1


@pytest.mark.parametrize(
    ("kind", "mistake", "cure"),
    [
        ("checkerboard", {"corners": (8, 5)}, "corners: [7, 4]"),
        ("checkerboard", {"corners": (6, 3)}, "corners: [7, 4]"),
        ("checkerboard", {"corners": (4, 6)}, "corners: [4, 7]"),
        ("charuco", {"squares": (4, 7)}, "squares: [7, 4]"),
        ("charuco", {"squares": (6, 3)}, "squares: [7, 4]"),
        ("charuco", {"dictionary": "6x6_50"}, "dictionary: 4x4_1000"),
        ("aprilgrid", {"tags": (3, 4)}, "tags: [4, 3]"),
        ("aprilgrid", {"id": 100}, "ids 0, 1, 2"),
        ("circles", {"circles": (7, 4)}, "circles: [4, 7]"),
        ("circles", {"asymmetric": False}, "asymmetric: true"),
        ("aruco", {"id": 8}, "ids 7"),
        ("apriltag", {"dictionary": "25h9"}, "dictionary: 36h11"),
    ],
)
def test_a_wrong_description_finds_nothing_and_says_what_was_seen(kind, mistake, cure):
    search = Search(picture((target(kind), facing())), VIEW)
    assert search.boards(target(kind, **mistake)) == []
    assert cure in search.explain(target(kind, **mistake))


def test_an_opencv_without_aruco_is_named(monkeypatch):
    monkeypatch.setattr(aruco, "_aruco", None)
    aruco._dictionary.cache_clear()
    with pytest.raises(InputError, match="no aruco module"):
        aruco.find_tags(picture(), "36h11")


def test_tag_spacing_moves_the_tags():
    wide = target("aprilgrid", tag_spacing=0.5)
    (found,) = boards(picture((wide, facing())), wide)
    assert np.ptp(found.points[:, 0]) == pytest.approx(4 * 0.05 + 3 * 0.025)
    assert rms(found, facing()) < 0.1


@pytest.mark.parametrize("corners", [(6, 4), (5, 3), (4, 4), (5, 5)])
def test_the_prediction_tells_a_symmetric_board_which_way_it_lies(corners):
    wanted = target("checkerboard", corners=corners)
    detector = Detector({"board": wanted})
    error = transform_from_origin((0.03, 0, 0), (0.1, 0.1, 0.3))
    for spin in (3.0, 0.2, 4.5, 1.7):
        pose = facing(spin=spin)
        search = Search(picture((wanted, pose)), VIEW)
        (found,) = detector.detect("camera", search, {"board": Expectation(pose @ error)})
        assert rms(found, pose) < 0.1


def test_a_guess_that_is_a_quarter_turn_off_still_gives_one_labelling():
    wanted = target("checkerboard", corners=(6, 4))
    detector, flipped = Detector({"board": wanted}), set()
    for spin, wobble in ((0.1, 0.1), (3.0, -0.1), (4.0, 0.1), (1.0, -0.1)):
        search = Search(picture((wanted, facing(spin=spin))), VIEW)
        expected = Expectation(facing(spin=spin + np.pi / 2 + wobble))
        (found,) = detector.detect("camera", search, {"board": expected})
        flipped.add(rms(found, facing(spin=spin)) > 1)
    assert len(flipped) == 1


def test_two_cameras_label_a_free_symmetric_board_alike():
    wanted = target("checkerboard", corners=(6, 4))
    detector = Detector({"board": wanted})
    T_upturned_upright = transform_from_origin((0, 0, 0), (0, 0, np.pi))
    for spin in (1.5, 1.65, 5.0):
        flipped = set()
        for camera, T_camera_rig in (("upright", np.eye(4)), ("upturned", T_upturned_upright)):
            pose = T_camera_rig @ facing(spin=spin)
            expected = {"board": Expectation(T_camera_rig, is_placed=False)}
            (found,) = detector.detect(camera, Search(picture((wanted, pose)), VIEW), expected)
            flipped.add(rms(found, pose) > 1)
        assert len(flipped) == 1


@pytest.mark.parametrize("kind", ["checkerboard", "apriltag"])
def test_identical_targets_are_told_apart_by_their_predictions(kind):
    wanted = target(kind)
    poses = {"left": facing((-0.2, 0, 0.85)), "right": facing((0.2, 0.03, 0.85), spin=1.0)}
    search = Search(picture(*((wanted, pose) for pose in poses.values())), VIEW)
    turned = transform_from_origin((0, 0, 0), (0, 0.1, 0))
    detector = Detector(dict.fromkeys(poses, wanted))
    found = detector.detect("camera", search, {name: Expectation(turned @ T) for name, T in poses.items()})
    assert {one.target for one in found} == poses.keys()
    assert max(rms(one, poses[one.target]) for one in found) < 0.15
    assert detector.detect("camera", search, {}) == []
    assert detector.unnamed == poses.keys()


def test_several_kinds_are_found_at_once():
    places = {
        "checkerboard": (-0.2, -0.1),
        "aruco": (0.2, -0.15),
        "apriltag": (0.2, 0.15),
        "marker": (-0.1, 0.2),
    }
    poses = {kind: facing((*place, 0.8)) for kind, place in places.items()}
    image = picture(*((target(kind), pose) for kind, pose in poses.items()))
    found = Detector({kind: target(kind) for kind in poses}).detect("camera", Search(image, VIEW), {})
    assert {one.target for one in found} == poses.keys()
    assert max(rms(one, poses[one.target]) for one in found) < 0.15


def test_corners_of_real_photographs_calibrate_better_than_corner_sub_pix(shared):
    wanted = target("checkerboard", corners=(9, 6))
    points, ours, theirs = [], [], []
    for path in sorted((shared / "data/opencv-stereo").glob("left*.jpg")):
        image = read_image(path)
        (found,) = boards(image, wanted)
        assert len(found.pixels) == 54
        points.append(np.float32(np.column_stack([found.points, np.zeros(54)])))
        ours.append(np.float32(found.pixels[:, None]))
        theirs.append(cv2.cornerSubPix(image, ours[-1].copy(), (5, 5), (-1, -1), (3, 40, 1e-3)))
    errors = [cv2.calibrateCamera(points, pixels, (640, 480), None, None)[0] for pixels in (ours, theirs)]
    assert errors[0] < min(errors[1], 0.19)
