"""Small robots and recordings that the solver's tests share."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from autocalib.config import parse_config
from autocalib.recording.model import Series
from autocalib.robot.description import robot_for
from autocalib.robot.urdf import parse_urdf
from autocalib.share import share_path
from autocalib.simulation.recordings import Options, simulate_recording
from benchmarks.cases import changed_config, merged


def _joint(name, kind, parent, child, xyz, rpy, axis=None, extra="", mass=1.0):
    moving = f'<axis xyz="{axis}"/><limit lower="-1.5" upper="1.5" effort="40" velocity="2"/>' if axis else ""
    inertia = '<inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/>'
    return (
        f'<link name="{child}"><inertial><origin xyz="0.1 0.02 0.03"/><mass value="{mass}"/>'
        f"{inertia}</inertial></link>\n"
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{xyz}" rpy="{rpy}"/>{moving}{extra}</joint>\n'
    )


# Tilted joint frames, a prismatic torso, a mimic neck and an upside-down IMU.
AWKWARD_URDF = (
    '<robot name="awkward">\n<!-- kept -->\n<link name="base"/>\n'
    + _joint("lift", "prismatic", "base", "torso", "0 0 1", "0.05 0 0.1", "0 0.6 0.8")
    + _joint("pan", "revolute", "torso", "neck", "0 0 0.3", "0.1 -0.1 0", "0 0 1")
    + _joint("nod", "revolute", "neck", "upper_neck", "0.02 0 0.05", "0 0 0.1", "0 1 0")
    + _joint("nod_2", "revolute", "upper_neck", "head", "0.01 0 0.08", "0.1 0 0", "0 1 0",
             '<mimic joint="nod" multiplier="0.5" offset="0.05"/>')
    + _joint("camera_mount", "fixed", "head", "camera", "0.05 0.03 0.1", "0 0.1 0", mass=0)
    + _joint("optical_joint", "fixed", "camera", "optical", "0 0 0", "-1.5708 0 -1.5708", mass=0)
    + _joint("imu_mount", "fixed", "head", "imu", "-0.03 0 0.15", "3.1 0 0.4", mass=0)
    + _joint("shoulder", "continuous", "base", "upper", "0.5 0.1 1.2", "0.3 0.2 0", "0 0 1")
    + _joint("elbow", "revolute", "upper", "lower", "0.25 0 0", "0 0.1 0.3", "0 1 0")
    + _joint("slide", "prismatic", "lower", "wrist", "0.2 0 0.05", "0.2 0 0", "1 0 0")
    + _joint("twist", "revolute", "wrist", "hand", "0.1 0 0", "0 0.4 0", "1 0 0")
    + "</robot>\n"
)  # fmt: skip
AWKWARD = parse_urdf(AWKWARD_URDF, Path("awkward.urdf"))
_CONFIG = {
    "version": 1,
    "cameras": {
        "eye": {
            "frame": "optical",
            "model": "plumb_bob",
            "size": [800, 600],
            "intrinsics": {"fx": 500, "fy": 505, "k1": -0.05},
            "estimate": ["pose", "intrinsics", "time_offset", "readout_time"],
        }
    },
    "imus": {
        "gyro": {
            "frame": "imu",
            "estimate": [
                "pose", "gyro_bias", "gravity", "time_offset",
                "accel_bias", "accel_scale", "accel_misalignment",
            ],
        }
    },
    "trackers": {"mocap": {"frame": "base", "xyz": [2, 1, 1], "estimate": ["pose", "time_offset"]}},
    "targets": {
        "dot": {"type": "marker", "frame": "hand", "xyz": [0.05, 0.03, 0.04], "estimate": ["pose"]},
        "plate": {"type": "board", "frame": "hand", "xyz": [0.1, 0, 0], "estimate": ["pose"]},
    },
    "joints": {"*": {"estimate": "auto"}},
}  # fmt: skip


def awkward_config(**changes):
    return parse_config(merged(_CONFIG, changes))


def humanoid_config(**changes):
    return changed_config(share_path("config", "humanoid.yaml"), **{"robot": None, "motion": None, **changes})


@cache
def humanoid_robot():
    return robot_for(changed_config(share_path("config", "humanoid.yaml")))


def simulate(config=None, seed=0, **options):
    """Return a humanoid's recording and truth; at rest and without IMU unless `timed`."""
    options = {"timed": False, "postures": 24, "views": 3, "motion_seed": 0, "pixel_noise": 0.2, **options}
    config = config or (humanoid_config() if options["timed"] else static_config())
    return simulate_recording(config, seed, Options(**options), humanoid_robot())


def static_config(**changes):
    still = {"estimate": ["intrinsics", "pose"]}
    cameras = merged({"left": still, "right": still}, changes.pop("cameras", {}))
    return humanoid_config(cameras=cameras, imus=None, **changes)


@cache
def timed_humanoid():
    return simulate(timed=True, postures=20, outlier_share=0.02)


@cache
def static_humanoid():
    return simulate()


def with_values(recording, field, key, change):
    """Return a recording with one series' values replaced by `change(t, values)`."""
    everything = getattr(recording, field)
    series = everything[key]
    return replace(
        recording, **{field: {**everything, key: Series(series.t, change(series.t, series.values.copy()))}}
    )


def worst_error(result, truth):
    """Return the largest |error|/σ among the estimated values, with its name."""
    estimated = {
        name: e for name, e in result.parameters.items() if e.status == "estimated" and name in truth
    }
    assert len(estimated) > 0.6 * len(truth)
    return max((float(np.abs(e.value - truth[name]) / e.sigma), name) for name, e in estimated.items())
