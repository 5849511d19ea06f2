"""Finding what a sensor's model lacks, from patterns in its residuals that repeat across postures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.hypotheses import NullModel, is_significant
from autocalib.estimation.postures import ENOUGH
from autocalib.estimation.wide_model import WideModel
from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.measurements.measurement import Evaluation, Observation
from autocalib.measurements.pixels import Pixels

_SOME, _MOST = 0.25, 0.5  # shares of a sensor's squared error
_MATTERS = 0.1  # of the typical noise
_CLEARLY_MORE = 1.3  # what a later, richer cause must explain over an earlier one
_CAUSES = {
    "latency_missing": ("grows with speed, as from a latency", "Add 'time_offset' to its estimate."),
    "clock_drift": (
        "is a latency that changes over the run",
        "Synchronise its clock, or use 'mode: stop_and_go'.",
    ),
    "rolling_shutter_missing": (
        "is that of a rolling shutter",
        "Add 'readout_time' and 'time_offset' to its estimate.",
    ),
    "lens_terms_missing": (
        "repeats at the same places in the image",
        "Choose a richer 'model' for its lens.",
    ),
}


def check(evidence: Evidence) -> Iterator[Finding]:
    """Yield a finding for each sensor much of whose error one missing term would explain."""
    wide = evidence.wide
    if evidence.problem.posture_count < ENOUGH:
        return
    null = NullModel.of(wide)
    for sensor in evidence.rig.config.sensors:
        patterns: dict[str, dict[int, Array]] = {}
        for i, m in enumerate(wide.problem.measurements):
            if isinstance(m, Observation) and m.stream.sensor == sensor:
                for cause, shapes in _patterns(wide, m, wide.evaluations[i]):
                    patterns.setdefault(cause, {})[i] = shapes
        best, least = None, _SOME
        for cause, pattern in patterns.items():
            if (share := _explained_share(wide, null, pattern)) > least:
                symptom, cure = _CAUSES[cause]
                best = Finding(
                    code=cause,
                    severity="warn" if share > _MOST else "note",
                    problem=f"{share:.0%} of the error of '{sensor}' {symptom}.",
                    cure=cure,
                    subjects=(sensor,),
                    figures={"share": share},
                )
                least = _CLEARLY_MORE * share
        if best:
            yield best


def _patterns(wide: WideModel, measurement: Observation, found: Evaluation) -> Iterator[tuple[str, Array]]:
    """Yield each cause, the simplest first, with the shapes (N, D, k) that it leaves in the residuals."""
    rates = found.jacobian[:, :, np.flatnonzero(measurement.columns == measurement.time_column)]
    predicted = measurement.measured + found.residual  # what was measured would explain its own noise
    is_moving = not wide.problem.trajectories.at_rest
    if is_moving and measurement.time_column not in wide.free:
        yield "latency_missing", rates
    if is_moving:
        yield (
            "clock_drift",
            np.concatenate([rates, rates * measurement.t[:, None, None]], axis=2),
        )
    if not isinstance(measurement, Pixels):
        return
    size = np.array(measurement.rig.lenses[measurement.stream.sensor].size)
    x, y = ((predicted - size / 2) / size.max()).T
    if is_moving:
        yield (
            "rolling_shutter_missing",
            np.concatenate([rates, rates * y[:, None, None]], axis=2),
        )
    yield (
        "lens_terms_missing",
        _lens_shapes(x, y),
    )


def _lens_shapes(x: Array, y: Array) -> Array:
    """Return the shifts (N, 2, 9) of a wrong centre, focal length, radial and tangential distortion."""
    r2, zero, one = x * x + y * y, np.zeros(len(x)), np.ones(len(x))
    shapes = [(one, zero), (zero, one), (x, zero), (zero, y), *((x * r2**k, y * r2**k) for k in (1, 2, 3))]
    return np.array([*shapes, (2 * x * y, r2 + 2 * y * y), (r2 + 2 * x * x, 2 * x * y)]).T


def _explained_share(wide: WideModel, null: NullModel, shapes: Mapping[int, Array]) -> float:
    """Return the share of some measurements' squared error that their shapes (N, D, k) explain.

    It is 0 where the shapes could be chance, or are too small to matter.
    """
    linear, count = wide.linear, next(iter(shapes.values())).shape[2]
    columns = linear.as_rows(
        [shapes.get(i, np.zeros((*shape, count))) for i, shape in enumerate(linear.shapes)]
    )
    test = null.test(wide.learnt.marginal.whitened(columns))
    if not is_significant(test.p_value, len(_CAUSES) * len(wide.problem.rig.config.sensors)):
        return 0.0
    error = linear.residual_without_effects + linear.jacobian @ (wide.estimate - wide.departure)
    change = columns @ test.size + linear.jacobian @ test.response
    before, after, changes = (linear.split(rows) for rows in (error, error + change, change))
    quantity, axes = next(wide.problem.measurements[next(iter(shapes))].axes())
    size = max(np.sqrt(np.mean((changes[i] * wide.noises[i].sigma)[:, axes] ** 2)) for i in shapes)
    if size < _MATTERS * quantity.typical_noise:
        return 0.0
    return float(1 - sum(np.sum(after[i] ** 2) for i in shapes) / sum(np.sum(before[i] ** 2) for i in shapes))
