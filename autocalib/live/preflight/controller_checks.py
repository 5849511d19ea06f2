"""The part of preflight that looks at the controllers: there, active, and willing to take a goal."""

from __future__ import annotations

from collections.abc import Iterator

from autocalib.config import Config
from autocalib.live.status import ERROR, OK, Check
from autocalib.live.world import Offer, World

_RETRY_PERIOD = 1.0  # s; a controller may still be starting


class ControllerChecks:
    """Offers each controller a goal that holds the robot where it stands: inactive ones serve the
    action too.
    """

    def __init__(self, world: World, config: Config) -> None:
        self._world, self._config = world, config
        self._offers: dict[str, tuple[Offer, float]] = {}
        self._refusers: set[str] = set()

    def run(self) -> Iterator[Check]:
        """Yield one check for each controller."""
        for name, controller in self._config.controllers.items():
            item, action, servers = f"controller {name}", controller.action, self._world.servers(name)
            if servers == 0:
                cure = f"Start and activate it, or correct 'controllers.{name}.action' (ros2 action list)."
                yield Check(item, ERROR, f"nothing serves {action}", cure)
            elif servers > 1:
                cure = "Stop the others, or give each robot its own namespace or ROS_DOMAIN_ID."
                yield Check(item, ERROR, f"{servers} nodes serve {action}", cure)
            elif not all(joint in self._world.senses.joints for joint in controller.joints):
                yield Check(item, OK, f"{action} is there")  # the check of the joints says what is missing
            elif not self._is_at_rest(name) and name not in self._offers:
                cure = "Stop whatever commands it, or for a noisy encoder raise 'safety.rest_motion'."
                yield Check(item, ERROR, "its joints are moving", cure)
            elif self._offer(name).accepted:
                yield Check(item, OK, f"{action} takes goals")
            else:
                cure = (
                    "Activate it, or name the active one (ros2 control list_controllers). Check that the "
                    "config lists all of its joints, and that the pendant's program runs."
                )
                yield Check(
                    item,
                    ERROR,
                    f"{action} {'refuses goals' if name in self._refusers else 'does not answer'}",
                    cure,
                )

    def _is_at_rest(self, name: str) -> bool:
        joints, safety = self._world.senses.joints, self._config.safety
        excursions = (
            joints.excursion(joint, safety.rest_time) for joint in self._config.controllers[name].joints
        )
        return max(excursions) <= 2 * safety.rest_motion

    def _offer(self, name: str) -> Offer:
        world = self._world
        offer, made = self._offers.get(name, (None, 0.0))
        is_refused = offer is not None and offer.is_answered and not offer.accepted
        if is_refused:
            self._refusers.add(name)
        if offer is None or (is_refused and world.wall() > made + _RETRY_PERIOD):
            positions = world.senses.joints.latest()
            offer = world.offer(name, [positions[joint] for joint in self._config.controllers[name].joints])
            self._offers[name] = offer, world.wall()
        return offer
