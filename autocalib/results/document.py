"""calibration.yaml, to and from a result."""

from __future__ import annotations

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from autocalib.errors import InputError
from autocalib.estimation.accuracy import EndEffectorAccuracy
from autocalib.estimation.observability import Estimate
from autocalib.estimation.terms import TermGain
from autocalib.finding import Finding
from autocalib.geometry import rpy_from_rotation
from autocalib.model.rig import Rig
from autocalib.results.calibration import Calibration

VERSION = 1
Kind = TypeVar("Kind", bound=Calibration)
_Record = TypeVar("_Record", Estimate, Finding, EndEffectorAccuracy, TermGain)


def to_document(result: Calibration) -> dict[str, Any]:
    """Return the file's content as plain values."""
    frames = {
        name: {
            "parent": frame.parent,
            "link": frame.link,
            "xyz": frame.T_parent_frame[:3, 3].tolist(),
            "rpy": rpy_from_rotation(frame.T_parent_frame[:3, :3]).tolist(),
        }
        for name, frame in result.frames.items()
    }
    return {
        "version": VERSION,
        "verdict": result.verdict,
        "reasons": list(result.reasons),
        "notes": list(result.notes),
        "findings": [_finding_entry(finding) for finding in result.findings],
        "errors": {stage: dict(figures) for stage, figures in result.errors.items()},
        "hands": [asdict(hand) for hand in result.hands],
        "repeatability": dict(result.repeatability),
        "projection_sigma": {camera: dict(figures) for camera, figures in result.projection_sigma.items()},
        "terms": [asdict(term) for term in result.terms],
        "frames": frames,
        "parameters": {name: _entry(estimate) for name, estimate in result.parameters.items()},
        "torque_sources": dict(result.torque_sources),
        "timing": dict(result.timing),
        "provenance": dict(result.provenance),
    }


def check_version(content: object, path: Path) -> dict[str, Any]:
    """Return a file's content if this release can read it."""
    if not isinstance(content, dict) or "version" not in content:
        raise InputError(path, "is not a calibration", "Give a folder that autocalib wrote.")
    if content["version"] != VERSION:
        raise InputError(path, f"has the unknown version {content['version']!r}", "Update autocalib.")
    return content


def from_document(kind: type[Kind], content: dict[str, Any], rig: Rig, path: Path) -> Kind:
    """Rebuild a result from the file's content and the rig that was solved."""
    cure = "Restore the file, or solve again."
    try:
        result = kind(
            verdict=content["verdict"],
            reasons=tuple(content["reasons"]),
            parameters={name: _record(Estimate, entry) for name, entry in content["parameters"].items()},
            rig=rig,
            notes=tuple(content["notes"]),
            findings=tuple(_record(Finding, entry) for entry in content.get("findings", ())),
            hands=tuple(_record(EndEffectorAccuracy, entry) for entry in content["hands"]),
            repeatability=dict(content.get("repeatability", {})),
            terms=tuple(_record(TermGain, entry) for entry in content["terms"]),
            **{
                key: content[key]
                for key in ("errors", "projection_sigma", "torque_sources", "timing", "provenance")
            },
        )
        is_finite = np.isfinite(result.values).all()
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(path, f"is damaged ({type(error).__name__}: {error})", cure) from error
    wanted = {p.name for p in rig.parameters.items if p.estimated and not p.optional}
    for name in sorted(
        (wanted - result.parameters.keys()) | (result.parameters.keys() - rig.parameters.index.keys())
    ):
        raise InputError(path, f"does not match its config in '{name}'", cure)
    if not is_finite or result.verdict not in ("pass", "warn", "fail"):
        raise InputError(path, "holds a value that is not a number, or an unknown verdict", cure)
    return result


def _finding_entry(finding: Finding) -> dict[str, Any]:
    figures = {name: float(figure) for name, figure in finding.figures.items()}
    return asdict(finding) | {"subjects": list(finding.subjects), "figures": figures}


def _entry(estimate: Estimate) -> dict[str, Any]:
    entry = {
        key: list(value) if isinstance(value, tuple) else value for key, value in asdict(estimate).items()
    }
    return {key: value for key, value in entry.items() if value not in ("", []) and value is not False}


def _record(kind: type[_Record], entry: dict[str, Any]) -> _Record:
    known: dict[str, Any] = {field.name: entry[field.name] for field in fields(kind) if field.name in entry}
    return kind(**{key: tuple(value) if isinstance(value, list) else value for key, value in known.items()})  # type: ignore[arg-type]
