"""Robots whose joints move a camera among landmarks, made with Pinocchio and OpenCV alone.

python -m benchmarks.landmarks arm|head [rest|moving] [SEEDS] [tracks|images]

Images alone come from the project's own renderer.
"""

from __future__ import annotations

import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import pinocchio
import yaml

import autocalib
from autocalib.geometry import Array
from autocalib.lenses import Lens
from autocalib.simulation.room import RoomCamera

# Name, origin, axis and the middle of the range. The arm looks down at a table, and the head into a room.
JOINTS = {
    "arm": [
        ("turn", "0 0 0.3", "0 0 1", 0.0),
        ("shoulder", "0.05 0 0.1", "0 1 0", 0.2),
        ("elbow", "0 0 0.4", "0 1 0", 0.0),
        ("twist", "0.15 0 0.03", "1 0 0", 0.0),
        ("wrist", "0.2 0 0", "0 1 0", 1.0),
        ("flange", "0.08 0 0", "1 0 0", 0.0),
    ],
    "head": [("pan", "0 0 1.2", "0 0 1", 0.0), ("tilt", "0 0 0", "0 1 0", 0.1)],
}
_SCENES = {"arm": ([-0.3, -1, -0.2], [1.6, 1, 0.1]), "head": ([1, -4, -1], [4, 4, 3])}
_T_ROOM_BASE = {
    kind: pinocchio.SE3(np.eye(3), np.array([0, 0, z])) for kind, z in (("arm", 0.8), ("head", 0.0))
}
_REACH = {"arm": 0.3, "head": 0.5}  # rad either way
_SIZE, _FOCAL_LENGTH = (640, 480), 450.0
_PIXEL_NOISE, _OUTLIERS, _JOINT_NOISE = 0.3, 0.02, 3e-4
_BASELINE = 0.12  # m to a second camera
_POSE = ("dx", "dy", "dz", "rx", "ry", "rz")


@dataclass(frozen=True)
class Robot:
    """A `kind` of `JOINTS`, with errors from a `seed`. Its first camera is also turned by `twist` in rad."""

    kind: str
    seed: int = 0
    moving: bool = False
    stereo: bool = False
    twist: tuple[float, float, float] = (0, 0, 0)
    points: int = 250
    views: int = 40
    images: bool = False

    @property
    def cameras(self) -> list[str]:
        return ["left", "right"] if self.stereo else ["left"]

    def write(self, folder: Path) -> dict[str, float]:
        """Write config.yaml, robot.urdf and the tables. Return the true values."""
        (folder / "robot.urdf").write_text(self._urdf())
        (folder / "config.yaml").write_text(yaml.safe_dump(self._config()))
        rng = np.random.default_rng(self.seed)
        truth, names = self._truth(rng), [name for name, *_ in JOINTS[self.kind]]
        model = pinocchio.buildModelFromXML(self._urdf())
        data, offsets = model.createData(), np.array([truth[f"{name}.offset"] for name in names])
        points = rng.uniform(*_SCENES[self.kind], (self.points, 3))
        stamps = np.arange(self.views) / 4 + 1 if self.moving else np.arange(self.views)
        key, rows = "t" if self.moving else "sample", []
        renderers = {name: RoomCamera(_lens(name, truth)) for name in self.cameras if self.images}
        for stamp in stamps:
            q = self._readings(stamp + truth.get("left.time_offset", 0)) + offsets
            pinocchio.framesForwardKinematics(model, data, q + rng.normal(0, _JOINT_NOISE, len(q)))
            for camera in self.cameras:
                shift, turn = np.reshape([truth[f"{camera}.{label}"] for label in _POSE], (2, 3))
                T_base_camera = data.oMf[model.getFrameId(camera)] * pinocchio.SE3(
                    pinocchio.exp3(turn), shift
                )
                if self.images:
                    (folder / camera).mkdir(exist_ok=True)
                    image = renderers[camera].render((_T_ROOM_BASE[self.kind] * T_base_camera).homogeneous)
                    cv2.imwrite(str(folder / camera / f"{stamp}.bmp"), image)
                else:
                    seen = _seen(T_base_camera, _lens(camera, truth), points, rng)
                    rows += [f"{stamp},{camera},{track:.0f},{u:.3f},{v:.3f}" for track, u, v in seen]
        if rows:
            (folder / "tracks.csv").write_text("\n".join([f"{key},camera,track,u,v", *rows]))
        times = np.arange(0, stamps[-1] + 1, 0.01) if self.moving else stamps
        rows = [",".join(map(str, [t, *self._readings(t)])) for t in times]
        (folder / "joints.csv").write_text("\n".join([",".join([key, *names]), *rows]))
        return truth

    def _readings(self, t: float) -> Array:
        middles = np.array([middle for *_, middle in JOINTS[self.kind]])
        rates = np.array([0.7, 1.1, 0.9, 1.3, 1.7, 1.5])[: len(middles)] * (1 if self.moving else 0.6)
        return np.asarray(middles + _REACH[self.kind] * np.sin(rates * t + np.arange(len(middles))))

    def _truth(self, rng: np.random.Generator) -> dict[str, float]:
        truth = {f"{name}.offset": rng.normal(0, 0.01) for name, *_ in JOINTS[self.kind]}
        truth[f"{JOINTS[self.kind][-1][0]}.offset"] = 0.0  # the camera's pose takes it in
        for camera in self.cameras:
            pose = rng.normal(0, np.repeat([0.01, 0.03], 3))
            pose[3:] += self.twist if camera == "left" else 0
            truth |= {f"{camera}.{label}": value for label, value in zip(_POSE, pose, strict=True)}
            lens = rng.normal([_FOCAL_LENGTH, 319.5, 239.5, -0.05], [8, 4, 4, 0.02])
            truth |= {
                f"{camera}.{key}": value for key, value in zip(("f", "cx", "cy", "k1"), lens, strict=True)
            }
            truth[f"{camera}.fx"] = truth[f"{camera}.fy"] = truth.pop(f"{camera}.f")
        delay = rng.normal(0, 0.04)
        return truth | {f"{camera}.time_offset": delay for camera in self.cameras if self.moving}

    def _config(self) -> dict[str, Any]:
        camera = {
            "model": "plumb_bob",
            "size": list(_SIZE),
            "intrinsics": {"fx": _FOCAL_LENGTH, "fy": _FOCAL_LENGTH},
            "estimate": ["pose", "intrinsics", *["time_offset"] * self.moving],
        }
        return {
            "version": 1,
            "robot": "robot.urdf",
            "cameras": {name: camera | {"frame": name} for name in self.cameras},
            "targets": {"scene": {"type": "landmarks", "frame": "free"}},
            "joints": {"*": {"estimate": ["offset"]}},
        }

    def _urdf(self) -> str:
        parts, parent = ['<robot name="looker"><link name="base"/>'], "base"
        for name, xyz, axis, _ in JOINTS[self.kind]:
            moves = f'<axis xyz="{axis}"/><limit lower="-2" upper="2" effort="50" velocity="2"/>'
            parts.append(_joint(name, "revolute", parent, f"{name}_link", f'<origin xyz="{xyz}"/>{moves}'))
            parent = f"{name}_link"
        for number, camera in enumerate(self.cameras):
            origin = (
                f'<origin xyz="0.08 {0.04 - _BASELINE * number} 0.06" rpy="{-np.pi / 2} 0 {-np.pi / 2}"/>'
            )
            parts.append(_joint(f"{camera}_mount", "fixed", parent, camera, origin))
        return "\n".join([*parts, "</robot>"])


