"""The part of preflight that looks at range sensors: whether their messages are clouds, and show a plane."""

from __future__ import annotations

from collections.abc import Iterator

from autocalib.errors import InputError
from autocalib.live.clouds import PlaneLookout
from autocalib.live.status import ERROR, OK, WARN, Check
from autocalib.live.world import Senses


def check_clouds(senses: Senses, lookout: PlaneLookout) -> Iterator[Check]:
    """Yield what each range sensor sees from where the robot stands."""
    rig = lookout.rig
    for sensor, feed in senses.clouds.items():
        item = f"planes of {sensor}"
        try:
            cloud = feed.newest()
        except InputError as error:
            yield Check(item, ERROR, error.problem, error.cure)
            continue
        if cloud is None:
            continue  # the check of its topic says why
        found = lookout.planes_in(sensor, cloud, senses.joints.latest())
        if found:
            yield Check(item, OK, ", ".join(f"{count} points on {name}" for name, count in found.items()))
        elif len(cloud.points) and all(rig.mounts[name].link is None for name in rig.config.planes):
            yield Check(item, OK, f"{len(cloud.points)} points, in which the solver will look for them")
        else:
            cure = "If one is in view from here, check the sensor's frame and the planes' first guesses."
            yield Check(item, WARN, f"none is among its {len(cloud.points)} points", cure)
