import io
import threading

import bag_making as m
import numpy as np
import pytest
from numpy.testing import assert_allclose

from autocalib.cli.main import main
from autocalib.config import load_config
from autocalib.geometry import rotation_from_rpy
from autocalib.model.layout import settings_by_joint
from autocalib.model.rig import build_rig
from autocalib.pipeline.reading import read_recording
from autocalib.robot.description import load_robot, robot_for
from autocalib.scaffold.drafting import draft_config
from autocalib.scaffold.outline import Outline
from autocalib.scaffold.survey import survey_links
from autocalib.scaffold.targets import parse_target
from autocalib.share import share_path

XACRO = share_path("urdf", "humanoid.urdf.xacro")
ROBOT = load_robot(XACRO)
JOINTS = list(ROBOT.actuated)
HEAD = ["head_pan", "head_tilt"]
LEFT_ARM = [name for name in JOINTS if name.startswith("left_arm")]
DESCRIPTION = m.make("std_msgs/String", data=ROBOT.urdf)
MARKER = "left_wrist marker xyz=0.04,0,-0.045 facing=+x"


def init(folder, *arguments):
    assert main(["init", *map(str, arguments), "-o", str(folder / "config.yaml")]) == 0
    return load_config(folder / "config.yaml")


def bag_of(folder, messages):
    return m.write_bag(folder / "bag", [(topic, 0, message) for topic, message in messages])


def test_a_urdf_gives_the_shipped_configs_layout_and_marks_its_guesses(tmp_path, capsys):
    config, shipped = init(tmp_path, XACRO), load_config(share_path("config", "humanoid.yaml"))
    assert [own.frame for own in config.mounted.values()] == [own.frame for own in shipped.mounted.values()]
    assert set(settings_by_joint(config, robot_for(config))) == set(JOINTS)
    assert "CHECK targets.left_marker" in capsys.readouterr().out
    assert "# CHECK: Its type, size and link are guesses" in config.path.read_text()


@pytest.mark.parametrize(
    ("name", "links"),
    [("panda", ["panda_link7"]), ("nao_v50", ["l_wrist", "r_wrist"]), ("ur5", ["wrist_3_link"])],
)
def test_the_wrists_of_real_robots_are_found(tmp_path, shared, name, links):
    config = init(tmp_path, shared / f"data/urdfs/{name}.urdf")
    assert [target.frame for target in config.targets.values()] == links
    assert len(settings_by_joint(config, robot_for(config))) >= 6


def test_it_asks_only_what_it_cannot_see_and_again_after_a_slip(tmp_path, monkeypatch, capsys):
    answers = io.StringIO(f"left_wirst marker\n{MARKER}\n-\n")
    answers.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", answers)
    config = init(tmp_path, XACRO)
    said = capsys.readouterr().out
    assert (answers.read(), said.count("Describe a target")) == ("", 2)
    assert "Did you mean 'left_wrist'?" in said
    assert "CHECK targets" not in said
    assert config.targets["marker"].xyz == (0.04, 0, -0.045)
    assert set(settings_by_joint(config, ROBOT)) == {*HEAD, *LEFT_ARM}


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("sign", [1, -1])
def test_facing_turns_the_targets_z(tmp_path, axis, sign):
    _, keys = parse_target(f"left_wrist facing={'+-'[sign < 0]}{'xyz'[axis]}", ROBOT)
    assert_allclose(rotation_from_rpy(keys["rpy"])[:, 2], sign * np.eye(3)[axis], atol=1e-4)


def test_a_bag_gives_a_config_that_reads_it(tmp_path):
    depth = m.image()
    depth.encoding = "16UC1"
    bag = bag_of(
        tmp_path,
        [
            ("/r2/robot_description", DESCRIPTION),
            ("/tf_static", m.static_transform("left_camera", "driver_optical", [0, 0, 0, 0, 0, 0, 1])),
            *((f"/r2/eye/{name}", m.image(0, "driver_optical")) for name in ("image_rect", "image_raw")),
            ("/r2/eye/camera_info", m.camera_info()),
            ("/r2/depth/image_raw", depth),
            ("/r2/depth/camera_info", m.camera_info()),
            ("/r2/tracking/overlay", m.image()),
            *((f"/r2/imu/{name}", m.imu(0, np.ones(6))) for name in ("data", "data_raw")),
            ("/r2/base_imu", m.imu(0, np.ones(6), frame=ROBOT.root)),
            ("/r2/head/states", m.joint_state(0, HEAD, [0, 0])),
            ("/r2/arm/states", m.joint_state(0, LEFT_ARM, np.zeros(7))),
            ("/r2/arm/joint_commands", m.joint_state(0, JOINTS, np.ones(len(JOINTS)))),
            ("/r2/torques", m.joint_state(0, LEFT_ARM, effort=np.ones(7))),
        ],
    )
    config = init(tmp_path, bag, "--target", MARKER, "--namespace", "r2")
    assert "CHECK" not in config.path.read_text()
    assert [sensor.topic for sensor in config.sensors.values()] == ["eye/image_raw", "imu/data_raw"]
    recording = read_recording(bag, config)
    assert (set(recording.positions), set(recording.efforts)) == ({*HEAD, *LEFT_ARM}, set(LEFT_ARM))
    robot = robot_for(config, recording.robot_description)
    rig = build_rig(config, robot, recording.camera_info, recording.static_transforms)
    assert (rig.mounts["eye"].link, rig.lenses["eye"].K[0, 0]) == ("left_camera", 500)