def _joint(name: str, kind: str, parent: str, child: str, inner: str) -> str:
    links = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<link name="{child}"/><joint name="{name}" type="{kind}">{links}{inner}</joint>'


def _lens(camera: str, truth: dict[str, float]) -> Lens:
    terms = {label: truth[f"{camera}.{label}"] for label in ("fx", "fy", "cx", "cy", "k1")}
    return Lens.from_terms("plumb_bob", _SIZE, terms)


def _seen(T_base_camera: pinocchio.SE3, lens: Lens, points: Array, rng: np.random.Generator) -> Array:
    """Return the number and the pixel (n, 3) of each point that a camera sees."""
    in_camera = (points - T_base_camera.translation) @ T_base_camera.rotation
    f, cx, cy, k1 = (lens.terms[label] for label in ("fx", "cx", "cy", "k1"))
    K = np.array([[f, 0, cx], [0, f, cy], [0, 0, 1]])
    pixels = cv2.projectPoints(in_camera, np.zeros(3), np.zeros(3), K, np.array([k1, 0, 0, 0]))[0][:, 0]
    pixels += rng.normal(0, _PIXEL_NOISE, pixels.shape)
    pixels += rng.normal(0, 20, pixels.shape) * (rng.random((len(pixels), 1)) < _OUTLIERS)
    is_ahead = in_camera[:, 2] > np.hypot(*in_camera[:, :2].T)
    is_seen = is_ahead & np.all((pixels > 0) & (pixels < np.subtract(_SIZE, 1)), axis=1)
    return np.column_stack([np.arange(len(points)), pixels])[is_seen]


def errors_in_sigma(result: autocalib.Result, truth: dict[str, float]) -> dict[str, float]:
    """Return error/σ of each value that was measured."""
    found = {name: result.parameters[name] for name in truth}
    return {
        name: (own.value - truth[name]) / own.sigma
        for name, own in found.items()
        if own.status in ("estimated", "weak")
    }


def main(kind: str = "arm", motion: str = "rest", seeds: str = "20", source: str = "tracks") -> None:
    ratios, errors = [], []
    outcomes: Counter[str] = Counter()
    robot, spent = Robot(kind, images=source == "images"), 0.0
    if motion == "moving":
        robot = replace(robot, moving=True, views=160)
    for seed in range(int(seeds)):
        with tempfile.TemporaryDirectory() as scratch:
            truth = replace(robot, seed=seed).write(Path(scratch))
            started = time.process_time()
            result = autocalib.solve(Path(scratch, "config.yaml"), scratch)
            spent += time.process_time() - started
        ratios += errors_in_sigma(result, truth).values()
        off = [result.parameters[f"left.{label}"].value - truth[f"left.{label}"] for label in _POSE]
        errors.append(np.linalg.norm(np.reshape(off, (2, 3)), axis=1))
        outcomes.update(
            [result.verdict, *(n for n in truth if result.parameters[n].status == "undetermined")]
        )
    shift, turn = np.sqrt(np.mean(np.square(errors), axis=0))
    print(f"The camera is off by {1e3 * shift:.1f} mm and {np.degrees(turn):.3f}° RMS.")
    print(f"error/σ: RMS {np.sqrt(np.mean(np.square(ratios))):.2f}, worst {np.abs(ratios).max():.1f}")
    print(f"{spent / int(seeds):.1f} s of CPU a run. Verdicts, and undetermined:")
    print(dict(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
