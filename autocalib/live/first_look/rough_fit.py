"""The poses of cameras and targets from a few looks: the usual fit, with nothing else estimated."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from autocalib import api
from autocalib.config import Config
from autocalib.config.section import PoseTerm
from autocalib.geometry import Array
from autocalib.model.parameters import POSE_VALUES
from autocalib.model.rig import Rig
from autocalib.recording.detections import Detection
from autocalib.recording.model import Recording, Series, Stream

_BY_RULER = {"position": 0.03, "rotation": 0.2}  # σ of a pose that was typed in, in m and rad
_BY_DESIGN = {"position": 0.005, "rotation": 0.02}  # and of one that the URDF gives
_FOCAL_SIGMA = 0.05  # of the focal length
_SIZE = 0.15  # m from its origin at which a turn of a camera or board counts


@dataclass(frozen=True, eq=False)
class Look:
    """What each camera saw with the robot at rest at `positions`."""

    positions: Mapping[str, float]
    detections: Mapping[str, Sequence[Detection]]

    @property
    def pairs(self) -> set[tuple[str, str]]:
        """Each camera with each target that it saw."""
        return {(camera, found.target) for camera, own in self.detections.items() for found in own}

    def shows(self, name: str) -> bool:
        """Whether a camera saw anything, or a target was seen."""
        return any(name in pair for pair in self.pairs)


@dataclass(frozen=True, eq=False)
class RoughFit:
    """T_link_item (4, 4) of all that was seen or saw. `sigma` is that of the worst-known unknown one, in m.

    `bearing_error` is the RMS reprojection error over the focal length, in rad.
    """

    poses: dict[str, Array]
    sigma: float
    bearing_error: float


def rough_fit(
    rig: Rig, looks: Sequence[Look], unknown: Collection[str], *, with_focal: bool = False
) -> RoughFit:
    """Fit the poses. Those that are not `unknown` stay near their first guesses."""
    looks = [look for look in looks if look.pairs]
    result = api.solve(_poses_only(rig, unknown, with_focal=with_focal), _recording(rig, looks))
    seen = {name for look in looks for pair in look.pairs for name in pair}
    on_links = [name for name in sorted(seen) if rig.config.mounted[name].frame in rig.robot.links]

    def sigma_of(name: str) -> float:
        estimates = [result.parameters.get(f"{name}.{label}") for label in POSE_VALUES]
        sigmas = np.nan_to_num([estimate.sigma if estimate else 0.0 for estimate in estimates], nan=np.inf)
        return float(np.hypot(sigmas[:3].max(), _SIZE * sigmas[3:].max()))

    focal = min(lens.K[0, 0] for lens in rig.lenses.values())
    return RoughFit(
        poses={name: result.rig.mounts[name].pose(result.values) for name in on_links},
        sigma=max((sigma_of(name) for name in on_links if name in unknown), default=np.inf),
        bearing_error=result.errors["fitted"]["pixel_rms"] / focal,
    )


def _poses_only(rig: Rig, unknown: Collection[str], *, with_focal: bool) -> Config:
    config = rig.config
    sections: dict[str, Any] = {"imus": {}, "trackers": {}, "cameras": {}, "targets": {}}
    for section, items in sections.items():
        for name, item in getattr(config, section).items():
            estimate = [
                term
                for term in item.estimate
                if term in get_args(PoseTerm) and section in ("cameras", "targets")
            ]
            priors = {} if name in unknown else dict(_BY_RULER if item.has_guess else _BY_DESIGN)
            if with_focal and name in rig.lenses and {"intrinsics", "f", "fx"} & set(item.estimate):
                estimate += rig.lenses[name].family.focal_terms
                priors["focal_length"] = _FOCAL_SIGMA * rig.lenses[name].K[0, 0]
            items[name] = item.model_copy(update={"estimate": tuple(estimate), "priors": priors})
    return config.model_copy(update={**sections, "robot": None, "joints": {}, "base": None, "lasers": {}})


def _recording(rig: Rig, looks: Sequence[Look]) -> Recording:
    rows: dict[Stream, list[Array]] = defaultdict(list)
    for sample, look in enumerate(looks):
        for camera, detections in look.detections.items():
            for found in detections:
                numbers = np.column_stack([np.full(len(found.pixels), sample), found.pixels, found.points])
                rows[Stream("pixels", camera, found.target)].append(numbers)
    tables = {stream: np.vstack(parts) for stream, parts in rows.items()}
    samples = np.arange(len(looks), dtype=float)
    read = [name for name in rig.robot.actuated if name in looks[0].positions]
    return Recording(
        source=rig.config.path,
        samples=tuple(f"look {number}" for number in range(1, len(looks) + 1)),
        positions={
            name: Series(samples, np.array([look.positions[name] for look in looks])) for name in read
        },
        streams={stream: Series(table[:, 0], table[:, 1:]) for stream, table in tables.items()},
        robot_description=rig.robot.urdf,
    )
