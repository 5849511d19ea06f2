"""`init` on the topics of a stock UR and a stock RealSense."""

from types import SimpleNamespace as Message

import numpy as np
import pytest
from planning_rigs import UR_LIKE, six_axis_arm

from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.files.yaml_io import parse_yaml
from autocalib.model.rig import build_rig
from autocalib.model.unplaced import unplaced
from autocalib.robot.kinematics import gravity_efforts
from autocalib.robot.urdf import parse_urdf
from autocalib.scaffold.drafting import draft_config
from autocalib.scaffold.outline import Outline
from autocalib.scaffold.survey import COMPRESSED, IMAGE, survey_messages

MASS = '<inertial><origin xyz="-0.2 0 0"/><mass value="5"/></inertial>'
URDF = six_axis_arm().replace('<link name="forearm">', f'<link name="forearm">{MASS}')
REST = dict(zip(UR_LIKE, [0, -1.57, 1.57, -1.57, -1.57, 0], strict=True))
BOARD = "base charuco squares=7,5 square_size=0.04 tag_size=0.03 dictionary=4x4_50"


def header(frame):
    return Message(frame_id=frame)


def image(frame, encoding):
    return IMAGE, [Message(header=header(frame), encoding=encoding, width=640, height=480, data=b"1")]


def imu(frame, force):
    return "sensor_msgs/msg/Imu", [
        Message(header=header(frame), linear_acceleration=Message(x=0, y=force, z=0))
    ]


def drafted(tmp_path, more=(), prefix="", camera_link="flange", newton_metres_a_unit=1.0):
    loads = gravity_efforts(parse_urdf(URDF), REST)
    efforts = [float(loads[name]) / newton_metres_a_unit for name in REST]
    samples = {
        "/robot_description": ("std_msgs/msg/String", [Message(data=URDF)]),
        "/joint_states": (
            "sensor_msgs/msg/JointState",
            [Message(name=list(REST), position=list(REST.values()), effort=efforts)],
        ),
        "/camera/color/image_raw": image(f"{prefix}camera_color_optical_frame", "rgb8"),
        "/camera/depth/image_rect_raw": image(f"{prefix}camera_depth_optical_frame", "16UC1"),
        "/camera/depth/image_rect_raw/compressed": (
            COMPRESSED,
            [
                Message(
                    header=header("camera_depth_optical_frame"),
                    format="16UC1; jpeg compressed mono8",
                    data=b"",
                )
            ],
        ),
        **dict(more),
    }
    survey = survey_messages(samples, "the robot")
    edges = {f"camera_{stream}_optical_frame": "camera_link" for stream in ("color", "depth", "imu")} | {
        "flange": "wrist_b"
    }
    survey.static_transforms = {
        prefix + child: (prefix + parent, np.eye(4)) for child, parent in edges.items()
    }
    outline = Outline(survey, lambda *_: None, camera_link=camera_link)
    path = tmp_path / "config.yaml"
    return parse_config(parse_yaml(draft_config(outline, path, targets=[BOARD]), path), path), outline


@pytest.mark.parametrize("prefix", ["", "left/", "left_"])
def test_a_camera_that_tf_does_not_join_is_carried_by_the_given_link_with_no_pose(tmp_path, prefix):
    config, outline = drafted(tmp_path, prefix=prefix)
    (camera,) = config.cameras.values()
    assert (camera.topic, camera.carried_by, config.frame_prefix) == (
        "camera/color/image_raw",
        "flange",
        prefix,
    )
    assert {settings.estimate for settings in config.joints.values()} == {("auto",)}
    rig = build_rig(config, outline.survey.robot, {}, outline.survey.static_transforms)
    assert unplaced(rig.config) == ["camera_color", "charuco"]
    assert rig.config.cameras["camera_color"].driver.mount == f"{prefix}camera_link"


def test_the_cameras_link_is_checked_or_else_marked_as_a_guess(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'flange'"):
        drafted(tmp_path, camera_link="flang")
    assert ("cameras", "camera_color", "carried_by") in drafted(tmp_path, camera_link="")[1].doubts


def test_a_d435i_has_one_imu_or_is_told_to_unite_its_halves(tmp_path):
    halves = {
        "/camera/gyro/sample": imu("camera_gyro_optical_frame", 0),
        "/camera/accel/sample": imu("camera_accel_optical_frame", -9.8),
    }
    config, outline = drafted(tmp_path, halves | {"/camera/imu": imu("camera_imu_optical_frame", -9.8)})
    assert ([own.topic for own in config.imus.values()], outline.survey.left_out) == (["camera/imu"], {})
    config, outline = drafted(tmp_path, halves)
    assert not config.imus
    assert "unite_imu_method" in outline.survey.left_out["/camera/gyro/sample"]


def test_16uc1_is_a_camera_if_it_is_infrared_and_is_named_if_that_is_unclear(tmp_path):
    more = {"/tof/ir/image_raw": image("tof_depth_frame", "16UC1"), "/odd/image": image("odd", "16UC1")}
    config, outline = drafted(tmp_path, more)
    assert [own.topic for own in config.cameras.values()] == ["camera/color/image_raw", "tof/ir/image_raw"]
    assert list(outline.survey.left_out) == ["/odd/image"]


@pytest.mark.parametrize(("unit", "expected"), [(1.0, (1.0, None)), (11.0, (11.0, "model"))])
def test_efforts_in_amperes_get_their_scale(tmp_path, unit, expected):
    settings = drafted(tmp_path, newton_metres_a_unit=unit)[0].joint_settings("elbow")
    assert (settings.effort_scale, settings.torque) == expected
