"""Whether the search reached a minimum."""

from __future__ import annotations

from collections.abc import Iterator

from autocalib.diagnosis.evidence import Evidence
from autocalib.finding import Finding


def check(evidence: Evidence) -> Iterator[Finding]:
    fit = evidence.solution.fit
    if not fit.converged:
        yield Finding(
            code="not_converged",
            severity="fail",
            problem="The fit did not converge.",
            cure="Check the frames and first guesses, or estimate less.",
            figures={"iterations": fit.iterations},
        )
