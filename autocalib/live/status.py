"""What `calibrate/status` says, and its form as diagnostic entries."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

OK, WARN, ERROR = 0, 1, 2
STATUS_TOPIC = "calibrate/status"
WATCH_TOPIC = "calibrate/watch/status"

_NAME, _CHECK, _HISTORY = "calibrate", "calibrate/check/", "calibrate/history/"
_VERDICT_LEVELS = {"": OK, "pass": OK, "warn": WARN, "fail": ERROR}


class Check(NamedTuple):
    """One line of the preflight list."""

    item: str
    level: int
    finding: str
    cure: str = ""

    def __str__(self) -> str:
        return f"{self.item}: {self.finding}. {self.cure}".strip()


class PastResult(NamedTuple):
    """One line of the history."""

    id: str
    path: str
    verdict: str


class Entry(NamedTuple):
    """A diagnostic_msgs/DiagnosticStatus."""

    name: str
    level: int
    message: str
    values: Mapping[str, str]


@dataclass(frozen=True)
class Status:
    """The solver's state; docs/reference/ros.md explains each key."""

    message: str = "Ready."
    phase: str = "idle"
    task: str = ""
    job: int = 0
    busy: bool = False
    moving: bool = False
    progress: float = 0.0
    time_left: float | None = None
    verdict: str = ""
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    result: str = ""
    recording: str = ""
    applied: str = ""
    verified: str = ""
    offer: str = ""
    can_resume: bool = False
    can_rollback: bool = False
    cameras: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    history: tuple[PastResult, ...] = ()

    def to_entries(self) -> list[Entry]:
        """Return the main entry, then one for each check, then one for each past result."""
        level = {"failed": ERROR, "cancelled": WARN}.get(self.phase, OK)
        if self.phase == "done" and self.verdict == "warn":
            level = WARN
        entries = [Entry(_NAME, level, self.message, {key: _text(getattr(self, key)) for key in _KEYS})]
        entries += [Entry(_CHECK + c.item, c.level, c.finding, {"cure": c.cure}) for c in self.checks]
        for past in self.history:
            values = {"path": past.path, "verdict": past.verdict, "applied": _text(past.path == self.applied)}
            entries.append(Entry(_HISTORY + past.id, _VERDICT_LEVELS[past.verdict], past.verdict, values))
        return entries

    @classmethod
    def from_entries(cls, entries: Sequence[Entry]) -> Status:
        """Invert `to_entries`."""
        main = entries[0]
        values = {key: _value(main.values[key], getattr(cls, key)) for key in _KEYS if key in main.values}
        checks = [
            Check(entry.name.removeprefix(_CHECK), entry.level, entry.message, entry.values["cure"])
            for entry in entries
            if entry.name.startswith(_CHECK)
        ]
        history = [
            PastResult(entry.name.removeprefix(_HISTORY), entry.values["path"], entry.values["verdict"])
            for entry in entries
            if entry.name.startswith(_HISTORY)
        ]
        return cls(message=main.message, checks=tuple(checks), history=tuple(history), **values)


_KEYS = [field.name for field in fields(Status) if field.name not in ("message", "checks", "history")]


def _text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(round(value, 3) if isinstance(value, float) else value, ensure_ascii=False)


def _value(text: str, default: Any) -> Any:
    if isinstance(default, str):
        return text
    value = json.loads(text) if text else None
    return tuple(value) if isinstance(value, list) else value
