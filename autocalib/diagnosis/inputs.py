"""What was skipped, repaired or left out on the way from the recording to the fit."""

from __future__ import annotations

from collections.abc import Iterator

from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import Finding


def check(evidence: Evidence) -> Iterator[Finding]:
    yield from evidence.problem.findings
    yield from evidence.problem.trajectories.findings
    for note in evidence.recording.notes:
        yield Finding(code="recording", severity="note", problem=note)
