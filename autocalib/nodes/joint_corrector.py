"""The joint corrector node: republishes joint states with the errors taken out that a URDF cannot hold."""

from __future__ import annotations

import math
import time

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState

from autocalib.diagnosis.frames import CORRECTED_TOPIC
from autocalib.errors import AutocalibError
from autocalib.live.apply.correction import StreamCorrection
from autocalib.live.status import STATUS_TOPIC
from autocalib.nodes.frames import pair_by_stamp
from autocalib.nodes.qos import LATCHED, MatchedSubscription
from autocalib.nodes.runtime import BaseNode, run_node
from autocalib.nodes.status_message import status_from_message
from autocalib.result import load_result

_SLOP = 0.02  # s between the stamps of a position and its effort
_PATIENCE = 0.1  # s without a pair, after which positions no longer wait for their efforts


class JointCorrector(BaseNode):
    """Follows the result that the solver has applied, or the one that the `result` parameter names."""

    def __init__(self) -> None:
        super().__init__("joint_corrector")
        config = self.load_config()
        self._folder = self.option("result", "", "A result's folder. Default: whichever is applied.")
        self._stream = StreamCorrection(load_result(self._folder) if self._folder else None)
        if not self._folder:
            self.create_subscription(DiagnosticArray, STATUS_TOPIC, self._on_status, LATCHED)
        self._publisher = self.create_publisher(JointState, CORRECTED_TOPIC, 10)
        self._velocities: dict[str, float] = {}
        self._efforts_apart: set[str] = set()
        self._paired = -math.inf
        self._pairs_efforts = bool(config.effort_topics)
        self._pair_state, self._pair_efforts = pair_by_stamp(self._on_pair, _SLOP)
        for topic in config.joint_topics:
            MatchedSubscription(self, JointState, topic, self._on_state)
        for topic in config.effort_topics:
            MatchedSubscription(self, JointState, topic, self._on_efforts)

    def _on_status(self, message: DiagnosticArray) -> None:
        status = status_from_message(message)
        if status.applied != self._folder:
            self._folder, self._stream.result = status.applied, None
            try:
                self._stream.result = load_result(self._folder) if self._folder else None
            except AutocalibError as error:
                self.get_logger().error(f"Joint states pass uncorrected. {error}")

    def _on_state(self, state: JointState) -> None:
        self._stream.add_positions(dict(zip(state.name, state.position, strict=False)))
        self._velocities.update(zip(state.name, state.velocity, strict=False))
        efforts = zip(state.name, state.effort, strict=False)
        self._stream.efforts.update((name, e) for name, e in efforts if name not in self._efforts_apart)
        if self._pairs_efforts:
            self._pair_state(state)
        if time.monotonic() - self._paired > _PATIENCE:
            self._publish(state)

    def _on_efforts(self, efforts: JointState) -> None:
        self._efforts_apart.update(efforts.name)
        self._stream.efforts.update(zip(efforts.name, efforts.effort, strict=False))
        self._pair_efforts(efforts)

    def _on_pair(self, state: JointState, efforts: JointState) -> None:
        self._paired = time.monotonic()
        self._stream.efforts.update(zip(efforts.name, efforts.effort, strict=False))
        self._publish(state)

    def _publish(self, state: JointState) -> None:
        if not (positions := self._stream.take()):
            return
        message = JointState(header=state.header, name=list(positions), position=list(positions.values()))
        for field, known in (("velocity", self._velocities), ("effort", self._stream.efforts)):
            if known:
                setattr(message, field, [known.get(name, math.nan) for name in positions])
        self._publisher.publish(message)


def main() -> int:
    return run_node(JointCorrector)
