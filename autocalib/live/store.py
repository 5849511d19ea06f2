"""The folder that keeps every recording and result, and remembers which result is in use."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field

from autocalib.config import Config
from autocalib.config.loading import validate
from autocalib.config.section import Section
from autocalib.errors import InputError
from autocalib.files.text import read_text
from autocalib.files.yaml_io import read_yaml, write_yaml
from autocalib.live.status import PastResult

Stored = TypeVar("Stored", bound=Section)

_JOURNAL, _STATE = "journal.yaml", "state.yaml"


class Journal(Section):
    """How far a recording has got: what resuming it takes."""

    version: Literal[1] = 1
    start: dict[str, float]
    """Where the controlled joints stood when the run began."""
    poses: dict[str, tuple[float, float, float, float, float, float]] = Field(default_factory=dict)
    """Where the first look found cameras and targets in their links: a translation and a rotation vector."""
    postures_done: int = 0
    complete: bool = False
    time: float = 0.0
    """The ROS time of this entry, in s."""


class Applied(Section):
    """A result that was put to use."""

    result: str
    replaced: dict[str, Any]
    """The value that each setting had before."""


class State(Section):
    """Which results count, by their ids."""

    version: Literal[1] = 1
    current: str = ""
    """The one whose frames are on /tf_static."""
    applied: tuple[Applied, ...] = ()
    """Oldest first; the last is in use."""


def default_output(config: Config, namespace: str = "") -> Path:
    """Return the store's folder for a config and a ROS namespace."""
    if config.run.output:
        return config.resolve(config.run.output).absolute()
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    return home / "autocalib" / namespace.strip("/")


class Store:
    """Holds `recordings/<id>`, `verifications/<id>`, `results/<id>`, `watch` and `state.yaml`.

    Ids are UTC times.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.watched_views = root / "watch" / "views.npz"
        self._verdicts: dict[Path, tuple[str, tuple[str, ...]]] = {}

    def new_folder(self, kind: Literal["recordings", "verifications", "results"]) -> Path:
        """Return an unused path that sorts after all others, even if the clock was set back."""
        name = datetime.now(timezone.utc).strftime("%Y%m%d-%H%M%S")
        newest = max((path.name for path in self._folders(kind)), default="")
        if name <= newest:
            number = int(newest[16:]) if newest[16:].isdigit() else 1
            name = f"{newest[:15]}-{number + 1:04d}"
        return self.root / kind / name

    def last_recording(self) -> Path | None:
        """Return the newest recording that holds any data."""
        return next((path for path in self._folders("recordings") if any(path.glob("*.mcap"))), None)

    def result_folder(self, result_id: str) -> Path:
        return self.root / "results" / result_id

    def offer(self, prior: str) -> Path | None:
        """Return the folder of the result that the watch offers in place of the result `prior`."""
        folder = self._offer_folder(prior)
        return folder if prior and folder.is_dir() else None

    def replace_offer(self, prior: str, write: Callable[[Path], object] | None) -> None:
        """Withdraw any offer, and make the one that `write` puts into a folder. None is ever seen in part."""
        staged, withdrawn = self.root / "watch" / ".staged", self.root / "watch" / ".withdrawn"
        for folder in (staged, withdrawn):
            shutil.rmtree(folder, ignore_errors=True)
        if write:
            write(staged)
        for folder in self.root.glob("watch/offer-*"):
            with suppress(FileNotFoundError):  # the solver has just taken it
                shutil.rmtree(folder.rename(withdrawn))
        if write:
            staged.rename(self._offer_folder(prior))

    def accept_offer(self) -> None:
        """Make the newest result of the offer for the result that counts, if there is one."""
        if offer := self.offer(self.read_state().current):
            offer.rename(self.new_folder("results"))

    def _offer_folder(self, prior: str) -> Path:
        return self.root / "watch" / f"offer-{prior}"

    def history(self) -> list[PastResult]:
        """Return the readable results, newest first."""
        folders = self._folders("results")
        return [
            PastResult(path.name, str(path), verdict) for path in folders if (verdict := self._verdict(path))
        ]

    def reasons(self, result_id: str) -> tuple[str, ...]:
        """Return the reasons for the verdict of a result in `history`."""
        return self._verdicts[self.result_folder(result_id)][1]

    def nominal_description(self, description: str) -> str:
        """Return the URDF that a result made this one from, or else this one.

        Every calibration starts from the nominal robot, so corrections never pile up.
        """
        for past in self.history():
            calibrated = Path(past.path) / "calibrated.urdf"
            if calibrated.is_file() and read_text(calibrated) == description:
                return read_text(Path(past.path) / "inputs" / "robot.urdf")
        return description

    def read_state(self) -> State:
        return _read(State, self.root / _STATE) or State()

    def write_state(self, state: State) -> None:
        write_yaml(self.root / _STATE, state.model_dump(mode="json"))

    def _folders(self, kind: str) -> list[Path]:
        return sorted((self.root / kind).glob("[0-9]" * 8 + "-" + "[0-9]" * 6 + "*/"), reverse=True)

    def _verdict(self, folder: Path) -> str:
        if folder not in self._verdicts:
            try:
                content = read_yaml(folder / "calibration.yaml")
                self._verdicts[folder] = content["verdict"], tuple(map(str, content.get("reasons") or ()))
            except (InputError, KeyError, TypeError):
                return ""
        verdict = self._verdicts[folder][0]
        return verdict if verdict in ("pass", "warn", "fail") else ""


def read_journal(recording: Path) -> Journal | None:
    return _read(Journal, recording / _JOURNAL)


def write_journal(recording: Path, journal: Journal) -> None:
    write_yaml(recording / _JOURNAL, journal.model_dump(mode="json"))


def _read(model: type[Stored], path: Path) -> Stored | None:
    return validate(model, read_yaml(path), path) if path.exists() else None
