"""A launcher that dies without ending its nodes, as `ros2 launch` does on SIGTERM and SIGKILL."""

import json
import os
import select
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial

import pytest

pytest.importorskip("rclpy")

from live.live_rig import live_rig

pytestmark = pytest.mark.live

SEGMENT = 1.0
LAUNCHER = """
import json, subprocess, sys
nodes = [subprocess.Popen(command) for command in json.loads(sys.argv[1])]
for node in nodes:
    node.wait()
"""


def all_have_ended(launcher):
    """The nodes inherit the launcher's stdout, which closes with the last. ROS's graph may list the dead."""
    return select.select([launcher.stdout], [], [], 0)[0] and not launcher.stdout.read1()


def test_the_robot_stops_and_the_nodes_end_when_their_launcher_dies(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONFAULTHANDLER", "1")
    with live_rig(tmp_path, only=["simulator"], motion={"segment_duration": SEGMENT, "speed": 0.8}) as rig:
        commands = [rig.specs[name].command() for name in ("detector", "recorder", "solver")]
        for number in (signal.SIGTERM, signal.SIGKILL):
            rig.client.status = None
            line = [sys.executable, "-c", LAUNCHER, json.dumps(commands)]
            with subprocess.Popen(line, start_new_session=True, stdout=subprocess.PIPE) as launcher:
                try:
                    rig.set(max_speed=0.5)
                    rig.begin("calibrate/start")
                    rig.wait_for_step("Posture")
                    assert "/calibrate/cancel" in rig.status.notes[0]
                    rig.wait_for_motion()
                    assert not all_have_ended(launcher)
                    struck = rig.now
                    launcher.send_signal(number)
                    assert rig.motion_after(struck, watch=2 * SEGMENT) <= SEGMENT
                    rig.wait(partial(all_have_ended, launcher), "the nodes to end")
                finally:
                    with suppress(ProcessLookupError):
                        os.killpg(launcher.pid, signal.SIGABRT)  # a node that hangs then prints where
