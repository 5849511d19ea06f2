"""How the solver and the recorder talk: a dead man's switch, as JSON on two topics.

The recorder reports several times a second, and the solver answers each report with its present order.
The robot moves only while those answers keep coming and keep naming the job, so a solver that is cancelled,
killed or cut off stops it. An order names one recorder process, so a restarted one never takes it up.
"""

from __future__ import annotations

import traceback
from typing import Literal

from pydantic import BaseModel, ConfigDict

from autocalib.errors import AutocalibError, RunAbortedError
from autocalib.live.status import Check

ORDER_TOPIC = "calibrate/recorder/order"
REPORT_TOPIC = "calibrate/recorder/report"
PROGRESS_TOPIC = "calibrate/progress"

Task = Literal["check", "calibrate", "resume", "verify"]


class CancelledError(RunAbortedError):
    """Somebody asked for the stop."""


class Order(BaseModel):
    """What the solver wants; an empty `job` means nothing. `answers` is the report's serial number."""

    model_config = ConfigDict(frozen=True)

    version: Literal[1] = 1
    recorder: str = ""
    answers: int = 0
    job: str = ""
    task: Task = "check"
    output: str = ""
    recording: str = ""


class Report(BaseModel):
    """What the recorder is doing, or how its last job ended."""

    model_config = ConfigDict(frozen=True)

    version: Literal[1] = 1
    recorder: str = ""
    serial: int = 0
    job: str = ""
    outcome: Literal["", "done", "failed", "cancelled"] = ""
    phase: str = "checking"
    message: str = ""
    moving: bool = False
    progress: float = 0.0
    time_left: float | None = None
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()


def explain(error: Exception) -> str:
    """Return the line for a job that raised. A node outlives a bug, whose traceback goes to its log."""
    if isinstance(error, AutocalibError):
        return str(error)
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}. Check the folder's permissions and the free disk space."
    traceback.print_exception(error)
    return f"Internal error ({type(error).__name__}: {error}). Please report it, with the node's log."
