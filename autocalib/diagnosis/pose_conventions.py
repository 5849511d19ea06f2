"""Poses that were written in another convention: inverted, or with the quaternion's w first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from autocalib.diagnosis.evidence import Evidence, misfit_of
from autocalib.diagnosis.trials import tried
from autocalib.finding import Finding
from autocalib.geometry import Array, invert, transform_from_xyz_xyzw, xyz_xyzw_from_transform
from autocalib.measurements.registry import describe
from autocalib.recording.model import Series

_FAR_BETTER = 3.0


def _inverted(poses: Array) -> Array:
    return xyz_xyzw_from_transform(invert(transform_from_xyz_xyzw(poses)))


def _scalar_last(poses: Array) -> Array:
    return poses[:, [0, 1, 2, 4, 5, 6, 3]]


_INVERT = "Give the target's pose in the tracker's frame, not the inverse."
_REORDER = "Put each quaternion's scalar part under 'qw'."
_MISTAKES: tuple[tuple[str, Callable[[Array], Array], str, str], ...] = (
    ("poses_inverted", _inverted, "are inverted", _INVERT),
    ("quaternion_order", _scalar_last, "have their quaternions read as w, x, y, z", _REORDER),
    (
        "poses_inverted",
        lambda poses: _inverted(_scalar_last(poses)),
        "are inverted, with their quaternions read as w, x, y, z",
        f"{_INVERT} {_REORDER}",
    ),
)


def check(evidence: Evidence) -> Iterator[Finding]:
    recording, config = evidence.recording, evidence.rig.config
    streams = [
        stream for stream in recording.streams if stream.kind == "poses" and stream.target in config.targets
    ]
    now = misfit_of(evidence.problem, [rows.fitted for rows in evidence.assessment.residuals])
    if not streams or now < 1:
        return
    # Inverting either of two pose streams can fit. The controller's own is the less likely to be wrong.
    streams.sort(key=lambda stream: config.targets[stream.target].given_by == stream.sensor)
    for code, correct, what, cure in _MISTAKES:
        for wrong in [[stream] for stream in streams] + ([streams] if len(streams) > 1 else []):
            corrected = {
                s: Series(recording.streams[s].t, correct(recording.streams[s].values)) for s in wrong
            }
            trial = tried(evidence, config, replace(recording, streams={**recording.streams, **corrected}))
            if trial and (gain := now / misfit_of(*trial)) > _FAR_BETTER:
                yield Finding(
                    code=code,
                    severity="fail",
                    problem=f"The {' and the '.join(map(describe, wrong))} fit {gain:.0f} times better if "
                    f"they {what}.",
                    cure=cure,
                    subjects=tuple(name for stream in wrong for name in stream.names),
                    figures={"gain": gain},
                )
                return
