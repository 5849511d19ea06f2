"""What a check has found, as data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Severity = Literal["fail", "warn", "note"]
SEVERITIES: tuple[Severity, ...] = ("fail", "warn", "note")
"""The gravest first."""


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One thing that a user should know about a calibration.

    Programs go by `code`, which never changes, by the `subjects` (sensors, targets, joints or values) and by
    the `figures`, in SI units and px. People read the `problem` and its `cure`, whose wording may change.
    """

    code: str
    severity: Severity
    problem: str
    cure: str = ""
    subjects: tuple[str, ...] = ()
    figures: Mapping[str, float] = field(default_factory=dict)

    @property
    def message(self) -> str:
        """The problem and its cure."""
        return f"{self.problem} {self.cure}".rstrip()


def listed(names: Sequence[str], most: int = 4) -> str:
    """Return names for a message, cut short if there are many."""
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown
