"""Ending a node whose launcher has died.

`ros2 launch` passes on Ctrl-C, but after SIGTERM or SIGKILL it leaves its nodes, and the robot, running.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from threading import Thread

_PERIOD = 0.02  # s
# Read on import, since a node takes seconds to start.
_PARENT = os.getppid()


def when_orphaned(act: Callable[[], None]) -> None:
    """Call back, from another thread, once the process that started this one has ended."""

    # Linux's PR_SET_PDEATHSIG would also fire when only the launcher's thread ends.
    def watch() -> None:
        while os.getppid() == _PARENT:
            time.sleep(_PERIOD)
        act()

    Thread(target=watch, name="parent watch", daemon=True).start()
