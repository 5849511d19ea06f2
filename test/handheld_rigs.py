"""The simulated hand-held rig, in the variants that the tests need."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from autocalib.config import parse_config
from autocalib.model.rig import build_rig
from autocalib.robot.description import robot_for
from autocalib.simulation.handheld import Gesture, Handheld, hidden_truth

ROOT = Path(__file__).parents[1]
LANDMARKS = {"scene": {"type": "landmarks", "frame": "free"}}
EXTRINSICS = ("dx", "dy", "dz", "rx", "ry", "rz", "time_offset")


def content(*, gimbal=False, camera=(), imu=(), **sections):
    own = yaml.safe_load((ROOT / "config/handheld.yaml").read_text())
    own |= {
        "robot": str(ROOT / "urdf/handheld.urdf"),
        "targets": {"board": {"type": "board", "frame": "free"}},
    }
    own["cameras"]["camera"] |= dict(camera)
    own["imus"]["imu"] |= dict(imu)
    if not gimbal:
        del own["cameras"]["gimbal"]
    for key, entries in sections.items():
        own[key] = own[key] | entries if key in ("cameras", "imus") else entries
    return own


def handheld(gesture=None, *, seed=0, truth=None, **keys):
    """`truth` adds to the errors that are drawn. An empty one leaves the config true."""
    config = parse_config(content(**keys))
    rig = build_rig(config, robot_for(config))
    values = {} if truth == {} else hidden_truth(rig, seed) | (truth or {})
    return Handheld(rig, values, gesture or Gesture(), seed)


def changed(recording, kind, change):
    streams = {s: change(own) if s.kind == kind else own for s, own in recording.streams.items()}
    return replace(recording, streams=streams)


def errors_in_sigma(result, world, names):
    estimates = [result.parameters[name] for name in names]
    true = world.values[[world.rig.parameters.index[name] for name in names]]
    return (np.array([own.value for own in estimates]) - true) / [own.sigma for own in estimates]
