from pathlib import Path

import numpy as np
import pytest
from core_rigs import AWKWARD, AWKWARD_URDF, awkward_config

import autocalib
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording, Series, Stream
from benchmarks import cases


def test_predicts_what_pinocchio_feels_and_never_filters_across_a_gap():
    pin = pytest.importorskip("pinocchio")
    model = pin.buildModelFromXML(AWKWARD_URDF)
    data, frame = model.createData(), model.getFrameId("imu")
    t = np.concatenate([np.arange(0, 3, 0.005), np.arange(4.3, 7, 0.005)])
    pulsations = {"lift": 2.0, "pan": 4.0, "nod": 5.0}
    motion = {
        name: 0.4 * np.array([np.sin(w * t), w * np.cos(w * t), -w * w * np.sin(w * t)])
        for name, w in pulsations.items()
    }
    motion["nod_2"] = 0.5 * motion["nod"] + [[0.05], [0], [0]]
    readings = []
    for k in range(len(t)):
        q, v, a = pin.neutral(model), np.zeros(model.nv), np.zeros(model.nv)
        for name, state in motion.items():
            joint = model.joints[model.getJointId(name)]
            q[joint.idx_q], v[joint.idx_v], a[joint.idx_v] = state[:, k]
        pin.forwardKinematics(model, data, q, v, a)
        lift = pin.updateFramePlacement(model, data, frame).rotation.T @ [0, 0, 9.81]
        force = pin.getFrameClassicalAcceleration(model, data, frame).linear + lift
        readings.append([*pin.getFrameVelocity(model, data, frame).angular, *force])
    positions = {name: Series(t, motion[name][0]) for name in pulsations}
    recording = Recording(
        Path("test"), None, positions, {}, {Stream("imu", "gyro"): Series(t, np.array(readings))}
    )
    problem = build_problem(build_rig(awkward_config(joints=None), AWKWARD), recording)
    (imu,) = problem.measurements
    assert np.abs(imu.evaluate(problem.initial_values()).residual).max() < 2e-3
    assert np.ptp(imu.measured, axis=0).min() > 0.5
    assert not ((imu.t > 3) & (imu.t < 4.3)).any()


def test_real_accelerometer_turned_by_hand(shared):
    result = autocalib.solve(*cases.xsens())
    found = {term: [e.value for n, e in result.parameters.items() if term in n] for term in ("bias", "scale")}
    np.testing.assert_allclose(found["bias"], [33123.7, 33275.3, 32364.6], atol=2)
    np.testing.assert_allclose(found["scale"], [414.41, 412.04, 414.61], atol=0.3)
    assert result.errors["held_out"]["accel_rms"] < 0.003
    assert result.verdict == "pass"
