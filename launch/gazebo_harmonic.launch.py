"""Start the humanoid in Gazebo Harmonic, with ros2_control and the calibration's nodes."""

import shlex

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from autocalib.robot.description import load_robot
from autocalib.share import share_path

CONTROLLERS = ["joint_state_broadcaster", "head_controller", "left_arm_controller", "right_arm_controller"]


def simulation(context: LaunchContext) -> list[object]:
    """Return Gazebo, the robot in it, and what connects it to ROS."""
    models, settings = share_path("urdf", "gazebo_harmonic"), share_path("config", "gazebo_harmonic")
    urdf = load_robot(models / "humanoid.urdf.xacro", {"share": str(share_path())}).urdf
    headless = "" if LaunchConfiguration("gui").perform(context) == "true" else "-s --headless-rendering "
    gazebo = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(
            PathJoinSubstitution([FindPackageShare("ros_gz_sim"), "launch", "gz_sim.launch.py"])
        ),
        launch_arguments={
            "gz_args": f"-r {headless}{shlex.quote(str(models / 'room.sdf'))}",
            "on_exit_shutdown": "true",
        }.items(),
    )
    description = Node(
        package="robot_state_publisher",
        executable="robot_state_publisher",
        parameters=[{"robot_description": ParameterValue(urdf, value_type=str), "use_sim_time": True}],
    )
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        parameters=[{"config_file": str(settings / "bridge.yaml")}],
    )
    robot = Node(package="ros_gz_sim", executable="create", arguments=["-topic", "robot_description"])
    controllers = Node(
        package="controller_manager",
        executable="spawner",
        arguments=[*CONTROLLERS, "--param-file", str(settings / "controllers.yaml")],
    )
    once_spawned = RegisterEventHandler(OnProcessExit(target_action=robot, on_exit=[controllers]))
    return [gazebo, description, bridge, once_spawned, robot]


def generate_launch_description() -> LaunchDescription:
    """Declare `gui`; `output` and `ui` pass through to calibrate.launch.py."""
    calibration = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(share_path("launch", "calibrate.launch.py"))),
        launch_arguments={
            "config": str(share_path("config", "gazebo_harmonic", "humanoid.yaml")),
            "use_sim_time": "true",
        }.items(),
    )
    gui = DeclareLaunchArgument(
        "gui", default_value="true", choices=["true", "false"], description="Whether Gazebo opens its window."
    )
    return LaunchDescription([gui, OpaqueFunction(function=simulation), calibration])