def test_recorded_detections_fix_the_names(tmp_path):
    cloud = m.detections(0, m.seen("right_dot", [1, 2]))
    messages = [("/calibrate/detections/one", cloud), ("/one/camera_info", m.camera_info("left_optical"))]
    bag = bag_of(tmp_path, messages)
    config = init(tmp_path, bag, XACRO)
    assert {name: own.frame for name, own in config.mounted.items()} == {
        "one": "left_optical",
        "right_dot": "right_wrist",
    }
    assert list(read_recording(bag, config).camera_info) == ["one"]


def test_cameras_without_a_robot_get_a_free_board(tmp_path):
    config = init(tmp_path, bag_of(tmp_path, [(f"/cam{n}/image_raw", m.image()) for n in (0, 1)]))
    assert [own.estimate for own in config.cameras.values()] == [("intrinsics",), ("intrinsics", "pose")]
    assert build_rig(config, robot_for(config)).mounts["checkerboard"].link is None


@pytest.mark.parametrize(("topic", "terms"), [("image_raw", {"fx", "k3"}), ("image_rect", set())])
def test_only_lens_terms_that_can_be_found_are_estimated(tmp_path, topic, terms):
    info = m.camera_info()
    info.distortion_model = "rational_polynomial"
    config = init(tmp_path, bag_of(tmp_path, [(f"/eye/{topic}", m.image()), ("/eye/camera_info", info)]))
    assert {"intrinsics", "fx", "k3", "k4"}.intersection(config.cameras["eye"].estimate) == terms


def test_a_tracker_gets_each_bodys_topic(tmp_path):
    pose = m.tracked("geometry_msgs/PoseStamped", 0, [0, 0, 0, 0, 0, 0, 1])
    config = init(tmp_path, XACRO, bag_of(tmp_path, [(f"/mocap/{side}", pose) for side in ("right", "left")]))
    assert config.trackers["tracker"].topics == {"left_body": "mocap/left", "right_body": "mocap/right"}


def test_controllers_are_guessed_by_name_and_rivals_are_named(tmp_path):
    survey = survey_links(ROBOT)
    actions = {"head_controller": [], "left_arm_controller": [], "right_arm_controller": [], "spare": HEAD}
    survey.controllers = {f"/{name}/follow_joint_trajectory": joints for name, joints in actions.items()}
    outline = Outline(survey, lambda *_: None)
    text = draft_config(outline, tmp_path / "config.yaml", XACRO, [MARKER])
    assert {name: own["joints"] for name, own in outline.content["controllers"].items()} == {
        "head": HEAD,
        "left_arm": LEFT_ARM,
    }
    assert "/spare/follow_joint_trajectory has some of the same joints" in text


def test_xacro_arguments_are_used_and_kept(tmp_path):
    xacro = '<robot xmlns:xacro="xacro"><link name="$(arg side)_optical"/></robot>'
    (tmp_path / "r.xacro").write_text(xacro)
    config = init(tmp_path, tmp_path / "r.xacro", "--xacro-arg", "side:=top")
    assert (config.robot, config.cameras["top"].frame) == ("r.xacro", robot_for(config).root)


def test_an_edited_config_is_replaced_only_by_force(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    assert main(["init", str(XACRO), "-o", str(tmp_path / "config.yaml")]) == 2
    assert (tmp_path / "config.yaml").read_text() == "mine"
    assert init(tmp_path, XACRO, "--force").cameras


@pytest.mark.live
def test_a_running_robot_is_seen_in_its_namespace(tmp_path, capsys):
    rclpy = pytest.importorskip("rclpy")
    from control_msgs.action import FollowJointTrajectory
    from rclpy.action import ActionServer
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import CameraInfo, Image, JointState
    from std_msgs.msg import Header, String

    from autocalib.nodes.qos import LATCHED

    arguments = ["init", "-o", str(tmp_path / "config.yaml"), "--namespace", "seen"]
    assert main([*arguments, "--timeout", "0.1"]) == 2
    assert "no robot or camera was heard" in capsys.readouterr().err

    context = rclpy.Context()
    context.init(args=[])
    node = rclpy.create_node("everything", namespace="seen", context=context)
    node.declare_parameter("joints", JOINTS[::-1])
    server = ActionServer(node, FollowJointTrajectory, "~/follow_joint_trajectory", lambda _: None)
    node.create_publisher(String, "robot_description", LATCHED).publish(String(data=ROBOT.urdf))
    for topic, message in {
        "joint_states": JointState(name=JOINTS, position=[0.0] * len(JOINTS)),
        "eye/image_raw": Image(header=Header(frame_id="left_optical")),
        "eye/camera_info": CameraInfo(),
        "/elsewhere/image_raw": Image(),
    }.items():
        publisher = node.create_publisher(type(message), topic, qos_profile_sensor_data)
        node.create_timer(0.05, lambda publisher=publisher, message=message: publisher.publish(message))
    executor, done = SingleThreadedExecutor(context=context), threading.Event()
    executor.add_node(node)

    def spin():
        while not done.is_set():
            executor.spin_once(timeout_sec=0.05)

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        config = init(tmp_path, "--namespace", "seen", "--target", MARKER, "--timeout", "120")
    finally:
        done.set()
        thread.join()
        server.destroy()
        node.destroy_node()
        context.shutdown()
    assert [(own.frame, own.topic) for own in config.cameras.values()] == [("left_optical", "eye/image_raw")]
    assert (config.robot, config.joint_topics) == (None, ("joint_states",))
    controller = config.controllers["everything"]
    assert (controller.action, controller.joints) == (
        "everything/follow_joint_trajectory",
        tuple(JOINTS[::-1]),
    )
    assert "CHECK" not in config.path.read_text()
