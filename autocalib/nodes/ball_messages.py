"""Balls and catches as standard messages."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, PoseWithCovarianceStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from autocalib.geometry import Array
from autocalib.tracking.balls.catching import Catch
from autocalib.tracking.balls.flight import path_ahead
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.watching import Ball

_COLOURS = ((1.0, 0.8, 0.0), (0.3, 1.0, 0.3), (1.0, 0.5, 1.0), (1.0, 0.3, 0.3))
_LIFETIME = 0.3  # s
_UNKNOWN = 1e6  # the variance of a ball's rotation


def header_at(t: float, frame: str) -> Header:
    return Header(stamp=Time(nanoseconds=round(max(t, 0.0) * 1e9)).to_msg(), frame_id=frame)


def track_message(ball: Ball, frame: str) -> Odometry:
    """The child frame is `ball_<label>`. It has the world's axes, so the twist is the velocity in both."""
    message = Odometry(header=header_at(ball.t, frame), child_frame_id=f"ball_{ball.label}")
    message.pose.pose.position = _point(ball.state[:3])
    message.pose.covariance = _with_rotation(ball.covariance[:3, :3])
    message.twist.twist.linear = _vector(ball.state[3:6])
    message.twist.covariance = _with_rotation(ball.covariance[3:6, 3:6])
    return message


def catch_message(catch: Catch, frame: str) -> PoseWithCovarianceStamped:
    """The stamp is the time of the catch, and the pose's x axis is the ball's direction then."""
    message = PoseWithCovarianceStamped(header=header_at(catch.t, frame))
    message.pose.pose.position = _point(catch.position)
    message.pose.covariance = _with_rotation(catch.covariance)
    x, y, z = catch.velocity
    heading = Rotation.from_euler("yz", [-np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    q = message.pose.pose.orientation
    q.x, q.y, q.z, q.w = heading.as_quat().tolist()
    return message


def markers(balls: Sequence[Ball], frame: str, settings: Settings) -> MarkerArray:
    """Each ball, its flight ahead, and its catch point as a sphere that has a radius of 2σ more."""
    shown = []
    for ball in balls:
        shown.append(_marker(ball, frame, "ball", Marker.SPHERE, settings.diameter))
        shown[-1].pose.position = _point(ball.state[:3])
        shown.append(_marker(ball, frame, "flight", Marker.LINE_STRIP, 0.01))
        ahead = ball.catch.t - ball.t if ball.catch else 0.5
        shown[-1].points = [_point(position) for position in path_ahead(ball.state, ahead, settings.drag, 8)]
        if ball.catch:
            size = settings.diameter + 4 * ball.catch.covariance.trace() ** 0.5
            shown.append(_marker(ball, frame, "catch", Marker.SPHERE, size))
            shown[-1].pose.position, shown[-1].color.a = _point(ball.catch.position), 0.4
    return MarkerArray(markers=shown)


def _marker(ball: Ball, frame: str, namespace: str, kind: int, size: float) -> Marker:
    red, green, blue = _COLOURS[ball.label % len(_COLOURS)]
    return Marker(
        header=header_at(ball.t, frame),
        ns=namespace,
        id=ball.label,
        type=kind,
        scale=_vector(np.full(3, size)),
        color=ColorRGBA(r=red, g=green, b=blue, a=1.0),
        lifetime=Duration(seconds=_LIFETIME).to_msg(),
    )


def _point(xyz: Array) -> Point:
    return Point(x=float(xyz[0]), y=float(xyz[1]), z=float(xyz[2]))


def _vector(xyz: Array) -> Vector3:
    return Vector3(x=float(xyz[0]), y=float(xyz[1]), z=float(xyz[2]))


def _with_rotation(covariance: Array) -> Array:
    whole = _UNKNOWN * np.eye(6)
    whole[:3, :3] = covariance
    return whole.ravel()
