"""The ui node: serves the button page, and passes its buttons on to the solver's services."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger

from autocalib.live.status import STATUS_TOPIC, WATCH_TOPIC
from autocalib.nodes.detector import DEBUG_PREFIX
from autocalib.nodes.qos import LATCHED, MatchedSubscription
from autocalib.nodes.runtime import BaseNode, run_node
from autocalib.nodes.status_message import status_from_message
from autocalib.ui.access import access_for
from autocalib.ui.server import ACTIONS, PageServer

_STALE = 5.0  # s after which a status, a picture, or a page's wish for one no longer counts
_ANSWERS_AT_ONCE = ("start", "cancel")
_REFUSAL_TIME = 1.0  # s within which the other services, which answer at the end, would have refused


class Ui(BaseNode):
    """The server's threads only read what the callbacks replace whole, so they need no lock."""

    def __init__(self) -> None:
        super().__init__("ui")
        address = self.option("address", "127.0.0.1", "Where to listen. Any but loopback demands a token.")
        port = self.option("port", 8080, "The page's port; 0 takes any that is free.")
        hosts = self.option("hosts", "", "Further names of this machine, parted by commas.")
        token_file = self.option("token_file", "", "A file with the token. Default: a new one at each start.")
        access = access_for(address, hosts.split(","), Path(token_file).expanduser() if token_file else None)

        self._status: tuple[float, Mapping[str, Any]] = (-np.inf, {})
        self._watch: tuple[float, Mapping[str, Any]] = (-np.inf, {})
        self._wished: dict[str, float] = {}
        self._pictures: dict[str, tuple[float, Image]] = {}
        self._views: dict[str, MatchedSubscription] = {}
        self._callers = {action: self.create_client(Trigger, f"calibrate/{action}") for action in ACTIONS}
        self.create_subscription(DiagnosticArray, STATUS_TOPIC, self._on_status, LATCHED)
        self.create_subscription(DiagnosticArray, WATCH_TOPIC, self._on_watch, LATCHED)
        self.create_wall_timer(0.25, self._follow_wishes)
        self._server = PageServer(self, access, port)
        print(f"The button page is at {self._server.url}", flush=True)  # a logger would publish the token

    def close(self) -> None:
        self._server.close()

    def status(self) -> Mapping[str, Any] | None:
        heard, status = self._status
        watched, watch = self._watch
        return {**status, "watch": watch if _is_fresh(watched) else None} if _is_fresh(heard) else None

    def call(self, action: str) -> tuple[bool, str]:
        client = self._callers[action]
        # Nothing waits for a solver to appear: the robot would start long after the button was pressed.
        if not client.service_is_ready() or (action != "cancel" and self.status() is None):
            return False, f"The solver does not serve {self.resolve_service_name(client.srv_name)}. Start it."
        answered, future = threading.Event(), client.call_async(Trigger.Request())
        future.add_done_callback(lambda _: answered.set())
        if answered.wait(_STALE if action in _ANSWERS_AT_ONCE else _REFUSAL_TIME):
            return future.result().success, future.result().message
        return (False, "The solver has not answered.") if action in _ANSWERS_AT_ONCE else (True, "Sent.")

    def picture(self, camera: str) -> bytes | None:
        if camera not in self._status[1].get("cameras", ()):
            return None
        self._wished[camera] = time.monotonic()
        heard, image = self._pictures.get(camera, (-np.inf, None))
        if image is None or not _is_fresh(heard) or image.encoding != "bgr8":
            return None
        rows = np.frombuffer(image.data, np.uint8).reshape(image.height, image.step)
        return cv2.imencode(".jpg", rows[:, : 3 * image.width].reshape(image.height, -1, 3))[1].tobytes()

    def _on_status(self, message: DiagnosticArray) -> None:
        status = status_from_message(message)
        lists = {key: [entry._asdict() for entry in getattr(status, key)] for key in ("checks", "history")}
        self._status = time.monotonic(), asdict(status) | lists

    def _on_watch(self, message: DiagnosticArray) -> None:
        self._watch = (
            time.monotonic(),
            {"level": message.status[0].level[0], "message": message.status[0].message},
        )

    def _follow_wishes(self) -> None:
        """Subscribe only while a page looks, since the detector draws only for subscribers."""
        wanted = {camera for camera, asked in self._wished.copy().items() if _is_fresh(asked)}
        for camera in self._views.keys() - wanted:
            self._views.pop(camera).close()
        for camera in wanted - self._views.keys():
            keep = partial(self._on_picture, camera)
            self._views[camera] = MatchedSubscription(self, Image, DEBUG_PREFIX + camera, keep, depth=1)

    def _on_picture(self, camera: str, image: Image) -> None:
        self._pictures[camera] = time.monotonic(), image


def _is_fresh(instant: float) -> bool:
    return time.monotonic() - instant < _STALE


def main() -> int:
    return run_node(Ui)
