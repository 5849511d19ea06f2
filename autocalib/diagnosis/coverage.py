"""Whether there were postures enough to validate on."""

from __future__ import annotations

from collections.abc import Iterator

from autocalib.diagnosis.evidence import Evidence
from autocalib.estimation.postures import ENOUGH
from autocalib.finding import Finding


def check(evidence: Evidence) -> Iterator[Finding]:
    if "held_out" not in evidence.assessment.errors:
        yield Finding(
            code="not_validated",
            severity="warn",
            problem="There are too few postures to hold any out, so nothing checks this result.",
            cure=f"Record {ENOUGH} or more.",
        )
    count = evidence.problem.postures_cut_up
    if count > 1:  # within one, the looking joints' own moves are what varies
        yield Finding(
            code="few_postures",
            severity="warn",
            problem=f"Targets were seen in only {count} postures, so parts of each were held out. "
            "σ and the held-out error may be too low.",
            cure=f"Record {ENOUGH} or more.",
            figures={"postures": count},
        )
