"""Residuals on held-out postures that are too large for their kind."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.estimation.validation import unrepeatable_residuals
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.measurements.registry import describe

_OVERFITTED = 4  # held-out error over the fitted one
_NEAR_THE_FLOOR = 2.5  # held-out error over what the robot repeats to
_TOO_MUCH, _USELESS = 3, 10  # tolerances


def check(evidence: Evidence) -> Iterator[Finding]:
    floors = unrepeatable_residuals(evidence.wide)
    for measurement, rows, floor in zip(
        evidence.problem.measurements, evidence.assessment.residuals, floors, strict=True
    ):
        for quantity, axes in rows.quantities:
            fitted, own_floor, rms = (
                _rms(residual[~rows.held_out_outliers, axes])
                for residual in (rows.fitted, floor, rows.fitted if rows.held_out is None else rows.held_out)
            )
            size = f"a held-out {quantity.error_name} of {rms:.3g} {quantity.unit}"
            problem = f"The {describe(rows.stream)} have {size}"
            found = partial(Finding, subjects=rows.stream.names, figures={"rms": rms})
            # A robot that does not repeat is calibrated as well as it can be, up to a point.
            allowed = np.clip(_NEAR_THE_FLOOR * own_floor, quantity.tolerance, _TOO_MUCH * quantity.tolerance)
            if rms > (allowed if measurement.effect_cells.size else quantity.tolerance):
                cure = measurement.misfit_cure or "Check the config's frames, and what it estimates."
                yield found(
                    code="held_out_error",
                    severity="fail" if rms > _USELESS * quantity.tolerance else "warn",
                    problem=f"{problem}.",
                    cure="Add postures." if rms > 2 * fitted else cure,
                )
            elif rms > max(_OVERFITTED * max(fitted, own_floor), quantity.typical_noise):
                problem = f"{problem}, far more than when fitted."
                yield found(code="overfitted", severity="warn", problem=problem, cure="Add postures.")


def _rms(residual: Array) -> float:
    return float(np.sqrt(np.sum(residual**2) / max(len(residual), 1)))
