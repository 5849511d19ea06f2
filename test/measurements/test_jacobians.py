"""Every measurement model's Jacobian against finite differences, on a robot with every kind of joint."""

from pathlib import Path

import numpy as np
import pytest
from core_rigs import AWKWARD, awkward_config

from autocalib.geometry import transform_from_vector, xyz_xyzw_from_transform
from autocalib.model.parameters import Values
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.recording.model import Recording, Series, Stream

PIXELS, IMU = Stream("pixels", "eye", "plate"), Stream("imu", "gyro")
POINTS, POSES = Stream("points", "mocap", "dot"), Stream("poses", "mocap", "plate")
FREE_PLATE = {"targets": {"plate": {"frame": "free", "estimate": []}}}
GIVEN_PLATE = {"targets": {"plate": {"frame": "free", "given_by": "mocap"}}}
NO_ENCODER = {"joints": {"nod": {"estimate": ["angle", "origin"]}}}
GLOBAL_SHUTTER = {"cameras": {"eye": {"estimate": ["pose", "intrinsics", "time_offset"]}}}
ON_PLANE, DISTANCES = Stream("points", "mocap", "plate"), Stream("distances", "mocap", "dot")
DEPTHS = {"mocap": {"estimate": ["pose", "time_offset", "depth_scale", "depth_offset", "range_offset"]}}
PLANE = {"targets": {"plate": {"type": "plane"}}, "trackers": DEPTHS}
FREE_PLANE = {"targets": {"plate": {"type": "plane", "frame": "free", "estimate": []}}}


def wiggling(streams, timed):
    rng = np.random.default_rng(0)
    t = np.arange(400) / 100 if timed else np.arange(6.0)
    positions = {
        name: Series(t, 0.2 * np.sin(rng.uniform(1, 3) * t + rng.normal())) for name in AWKWARD.actuated
    }
    efforts = {name: Series(t, 5 * np.sin(t + rng.normal())) for name in AWKWARD.actuated}
    few = np.repeat(np.linspace(0.503, 3.4, 6) if timed else t, 2)
    smooth = np.sin(t[:, None] * rng.uniform(1, 2, 6))
    made = {
        PIXELS: Series(few, np.hstack([rng.uniform(0, 600, (12, 2)), rng.normal(0, 0.05, (12, 3))])),
        IMU: Series(t, smooth * 0.3 + [0, 0, 0, 0, 0, -9.8]),
        POINTS: Series(few, rng.uniform(0.5, 2, (12, 4))),
        ON_PLANE: Series(few, rng.uniform(0.5, 2, (12, 4))),
        DISTANCES: Series(few, rng.uniform(0.5, 2, (12, 2))),
        POSES: Series(t, xyz_xyzw_from_transform(transform_from_vector(0.2 * smooth + [-1, -1, 0, 0, 0, 0]))),
    }
    samples = None if timed else tuple("abcdef")
    return Recording(Path("test"), samples, positions, efforts, {stream: made[stream] for stream in streams})


@pytest.mark.parametrize(
    ("streams", "timed", "changes"),
    [
        ([PIXELS], True, {}),
        ([PIXELS], True, GLOBAL_SHUTTER),
        ([PIXELS], False, FREE_PLATE),
        ([PIXELS], False, NO_ENCODER),
        ([PIXELS, POSES], True, GIVEN_PLATE),
        ([POINTS], True, {}),
        ([POSES], True, {}),
        ([ON_PLANE], True, PLANE),
        ([ON_PLANE], False, FREE_PLANE),
        ([DISTANCES], True, {}),
        ([IMU], True, {}),
        ([IMU], False, {}),
        ([IMU], False, {"imus": {"gyro": {"level": "plate"}}, **FREE_PLATE}),
        ([IMU], False, {"imus": {"gyro": {"frame": "free"}}}),
    ],
)
def test_jacobian(streams, timed, changes):
    problem = build_problem(build_rig(awkward_config(**changes), AWKWARD), wiggling(streams, timed))
    (measurement,), parameters = problem.measurements, problem.rig.parameters
    rng, start = np.random.default_rng(1), problem.initial_values()
    shared = start.shared + parameters.estimated * rng.normal(size=len(parameters)) * np.minimum(
        parameters.prior_sigma, 0.02
    )
    nuisance = rng.normal(0, 0.1, start.nuisance.shape) + np.eye(1, start.nuisance.shape[1], 2)
    J = measurement.evaluate(Values(shared, nuisance), derive=True).jacobian

    def slope(shared_step, nuisance_step):
        above, below = (Values(shared + s * shared_step, nuisance + s * nuisance_step) for s in (1e-7, -1e-7))
        return (measurement.evaluate(above).residual - measurement.evaluate(below).residual) / 2e-7

    assert len(set(measurement.columns)) == len(measurement.columns)
    unlisted = parameters.estimated & ~np.isin(np.arange(len(parameters)), measurement.columns)
    assert not slope(unlisted, 0).any()
    steps = [
        (np.eye(len(shared))[c], 0, parameters.estimated[c], parameters.names[c]) for c in measurement.columns
    ]
    steps += [(0, np.eye(nuisance.shape[1])[c], True, f"local {c}") for c in measurement.nuisance_columns]
    for column, (shared_step, nuisance_step, is_estimated, name) in enumerate(steps):
        if is_estimated:
            expected = slope(shared_step, nuisance_step)
            np.testing.assert_allclose(
                J[:, :, column], expected, atol=2e-5 * (1 + np.abs(expected).max()), err_msg=name
            )
