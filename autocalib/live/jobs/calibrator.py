"""What each of the solver's services does."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from autocalib import api
from autocalib.config import Config
from autocalib.errors import AutocalibError, RunAbortedError
from autocalib.files.text import read_text
from autocalib.live.apply.applying import DESCRIPTION, Settings, apply_result, roll_back, settings_of
from autocalib.live.background import Progress, Ticking, Value, compute
from autocalib.live.jobs.verifying import verify
from autocalib.live.protocol import CancelledError, Report, Task, explain
from autocalib.live.status import Status
from autocalib.live.store import Store, read_journal
from autocalib.live.world import Frames
from autocalib.pipeline.detecting import load_recording
from autocalib.pipeline.reading import read_recording
from autocalib.recording.model import Recording
from autocalib.result import load_result
from autocalib.results.frames import FRAME_SUFFIX

TASKS = ("calibrate", "resume", "check", "verify", "solve", "apply", "rollback")
MOVING_TASKS = ("calibrate", "resume", "verify")

_HISTORY_SHOWN = 20


class Host(Ticking, Protocol):
    """The solver node, as the tasks see it."""

    settings: Settings

    def record(self, task: Task, folder: Path, on_report: Callable[[Report], None]) -> None:
        """Have the recorder do a job, and raise RunAbortedError unless it was done."""

    def show(self, status: Status) -> None: ...

    def publish_frames(self, frames: Frames) -> None: ...


class Calibrator:
    """Runs one task at a time, and keeps the status."""

    def __init__(self, host: Host, config: Config, store: Store) -> None:
        self._host, self._config, self._store = host, config, store
        self._description: str | None = None
        self._notices: tuple[str, ...] = ()
        self._current = ""
        self.status = Status(cameras=tuple(config.cameras))
        self._update(**self._stored_state())

    def accept(self, task: str, notice: str = "") -> None:
        """Mark a task as begun, ahead of `run`. The `notice` stays among the notes for as long as it runs."""
        self._notices = (notice,) if notice else ()
        phase = {"solve": "solving", "apply": "applying", "rollback": "applying"}.get(task, "checking")
        started = {"task": task, "job": self.status.job + 1, "busy": True, "phase": phase}
        self._update(**started, message=f"Starting to {task}", progress=0.0, notes=self._notices, verified="")

    def run(self) -> tuple[bool, str]:
        """Run the accepted task, and return whether it succeeded, and a message."""
        try:
            phase, message = "done", getattr(self, f"_{self.status.task}")()
        except Exception as error:  # noqa: BLE001 (the caller must get an answer, whatever went wrong)
            phase, message = "cancelled" if isinstance(error, CancelledError) else "failed", explain(error)
        progress = 1.0 if phase == "done" else self.status.progress
        ended: dict[str, Any] = {"busy": False, "moving": False, "time_left": None, "progress": progress}
        ended["notes"] = self.status.notes[len(self._notices) :]
        try:
            ended |= self._stored_state()
        except (AutocalibError, OSError) as error:
            message += " " + explain(error)
        self._update(phase=phase, message=message, **ended)
        return phase == "done", message

    def publish_frames(self) -> None:
        """Publish the frames of the result that counts, as `<name>_calibrated`."""
        current = self._store.read_state().current
        result = load_result(self._store.result_folder(current)) if current else None
        frames, prefix = (result.frames, result.config.frame_prefix) if result else ({}, "")
        self._host.publish_frames(
            {
                prefix + name + FRAME_SUFFIX: (prefix + own.parent, own.T_parent_frame)
                for name, own in frames.items()
            }
        )

    def notice_description(self, description: str) -> None:
        """Take in the published URDF: a restarted publisher has forgotten what was applied."""
        self._description = description
        with suppress(AutocalibError):  # the next task says what is wrong with the store
            self._update(applied=self._stored_state()["applied"])

    def notice_offer(self) -> None:
        """Look whether the watch offers a result."""
        if not self.status.busy:
            self._update(offer=str(self._store.offer(self._current) or ""))

    def _in_use(self) -> str:
        """Return the id of the last result that was applied, if the robot still has it."""
        applied = self._store.read_state().applied
        if not applied:
            return ""
        urdf = self._store.result_folder(applied[-1].result) / "calibrated.urdf"
        can_tell = self._description is not None and DESCRIPTION in applied[-1].replaced
        is_lost = not urdf.exists() or (can_tell and read_text(urdf) != self._description)
        return "" if is_lost else applied[-1].result

    def _update(self, **changes: Any) -> None:
        self.status = replace(self.status, **changes)
        self._host.show(self.status)

    def _stored_state(self) -> dict[str, Any]:
        history, state, recording = (
            self._store.history(),
            self._store.read_state(),
            self._store.last_recording(),
        )
        journal = read_journal(recording) if recording else None
        self._current = state.current
        return {
            "history": tuple(history[:_HISTORY_SHOWN]),
            "result": history[0].path if history else "",
            "verdict": history[0].verdict if history else "",
            "reasons": self._store.reasons(history[0].id) if history else (),
            "recording": str(recording or ""),
            "applied": str(self._store.result_folder(in_use)) if (in_use := self._in_use()) else "",
            "offer": str(self._store.offer(state.current) or ""),
            "can_resume": journal is not None and not journal.complete,
            "can_rollback": bool(state.applied),
        }

    def _record(self, task: Task, folder: Path) -> None:
        shown = ("phase", "message", "moving", "progress", "time_left", "checks")

        def show(report: Report) -> None:
            self._update(**{key: getattr(report, key) for key in shown}, notes=self._notices + report.notes)

        self._update(checks=())
        self._host.record(task, folder, show)

    def _check(self) -> str:
        self._record("check", Path())
        warnings = [str(check) for check in self.status.checks if check.level]
        return " ".join(["Preflight passed.", *warnings])

    def _calibrate(self) -> str:
        recording = self._store.new_folder("recordings")
        self._record("calibrate", recording)
        return self._fit(recording)

    def _resume(self) -> str:
        recording = self._store.last_recording()
        if recording is None or not self._stored_state()["can_resume"]:
            raise RunAbortedError("There is no unfinished recording to resume. Calibrate afresh.")
        self._record("resume", recording)
        return self._fit(recording)

    def _solve(self) -> str:
        recording = self._store.last_recording()
        if recording is None:
            raise RunAbortedError(f"There is no recording in {self._store.root}. Calibrate first.")
        return self._fit(recording)

    def _fit(self, recording: Path) -> str:
        self._update(recording=str(recording))
        result = self._work("Solving", lambda progress: api.solve(self._config, recording, progress))
        folder = self._store.new_folder("results")
        self._update(message="Writing the result")
        compute(self._host, lambda _: result.save(folder), stoppable=False)
        summary = " ".join([f"Verdict: {result.verdict}.", *result.reasons, f"Result: {folder}"])
        if result.verdict == "fail":
            raise RunAbortedError(summary)
        self._store.write_state(self._store.read_state().model_copy(update={"current": folder.name}))
        self.publish_frames()
        if not self._config.apply.automatic:
            return summary
        try:
            self._host.raise_if_stopped()
            _, notes = self._apply_newest()
        except RunAbortedError as error:
            raise type(error)(f"Not applied: {error} {summary}") from error
        return " ".join(["Applied.", *notes, summary])

    def _work(self, message: str, work: Callable[[Progress], Value]) -> Value:
        self._update(phase="solving", message=message, progress=0.0, moving=False, time_left=None)
        return compute(self._host, work, lambda what, done: self._update(message=what, progress=done))

    def _apply(self) -> str:
        self._store.accept_offer()
        path, notes = self._apply_newest()
        return " ".join([*notes, f"Applied {path}"])

    def _apply_newest(self) -> tuple[str, list[str]]:
        history = self._store.history()
        if not history:
            raise RunAbortedError("There is no result to apply. Calibrate first.")
        newest = history[0]
        if newest.verdict == "fail":
            raise RunAbortedError(
                f"The verdict of {newest.path} is fail, so it is not applied. Calibrate again."
            )
        self._update(phase="applying", message="Applying the result", progress=0.0)
        values, notes = settings_of(self._config, Path(newest.path), self._host.settings)
        apply_result(self._store, self._host.settings, newest.id, values)
        self.publish_frames()
        self._description = values.get(DESCRIPTION, self._description)
        self._update(notes=(*self.status.notes, *notes))
        return newest.path, notes

    def _rollback(self) -> str:
        current = roll_back(self._store, self._host.settings)
        self.publish_frames()
        if not current:
            return "Rolled back to what the robot had before any calibration was applied."
        return f"Rolled back to {self._store.result_folder(current)}"

    def _verify(self) -> str:
        in_use = self._in_use() or self._store.read_state().current
        if not in_use:
            raise RunAbortedError("There is no calibration to verify. Calibrate first.")
        result = load_result(self._store.result_folder(in_use))
        recording = self._store.new_folder("verifications")
        self._record("verify", recording)

        def measured() -> Recording:
            if self._config.range_sensors:  # the result knows best where the planes are
                return load_recording(result.config, result.robot, recording)
            return read_recording(recording, self._config)

        holds, findings = self._work(
            "Measuring the error", lambda _: verify(self._config, result, measured())
        )
        self._update(verified="pass" if holds else "fail")
        if not holds:
            raise RunAbortedError(f"The calibration {in_use} no longer holds: {findings}. Calibrate again.")
        return f"The calibration {in_use} holds: {findings}."
