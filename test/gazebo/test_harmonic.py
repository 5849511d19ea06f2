"""The set-up for Gazebo Harmonic, which is never run: its files must agree with each other and the config."""

import ast
import shutil
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np
import pytest

from autocalib.config import load_config
from autocalib.files.yaml_io import read_yaml
from autocalib.geometry import apply, invert, transform_from_origin
from autocalib.robot.description import load_robot, robot_for
from autocalib.robot.kinematics import relative_pose
from autocalib.share import share_path

MODELS, SETTINGS = share_path("urdf", "gazebo_harmonic"), share_path("config", "gazebo_harmonic")


@pytest.fixture(scope="module")
def config():
    return load_config(SETTINGS / "humanoid.yaml")


@pytest.fixture(scope="module")
def robot():
    return load_robot(MODELS / "humanoid.urdf.xacro", {"share": str(share_path())})


def numbers(text):
    return np.array(text.split(), float)


def test_each_controller_of_the_config_is_defined_spawned_and_has_its_joints(config, robot):
    urdf = ET.fromstring(robot.urdf)
    controllers = read_yaml(Path(urdf.findtext("gazebo/plugin/parameters")))
    launch = ast.parse(share_path("launch", "gazebo_harmonic.launch.py").read_text())
    spawned = next(ast.literal_eval(node.value) for node in launch.body if isinstance(node, ast.Assign))
    assert set(spawned) == controllers.pop("controller_manager")["ros__parameters"].keys() - {"update_rate"}
    served = {
        f"{name}/follow_joint_trajectory": c["ros__parameters"]["joints"] for name, c in controllers.items()
    }
    assert served == {
        controller.action: list(controller.joints) for controller in config.controllers.values()
    }
    assert set(spawned) == {"joint_state_broadcaster", *controllers}
    driven = {joint.get("name") for joint in urdf.findall("ros2_control/joint[command_interface]")}
    assert driven == set(robot.actuated) == set(robot_for(config).actuated)
    assert driven == {joint for joints in served.values() for joint in joints}


def test_the_bridge_carries_the_clock_and_every_topic_of_the_config(config, robot):
    sensors = {sensor.get("name"): sensor for sensor in ET.fromstring(robot.urdf).iter("sensor")}
    wanted = {"/clock": "Clock"}
    for name, sensor in config.sensors.items():
        assert (sensors[name].findtext("topic"), sensors[name].findtext("gz_frame_id")) == (
            sensor.topic,
            sensor.frame,
        )
        wanted[f"/{sensor.topic}"] = "Image" if name in config.cameras else "Imu"
    wanted |= {f"/{camera.camera_info_topic}": "CameraInfo" for camera in config.cameras.values()}
    bridge = read_yaml(SETTINGS / "bridge.yaml")
    assert {entry["ros_topic_name"]: entry["ros_type_name"].split("/")[-1] for entry in bridge} == wanted
    for entry in bridge:
        assert (entry["gz_topic_name"], entry["direction"]) == (entry["ros_topic_name"], "GZ_TO_ROS")
        assert entry["gz_type_name"].lower() == f"gz.msgs.{wanted[entry['ros_topic_name']].lower()}"


def test_cameras_are_nearly_what_the_config_says(config, robot):
    for name, camera in config.cameras.items():
        holder = ET.fromstring(robot.urdf).find(f"gazebo/sensor[@name='{name}']/..")
        pose = numbers(holder.findtext("sensor/pose"))
        T_optical_link = relative_pose(robot, {}, camera.frame, holder.get("reference"))
        T_optical_sensor = T_optical_link @ transform_from_origin(pose[:3], pose[3:])
        assert T_optical_sensor[:3] == pytest.approx(
            np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0]]), abs=0.02
        )
        assert tuple(int(holder.findtext(f".//{side}")) for side in ("width", "height")) == camera.size
        focal = camera.size[0] / 2 / np.tan(float(holder.findtext(".//horizontal_fov")) / 2)
        assert focal == pytest.approx(camera.intrinsics["fx"], rel=0.02)


def test_markers_have_the_configs_place_size_and_black_quadrants(config, robot):
    for name, target in config.targets.items():
        link = name.replace("marker", "print")
        for visual in ET.fromstring(robot.urdf).findall(f"link[@name='{link}']/visual"):
            mesh, origin = visual.find("geometry/mesh"), visual.find("origin")
            lines = Path(mesh.get("filename").removeprefix("file://")).read_text().splitlines()
            corners = np.array([numbers(line[2:]) for line in lines if line.startswith("v ")])
            T_link_mesh = transform_from_origin(numbers(origin.get("xyz")), numbers(origin.get("rpy")))
            T_target_link = invert(target.T_frame_guess) @ relative_pose(robot, {}, target.frame, link)
            x, y, z = apply(T_target_link @ T_link_mesh, corners * numbers(mesh.get("scale"))).T
            assert (np.hypot(x, y).max(), np.abs(z).max()) == pytest.approx((target.radius, 0), abs=1e-6)
            assert (np.mean(x * y) > 0) == (visual.find("material").get("name") == "ink")
        assert link in robot.links


@pytest.mark.gazebo
def test_sdformat_accepts_the_world_and_keeps_the_robots_parts(gazebo, robot, tmp_path):
    shutil.copy(MODELS / "room.sdf", tmp_path)
    (tmp_path / "robot.urdf").write_text(robot.urdf)
    gazebo.run(
        "export HOME=$PWD; gz sdf -p room.sdf >world.xml; gz sdf -p robot.urdf >robot.xml", tmp_path, "read"
    )
    systems = {
        plugin.get("name").split("::")[-1] for plugin in ET.parse(tmp_path / "world.xml").iter("plugin")
    }
    assert {"Physics", "UserCommands", "Sensors", "Imu"} <= systems
    model = ET.parse(tmp_path / "robot.xml").find("model")
    assert {sensor.get("name") for sensor in model.findall("link[@name='head']/sensor")} == {
        "left",
        "right",
        "head_imu",
    }
    assert {joint.get("name") for joint in model.findall("joint[@type='revolute']")} == set(robot.actuated)
    assert model.find("joint[parent='world']") is not None
    assert len(model.findall(".//mesh")) == 4
