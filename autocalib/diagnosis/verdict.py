"""Pass, warn or fail: a function of the findings alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from autocalib.finding import Finding

Verdict = Literal["pass", "warn", "fail"]

_NOTHING_FOUND = "It predicts postures that the fit did not see, and every value is plausible."


def verdict_of(findings: Sequence[Finding]) -> Verdict:
    """Return the gravest severity; notes count for nothing."""
    severities = {finding.severity for finding in findings}
    if "fail" in severities:
        return "fail"
    return "warn" if "warn" in severities else "pass"


def reasons_of(findings: Sequence[Finding], otherwise: str = _NOTHING_FOUND) -> tuple[str, ...]:
    """Return the messages that decided the verdict."""
    return tuple(finding.message for finding in findings if finding.severity != "note") or (otherwise,)


def notes_of(findings: Sequence[Finding]) -> tuple[str, ...]:
    """Return the messages that did not."""
    return tuple(finding.message for finding in findings if finding.severity == "note")
