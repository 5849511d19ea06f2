"""A running gzserver, driven through the plugin in lockstep.cc, which describes the messages."""

from __future__ import annotations

import shutil
import socket
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autocalib.errors import AutocalibError
from autocalib.geometry import Array
from autocalib.simulation.gazebo.installation import Installation, last_words
from autocalib.simulation.gazebo.model import WorldFile, write_model
from autocalib.simulation.noise import Noise
from autocalib.simulation.world import TrueRobot

_STEP, _RENDER = 0, 1
_PATIENCE = 240.0  # s of wall time for an answer
_SCRIPT = """
set +e
. "$(pkg-config --variable=prefix gazebo)/share/gazebo/setup.sh"
export HOME="$PWD" GAZEBO_RESOURCE_PATH="$PWD:$GAZEBO_RESOURCE_PATH"
export GAZEBO_MODEL_DATABASE_URI= GAZEBO_MASTER_URI=http://127.0.0.1:{port}
export GAZEBO_IP=127.0.0.1 IGN_IP=127.0.0.1
if [ -z "$DISPLAY" ]; then
    mkfifo display
    Xvfb -displayfd 3 -screen 0 64x64x24 -nolisten tcp -nolisten unix 3>display &
    trap "kill $!" EXIT
    read -r number <display || exit 1
    export DISPLAY=":$number"
fi
gzserver --verbose --pause --server-plugin "$PWD/lockstep.so" --seed {seed} robot.world
"""


@dataclass(frozen=True, eq=False)
class Steps:
    """The state after each of N physics steps.

    `torques` (N, J) are in N·m; `imus` (N, I, 6) hold wx, wy, wz, ax, ay, az; and `poses` (N, L, 7) hold
    x, y, z, qx, qy, qz, qw in the root link, for `WorldFile.links`.
    """

    torques: Array
    imus: Array
    poses: Array


class Server:
    """A world in gzserver, which ends on `close` or with this process."""

    model: WorldFile

    def __init__(self, gazebo: Installation, world: TrueRobot, noise: Noise, seed: int) -> None:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="autocalib-gazebo-")))
            self.model = write_model(gazebo, world, noise, folder)
            shutil.copy(gazebo.plugin(), folder / "lockstep.so")
            self._log = stack.enter_context(tempfile.TemporaryFile())
            self._socket, other_end = socket.socketpair()
            stack.enter_context(self._socket).settimeout(_PATIENCE)
            script = _SCRIPT.format(port=_free_port(), seed=1 + seed % 2**31)
            with other_end:
                stack.enter_context(gazebo.start(script, folder, self._log, other_end))
            self._ask(np.zeros(0), np.empty(1))
            self.close = stack.pop_all().close

    def step(self, rests: Array) -> Steps:
        """Take N physics steps, in which the joints' springs have the rest angles (N, J) in rad."""
        (count, joints), imus, links = rests.shape, len(self.model.imus), len(self.model.links)
        rows = self._ask(np.append([_STEP, count], rests), np.empty((count, joints + 6 * imus + 7 * links)))
        torques, readings, poses = np.split(rows, [joints, joints + 6 * imus], axis=1)
        return Steps(torques, readings.reshape(count, imus, 6), poses.reshape(count, links, 7))

    def render(self, camera: str, poses: Array) -> Array:
        """Return a camera's RGB image (height, width, 3), with the links at `poses` (L, 7)."""
        optics = self.model.cameras[camera]
        request = np.append([_RENDER, list(self.model.cameras).index(camera)], poses)
        return optics.crop(self._ask(request, np.empty((*optics.canvas[::-1], 3), np.uint8)))

    def _ask(self, request: Array, answer: Array) -> Array:
        unfilled = answer.data.cast("B")
        try:
            self._socket.sendall(request.tobytes())
            while unfilled and (size := self._socket.recv_into(unfilled)):
                unfilled = unfilled[size:]
        except TimeoutError:
            raise AutocalibError(f"Gazebo does not answer: {last_words(self._log)}") from None
        except ConnectionError:
            pass
        if unfilled:
            raise AutocalibError(f"Gazebo has ended: {last_words(self._log)}")
        return answer


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
