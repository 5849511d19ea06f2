"""The config's acceptance limits."""

from __future__ import annotations

from collections.abc import Iterator
from fnmatch import fnmatchcase

from autocalib.config import Config
from autocalib.diagnosis.evidence import Evidence
from autocalib.errors import InputError, suggest
from autocalib.estimation.assessment import Assessment
from autocalib.finding import Finding


def check(evidence: Evidence) -> Iterator[Finding]:
    yield from limit_findings(evidence.rig.config, evidence.assessment)


def limit_findings(config: Config, assessment: Assessment) -> Iterator[Finding]:
    yield from _errors(config, assessment)
    yield from _values(config, assessment)


def _errors(config: Config, assessment: Assessment) -> Iterator[Finding]:
    found = {**assessment.errors.get("held_out", {})}
    if assessment.hands:
        found["hand_sigma"] = max(accuracy.sigma for accuracy in assessment.hands)
    for key in ("pixel_rms", "point_rms", "hand_sigma"):
        limit = getattr(config.limits, key)
        if limit is not None and key not in found:
            yield Finding(
                code="limit_unchecked",
                severity="fail",
                problem=f"The limit on {key} cannot be checked with this recording.",
                cure="Record more, or remove it.",
                subjects=(key,),
                figures={"limit": limit},
            )
        elif limit is not None and found[key] > limit:
            yield Finding(
                code="limit_exceeded",
                severity="fail",
                problem=f"{key} is {found[key]:.3g}, over its limit of {limit:g}.",
                subjects=(key,),
                figures={"value": found[key], "limit": limit},
            )


def _values(config: Config, assessment: Assessment) -> Iterator[Finding]:
    estimates = assessment.estimates
    for pattern, (lowest, highest) in config.limits.values.items():
        names = [name for name in estimates if fnmatchcase(name, pattern)]
        if not names:
            problem = f"limits.values: '{pattern}' matches no value"
            raise InputError(config.path, problem, suggest(pattern, estimates))
        for name in names:
            value = estimates[name].value
            if not lowest <= value <= highest:
                yield Finding(
                    code="value_outside_limits",
                    severity="fail",
                    problem=f"{name} is {value:.5g}, outside its limits of {lowest:g} to {highest:g}.",
                    subjects=(name,),
                    figures={"value": value, "lowest": lowest, "highest": highest},
                )
