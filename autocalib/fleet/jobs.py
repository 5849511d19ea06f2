"""One robot's part of a batch, and the note of its outcome that lets a rerun skip it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from autocalib import __version__, api
from autocalib.config import Config
from autocalib.errors import AutocalibError, InputError
from autocalib.files.text import printable, read_text, write_text
from autocalib.results.folder import CALIBRATION

_NOTE = "batch.json"


class Outcome(BaseModel):
    """What became of one recording. `error` means that it could not be solved.

    `result` is the result's folder, relative to the robot's. `figures` are errors such as `pixel_rms`, held
    out where possible. `values` holds the value, σ and unit of all that was measured.
    """

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    version: Literal[1] = 1
    verdict: Literal["pass", "warn", "fail", "error"]
    reasons: tuple[str, ...] = ()
    fingerprint: str = ""
    result: str = "."
    figures: dict[str, float] = {}
    values: dict[str, tuple[float, float, str]] = {}


@dataclass(frozen=True)
class Job:
    """A recording to solve into `folder`. `setup` is a digest of all that the robots share."""

    config: Config
    setup: str
    recording: Path
    folder: Path
    report: bool = True

    @property
    def name(self) -> str:
        """The robot's name."""
        return self.folder.name

    def fingerprint(self) -> str:
        """Return what changes with any input. It goes by sizes and times, since bags are large."""
        files = sorted(self.recording.rglob("*")) if self.recording.is_dir() else [self.recording]
        states = [
            (str(file.relative_to(self.recording)), file.stat().st_size, file.stat().st_mtime_ns)
            for file in files
            if file.is_file() and not file.name.startswith(".")
        ]
        return hashlib.sha256(ascii((__version__, self.setup, states)).encode()).hexdigest()

    def earlier_outcome(self) -> Outcome | None:
        """Return an earlier run's outcome, if it had the same inputs and its files are still there."""
        try:
            outcome = Outcome.model_validate_json(read_text(self.folder / _NOTE))
            is_current = outcome.fingerprint == self.fingerprint()
        except (InputError, ValidationError, OSError):
            return None
        wanted = [CALIBRATION, *["report.html"] * self.report]
        is_whole = all((self.folder / outcome.result / name).is_file() for name in wanted)
        return outcome if is_current and is_whole else None


def solve_job(job: Job) -> Outcome:
    """Solve and save one robot. Whatever goes wrong becomes its outcome."""
    try:
        return _solve(job)
    except AutocalibError as error:
        return error_outcome(str(error))
    except Exception as error:  # noqa: BLE001 (the other robots must go on)
        return error_outcome(f"{job.recording}: {type(error).__name__}: {error}")


def error_outcome(reason: str) -> Outcome:
    """Return the outcome of a recording that gave no result. It is never stored, so a rerun tries again."""
    return Outcome(verdict="error", reasons=(printable(reason),))


def _solve(job: Job) -> Outcome:
    fingerprint = job.fingerprint()
    result = api.solve(job.config, job.recording)
    (job.folder / _NOTE).unlink(missing_ok=True)  # it must never describe another result than is there
    saved = result.save(job.folder, report=job.report)
    figures = dict(result.errors.get("held_out") or result.errors["fitted"])
    if result.hands:
        figures["hand_sigma"] = max(hand.sigma for hand in result.hands)
    outcome = Outcome(
        verdict=result.verdict,
        reasons=result.reasons,
        fingerprint=fingerprint,
        result=saved.relative_to(job.folder).as_posix(),
        figures=figures,
        values={
            name: (estimate.value, estimate.sigma, estimate.unit)
            for name, estimate in result.parameters.items()
            if estimate.status in ("estimated", "weak")
        },
    )
    write_text(job.folder / _NOTE, outcome.model_dump_json())
    return outcome
