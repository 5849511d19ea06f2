"""The robot as a calibration believes it to be, and what that predicts for views."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autocalib.config.joints import JointSettings
from autocalib.estimation.effects import source_of
from autocalib.estimation.postures import ENOUGH
from autocalib.estimation.problem import Problem
from autocalib.estimation.widening import widened
from autocalib.geometry import Array
from autocalib.live.watch.views import View, as_recording
from autocalib.model.board_shape import SHAPE_TERMS, shape_parameters
from autocalib.model.chain import Chain
from autocalib.model.parameters import POSE_TERMS, Parameters
from autocalib.model.priors import joint_parameters
from autocalib.model.rig import Rig, with_parameters
from autocalib.model.trajectories import random_postures
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Stream
from autocalib.result import Result
from autocalib.results.belief import Belief, StreamBelief

_STAMP_JITTER = 1e-3  # s
_UNKNOWN_LATENCY = 0.05  # s


class Baseline:
    """A result and its belief, on a `rig` in which every joint has all terms and every mount can move.

    The values are `mean` (P,) + `root` (P, W) · white noise. `applied` (P,) are those that the robot uses.
    `streams` gives the joints that each watched stream depends on; `joints` are all of those.
    """

    def __init__(self, result: Result, belief: Belief) -> None:
        self.result, self.belief = result, belief
        self.rig = _believed_rig(result, belief)
        parameters = self.rig.parameters
        self.mean = parameters.initial
        self.applied = np.concatenate([result.values, np.zeros(len(parameters) - len(result.values))])
        self.columns = np.array([parameters.index[name] for name in belief.names], int)
        self.root = np.zeros((len(parameters), len(self.columns)))
        self.root[self.columns] = _root(belief.covariance)

        # A sensor that was calibrated on one target may well see another.
        sensors = dict.fromkeys(stream[:2] for stream in belief.streams)
        targets = dict.fromkeys(stream.target for stream in belief.streams)
        anywhere = random_postures(self.rig, 1)
        self.streams: dict[Stream, tuple[str, ...]] = {}
        for stream in (Stream(*sensor, target) for sensor in sensors for target in targets):
            chain = Chain.between(self.rig, anywhere, stream.sensor, stream.target)
            drivers = dict.fromkeys(self._driver(name) for name in chain.inputs)
            if drivers.keys() <= set(belief.joints) and not len(chain.nuisance_columns):
                self.streams[stream] = tuple(drivers)
        self.joints = tuple(dict.fromkeys(name for names in self.streams.values() for name in names))
        self.measured_loads = {name for name, source in result.torque_sources.items() if source == "effort"}
        self.repeatability = np.array([repeatability_of(result, name) for name in self.joints])

    def _driver(self, name: str) -> str:
        joint = self.rig.robot.joints.get(name)
        return joint.mimic.driver if joint and joint.mimic else name

    def value(self, name: str) -> float:
        """Return the mean of a value, or 0 if the rig has none such."""
        place = self.rig.parameters.index.get(name)
        return 0.0 if place is None else float(self.mean[place])

    def moves(self, stream: Stream) -> Array:
        """Return which joints (J,) a stream depends on."""
        return np.array([name in self.streams[stream] for name in self.joints], bool)

    def noise(self, stream: Stream) -> StreamBelief:
        """Return what is known of a stream's noise, or else of its sensor's."""
        known = self.belief.streams
        return known.get(stream) or next(own for other, own in known.items() if other[:2] == stream[:2])

    def time_offset(self, sensor: str) -> float:
        """Return what to add to a sensor's stamps, in s."""
        return self.value(f"{sensor}.time_offset")

    def time_sigma(self, sensor: str) -> float:
        """Return the σ of a view's time, in s. A rolling shutter counts as doubt."""
        estimate = self.result.parameters.get(f"{sensor}.time_offset")
        is_measured = estimate is not None and estimate.status != "fixed"
        latency = min(estimate.sigma, _UNKNOWN_LATENCY) if estimate and is_measured else _UNKNOWN_LATENCY
        return math.hypot(latency, _STAMP_JITTER, self.value(f"{sensor}.readout_time") / math.sqrt(12))

    def bind(self, views: Sequence[View]) -> Problem:
        """Return the core's problem for some views. View i is at the instant 2i + 1."""
        recording = as_recording(views, self.joints)
        sources = self.result.torque_sources
        return widened(
            build_problem(self.result.rig, recording, keep_all=True, torque_sources=sources), self.rig
        )


def repeatability_of(result: Result, effect: str) -> float:
    """Return the σ to expect of a joint, or of another of a chain's effects, in rad or m.

    Few postures flatter it, as the terms take up its errors. So some postures of a typical robot count too.
    """
    source, count = source_of(result.robot, effect), result.belief.posture_count if result.belief else 0
    learnt = result.repeatability.get(source.name, source.typical)
    return max(learnt, math.sqrt((count * learnt**2 + ENOUGH * source.typical**2) / (count + ENOUGH)))


def _believed_rig(result: Result, belief: Belief) -> Rig:
    rig = result.rig
    items = {p.name: replace(p, initial=x) for p, x in zip(rig.parameters.items, result.values, strict=True)}
    all_terms = JointSettings(estimate=("auto",))
    for joint in (joint for joint in rig.robot.joints.values() if joint.is_movable):
        items |= {p.name: p for p in joint_parameters(rig.config, joint, all_terms) if p.name not in items}
    for board in rig.config.targets:
        shape = [p for p in shape_parameters(board, SHAPE_TERMS) if p.name in belief.names]
        items |= {p.name: p for p in shape if p.name not in items}
    for name, mean in zip(belief.names, belief.mean.tolist(), strict=True):
        items[name] = replace(items[name], initial=mean)
    opened = [
        replace(p, estimated=p.estimated or p.term in POSE_TERMS, optional=False, adaptive=False)
        for p in items.values()
    ]
    return with_parameters(rig, Parameters(opened))


def _root(covariance: Array) -> Array:
    """Return W with W Wᵀ = `covariance`, which may be singular and have very different units."""
    sigma = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, directions = np.linalg.eigh(covariance / sigma / sigma[:, None])
    return np.asarray(sigma[:, None] * directions * np.sqrt(np.maximum(variances, 0)))
