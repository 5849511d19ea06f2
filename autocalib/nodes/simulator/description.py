"""What robot_state_publisher does for a real robot: the description and its frames."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from autocalib.nodes.frames import StaticFrames, tf_message
from autocalib.nodes.qos import LATCHED
from autocalib.robot.kinematics import Positions, position_of
from autocalib.robot.model import Robot


class DescriptionPublisher:
    """Publishes what the robot believes about itself, which never changes what it really is."""

    def __init__(self, node: Node, topic: str, robot: Robot) -> None:
        self._text = node.create_publisher(String, topic, LATCHED)
        self._moving = node.create_publisher(TFMessage, "/tf", 100)
        self._fixed = StaticFrames(node)
        self.describe(robot)

    def describe(self, robot: Robot) -> None:
        """Latch a description and its fixed frames."""
        self._robot = robot
        self._text.publish(String(data=robot.urdf))
        fixed = (joint for joint in robot.joints.values() if joint.type == "fixed")
        self._fixed.publish({joint.child: (joint.parent, joint.T_parent_joint) for joint in fixed})

    def send(self, readings: Positions, stamp: Any) -> None:
        """Publish the moving frames, if anyone listens."""
        if not self._moving.get_subscription_count():
            return
        frames = {
            joint.child: (joint.parent, joint.T_parent_joint @ joint.motion(position_of(joint, readings)))
            for joint in self._robot.joints.values()
            if joint.is_movable
        }
        self._moving.publish(tf_message(frames, stamp))
