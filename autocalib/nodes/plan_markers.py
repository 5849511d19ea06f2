"""A plan's swept volume, and what it keeps clear of, as markers for RViz."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import Point
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from autocalib.geometry import Array, xyz_xyzw_from_transform
from autocalib.nodes.qos import LATCHED
from autocalib.planning.swept import SweptVolume
from autocalib.robot.collision.shapes import CollisionShape

PLAN_TOPIC = "calibrate/plan"

_SWEPT = ColorRGBA(r=0.1, g=0.48, b=0.72, a=0.15)
_OBSTACLE = ColorRGBA(r=0.85, g=0.45, b=0.1, a=0.4)
_PLANE = (2.0, 2.0, 0.002)  # m of a half-space's surface that are shown


class PlanMarkers:
    """Latches the latest plan."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(MarkerArray, PLAN_TOPIC, LATCHED)

    def publish(self, volume: SweptVolume) -> None:
        self._publisher.publish(marker_array(volume))


def marker_array(volume: SweptVolume) -> Any:
    """Return markers that replace all earlier ones: the swept cells, and each shape that is not the
    URDF's.
    """
    cells = Marker(ns="swept volume", type=Marker.CUBE_LIST, color=_SWEPT)
    cells.scale.x = cells.scale.y = cells.scale.z = volume.cell
    cells.points = [Point(x=x, y=y, z=z) for x, y, z in volume.centres.tolist()]
    obstacles = [_obstacle(shape, T) for shape, T in volume.start if shape.kind != "link"]
    markers = [Marker(action=Marker.DELETEALL), cells, *obstacles]
    for number, marker in enumerate(markers):
        marker.id, marker.header.frame_id = number, volume.frame
    return MarkerArray(markers=markers)


def _obstacle(shape: CollisionShape, T_root_shape: Array) -> Any:
    solid = shape.solid
    kind = Marker.CYLINDER if solid.disc else Marker.SPHERE if solid.ball else Marker.CUBE
    marker = Marker(ns=shape.name, type=Marker.CUBE if shape.is_half_space else kind, color=_OBSTACLE)
    size = _PLANE if shape.is_half_space else [max(2 * float(half), _PLANE[2]) for half in solid.half_bounds]
    marker.scale.x, marker.scale.y, marker.scale.z = size
    p, q = marker.pose.position, marker.pose.orientation
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = xyz_xyzw_from_transform(T_root_shape).tolist()
    return marker
