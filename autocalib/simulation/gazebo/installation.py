"""Finding Gazebo 11, installed or in its cached Debian root, and running commands beside it."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from autocalib.errors import AutocalibError, InputError

_SOURCE = Path(__file__).with_name("lockstep.cc")
_COMPILE = (
    "g++ -O1 -shared -fPIC lockstep.cc -o lockstep.so -Wl,--as-needed "
    "$(pkg-config --cflags --libs gazebo OGRE OGRE-Paging OGRE-Terrain) -std=c++17"
)
_SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
# Nobody else sees the mounts and processes in these namespaces, and they end when this process does.
_UNSHARE = (
    *("setpriv", "--pdeathsig", "KILL"),
    *("unshare", "--mount", "--net", "--ipc", "--pid", "--fork", "--kill-child", "--mount-proc"),
)
_ENTER_ROOT = """
mount -t proc proc "$1/proc"
mount -t tmpfs tmpfs "$1/tmp"
mount --bind . "$1/mnt"
exec chroot "$1" sh -ec "cd /mnt; $2"
"""


class GazeboMissingError(InputError):
    """There is no Gazebo 11 that can be run here."""


@dataclass(frozen=True)
class Installation:
    """A Gazebo 11: in the Debian `root`, or else installed. `isolation` is the command for namespaces."""

    root: Path | None
    version: str
    isolation: tuple[str, ...]

    @contextmanager
    def start(
        self, script: str, folder: Path, log: IO[bytes], stdin: Any
    ) -> Iterator[subprocess.Popen[bytes]]:
        """Run a shell script in `folder`, which may be all that it sees of ours. Leaving ends all of it."""
        command = ["sh", "-ec", script]
        environment = dict(os.environ)
        if self.root:
            command = ["sh", "-ec", _ENTER_ROOT, "sh", str(self.root), script]
            environment = {"PATH": _SYSTEM_PATH, "LC_ALL": "C"}
        if self.isolation:
            lift_loopback = f'PATH="$PATH:{_SYSTEM_PATH}" ip link set lo up && exec "$@"'
            command = [*self.isolation, "sh", "-c", lift_loopback, "sh", *command]
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=stdin, stdout=log, stderr=log, start_new_session=True
        )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def run(self, script: str, folder: Path, purpose: str) -> None:
        """Run a shell script in `folder` to its end."""
        with tempfile.TemporaryFile() as log, self.start(script, folder, log, subprocess.DEVNULL) as process:
            if process.wait():
                raise AutocalibError(f"Gazebo could not {purpose}: {last_words(log)}")

    def plugin(self) -> Path:
        """Return the compiled plugin, which is cached by its source and by Gazebo's version."""
        digest = hashlib.sha256(f"{self.version} {_COMPILE}".encode() + _SOURCE.read_bytes()).hexdigest()
        library = cache_folder() / f"lockstep-{digest[:16]}.so"
        if not library.exists():
            print("Compiling the Gazebo plugin, once: about 30 s.", file=sys.stderr, flush=True)
            library.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=library.parent) as folder:
                shutil.copy(_SOURCE, folder)
                self.run(_COMPILE, Path(folder), "compile its plugin, which takes g++ and libgazebo-dev")
                Path(folder, "lockstep.so").replace(library)
        return library


def cache_folder() -> Path:
    """Return where `make gazebo` keeps the Debian root."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "autocalib")


def find_gazebo() -> Installation:
    """Return the installed Gazebo 11, or else the cached one."""
    root = cache_folder() / "gazebo11"
    if version := re.search(r"version (11\.\S+)", _output_of("gzserver", "--version")):
        return Installation(None, version[1], _isolation())
    if not root.is_dir():
        raise GazeboMissingError(
            "Gazebo 11",
            f"is neither installed nor in {root}",
            "Run 'make gazebo' in a checkout, which takes root, about 3 minutes and 2.7 GB. "
            "For Gazebo Harmonic, launch gazebo_harmonic.launch.py.",
        )
    if not (isolation := _isolation()):
        cure = "Install iproute2, and run as root or allow user namespaces; or install Gazebo 11."
        raise GazeboMissingError(root, "cannot be entered, as no private namespaces can be made", cure)
    return Installation(root, "Debian 11", isolation)


def last_words(log: IO[bytes]) -> str:
    """Return the end of a log as one line, without its colours."""
    text = os.pread(log.fileno(), 1 << 20, 0).decode(errors="replace")
    lines = [line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", text).splitlines() if line.strip()]
    return " | ".join(lines[-4:]) or "it left no message"


def _isolation() -> tuple[str, ...]:
    probe = f'PATH="$PATH:{_SYSTEM_PATH}" ip link set lo up && echo allowed'
    choices = (_UNSHARE, (*_UNSHARE, "--map-root-user"))
    return next((choice for choice in choices if _output_of(*choice, "sh", "-c", probe)), ())


def _output_of(*command: str) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout
    except OSError:
        return ""
