"""`autocalib init FOLDER`."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from target_views import facing, picture, target

import autocalib
from autocalib.cli.main import main
from autocalib.errors import InputError
from autocalib.geometry import invert, transform_from_origin
from autocalib.scaffold.photographs import cameras_in, write_config

T_FLANGE_HELD = transform_from_origin([0.05, 0.02, 0.1], [0.3, -0.2, 1.0])
T_BASE_STANDING = transform_from_origin([0.6, 0.1, 0.2], [2.0, 0.1, -0.5])


def photograph(folder, count=7):
    rng = np.random.default_rng(1)
    poses = [
        facing((*rng.uniform(-0.08, 0.08, 2), 0.45), rng.uniform(-1, 1), rng.uniform(-0.5, 0.5, 2))
        for _ in range(count)
    ]
    for number, pose in enumerate(poses):
        cv2.imwrite(str(folder / f"view_{number}.png"), picture((target("checkerboard"), pose)))
    return poses


@pytest.mark.parametrize(
    ("patterns", "cameras"),
    [
        (["left{}.jpg", "right{}.jpg"], {"left": "left*.jpg", "right": "right*.jpg"}),
        (["cam0/{}.png", "cam1/{}.png"], {"cam0": "cam0/*.png", "cam1": "cam1/*.png"}),
        (["shot_{}_cam0.png", "shot_{}_cam1.png"], {"cam0": "shot_*_cam0.png", "cam1": "shot_*_cam1.png"}),
        (["IMG_1{}.jpg", "DSC_2{}.jpg"], {"camera": None}),
        (["images/{}.png"], {"camera": None}),
    ],
)
def test_cameras_are_told_by_their_files(tmp_path, patterns, cameras):
    for path in (tmp_path / pattern.format(number) for pattern in patterns for number in range(5)):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    assert {name: keys.get("images") for name, keys in cameras_in(tmp_path).items()} == cameras


@pytest.mark.parametrize(
    "size", [["--square-size", "0.03"], ["--target", "free checkerboard square_size=0.03"]]
)
def test_a_folder_gives_a_lens_with_no_config_written_by_hand(tmp_path, size):
    photograph(tmp_path)
    assert main(["init", str(tmp_path), "-o", str(tmp_path / "config.yaml"), *size]) == 0
    result = autocalib.solve(tmp_path / "config.yaml", tmp_path)
    assert result.config.targets["board"].square_size == 0.03
    assert result.lenses["camera"].K[0, 0] == pytest.approx(600, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "is_on_arm", "table"), [("30", True, "robot.csv"), ("3,0 cm", False, "poses.csv")]
)
def test_a_pose_table_is_found_and_its_arrangement(tmp_path, answer, is_on_arm, table):
    rows = ["image;x;y;z;roll;pitch;yaw"]
    for number, T_camera_board in enumerate(photograph(tmp_path)):
        T_standing_held = invert(T_camera_board) if is_on_arm else T_camera_board
        T = T_BASE_STANDING @ T_standing_held @ invert(T_FLANGE_HELD)
        rows.append(
            ";".join(
                map(str, [f"view_{number}.png", *T[:3, 3], *Rotation.from_matrix(T[:3, :3]).as_euler("xyz")])
            )
        )
    (tmp_path / table).write_text("\n".join(rows))
    write_config(tmp_path, tmp_path / "config.yaml", lambda *_: answer)
    result = autocalib.solve(tmp_path / "config.yaml", tmp_path)
    held = result.rig.mounts["camera" if is_on_arm else "board"].pose(result.values)
    np.testing.assert_allclose(held, T_FLANGE_HELD, atol=3e-3)


def test_without_an_answer_the_size_is_marked(tmp_path):
    photograph(tmp_path, 1)
    assert any("CHECK" in line for line in write_config(tmp_path, tmp_path / "config.yaml", lambda *_: None))


def test_a_folder_without_a_board_is_refused(tmp_path):
    cv2.imwrite(str(tmp_path / "1.png"), picture())
    with pytest.raises(InputError, match="no board was recognised"):
        write_config(tmp_path, tmp_path / "config.yaml", lambda *_: None)
