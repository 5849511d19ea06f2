"""Start the detector, the recorder and the solver, and on request a simulated robot and further nodes."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from autocalib.live.launching import node_list

ARGUMENTS = {
    "config": ("", "The calibration's config file. Default, with sim: the simulated humanoid's."),
    "sim": ("false", "The simulated robot to start: false, builtin or gazebo."),
    "use_sim_time": ("", "Whether to follow /clock. Default: true with sim, else false."),
    "namespace": ("", "The namespace of all nodes, and of the config's relative names."),
    "output": ("", "The folder of recordings and results. Default: the config's run.output."),
    "ui": ("false", "Whether to serve the button page."),
    "joint_corrector": ("false", "Whether to publish joint_states_corrected."),
    "watch": ("false", "Whether to test the calibration against what the robot sees while it works."),
}
TRUTH_VALUES = ["true", "false", "True", "False"]
SWITCHES = ("ui", "joint_corrector", "watch")
CHOICES = {"use_sim_time": ["", *TRUTH_VALUES], **dict.fromkeys(SWITCHES, TRUTH_VALUES)}


def nodes(context: LaunchContext) -> list[Node]:
    """Return the nodes for the given arguments. When one ends, all do."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    specs = node_list(
        Path(given["config"]) if given["config"] else None,
        sim=given["sim"],
        use_sim_time=given["use_sim_time"].lower() == "true" if given["use_sim_time"] else None,
        namespace=given["namespace"],
        output=Path(given["output"]).expanduser() if given["output"] else None,
        **{name: given[name].lower() == "true" for name in SWITCHES},
    )
    return [
        Node(
            package="autocalib",
            executable=spec.name,
            namespace=spec.namespace or None,
            parameters=[
                {key: ParameterValue(value, value_type=type(value)) for key, value in spec.parameters.items()}
            ],
            additional_env={"OPENBLAS_NUM_THREADS": "1"},
            output="screen",
            on_exit=Shutdown(),
        )
        for spec in specs
    ]


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments."""
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=CHOICES.get(name))
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
