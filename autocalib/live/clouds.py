"""A range sensor in a live run: its newest cloud, and the planes in that."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from autocalib.model.rig import Rig
from autocalib.model.trajectories import JointTrajectories
from autocalib.recording.clouds import Cloud
from autocalib.robot.kinematics import position_of


class CloudFeed(Protocol):
    """One sensor's messages. They are large, so they are decoded only on demand."""

    def newest(self) -> Cloud | None:
        """Return the last cloud that came, thinned. Raises InputError if it is none."""

    def keep(self) -> None:
        """Record the newest cloud and count its planes as observed. It takes a while: call it at rest."""


class PlaneLookout:
    """Tells which planes a cloud shows, by the first guess."""

    def __init__(self, rig: Rig) -> None:
        from autocalib.detection.planes.own_links import OwnLinks  # scipy.spatial is slow to import

        self.rig, self._own_links = rig, OwnLinks(rig)

    def planes_in(self, sensor: str, cloud: Cloud, positions: Mapping[str, float]) -> dict[str, int]:
        """Return how many points lie on each plane that was found."""
        from autocalib.detection.planes.finder import PlaneFinder

        joints = [joint for joint in self.rig.robot.joints.values() if joint.is_movable]
        readings = {joint.name: np.full(1, position_of(joint, positions)) for joint in joints}
        at_rest = JointTrajectories(t=np.zeros(1), at_rest=True, readings=readings)
        finder = PlaneFinder(self.rig, self._own_links, at_rest, sensor, at_rest.t, [cloud.points])
        return {name: len(views[0].points) for name, views in finder.find({}).items() if views}
