"""The calibrated URDF, read by Pinocchio, has the solver's kinematics."""

import numpy as np
import pytest
from core_rigs import AWKWARD, AWKWARD_URDF, awkward_config

from autocalib.model.chain import Chain
from autocalib.model.rig import build_rig
from autocalib.model.trajectories import random_postures
from autocalib.results.frames import calibrated_frames, calibrated_urdf
from autocalib.results.joint_correction import JointCorrection
from autocalib.robot.urdf import parse_urdf


def wrong_rig(robot=AWKWARD, **changes):
    rig = build_rig(awkward_config(**changes), robot)
    parameters = rig.parameters
    errors = np.random.default_rng(0).normal(size=len(parameters)) * np.minimum(parameters.prior_sigma, 0.05)
    return rig, parameters.initial + errors * parameters.estimated


def pinocchio_poses(urdf, joints):
    pin = pytest.importorskip("pinocchio")
    model = pin.buildModelFromXML(urdf)
    data, q = model.createData(), []
    joints = {"nod_2": 0.5 * joints["nod"] + 0.05, **joints}
    for name in list(model.names)[1:]:
        q += [np.cos(joints[name]), np.sin(joints[name])] if name == "shoulder" else [joints[name]]
    pin.framesForwardKinematics(model, data, np.array(q))
    return {frame.name: data.oMf[index].homogeneous for index, frame in enumerate(model.frames)}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"joints": {"*": None, "nod": {"estimate": ["offset", "gear"]}}},
        {"joints": {"camera_mount": {"estimate": ["origin"]}}},
        {"imus": {"gyro": {"frame": "camera"}}},
        {"imus": {"gyro": {"frame": "optical"}}},
        {"targets": {"dot": {"frame": "camera"}, "plate": {"frame": "dot"}}},
    ],
)
def test_raw_readings_and_the_corrector_give_the_solvers_poses(changes):
    rig, values = wrong_rig(**changes)
    urdf, frames, history = (
        calibrated_urdf(rig, values),
        calibrated_frames(rig, values),
        random_postures(rig, 4),
    )
    corrector = JointCorrection(rig, values, {})
    for k in range(4):
        readings = {name: history.readings[name][k] for name in AWKWARD.actuated}
        directions = {name: history.direction(name)[k] for name in AWKWARD.actuated}
        corrected = corrector.correct(readings, {}, directions)
        poses = pinocchio_poses(urdf, corrected)
        for name, frame in frames.items():
            expected = (
                Chain.between(rig, history, "base", name)
                .pose(values, np.zeros((4, 0)), history.t)
                .T_sensor_target[k]
            )
            np.testing.assert_allclose(poses[frame.link], expected, atol=1e-9, err_msg=name)
            np.testing.assert_allclose(poses[frame.parent] @ frame.T_parent_frame, expected, atol=1e-9)
        commands = corrector.compensate({name: corrected[name] for name in readings}, {}, directions)
        assert commands == pytest.approx(readings, abs=1e-9)


def test_a_camera_is_moved_by_its_mount_and_nothing_else_changes():
    rig, values = wrong_rig(joints=None, imus=None, trackers=None, targets=None)
    pairs = zip(AWKWARD_URDF.splitlines(), calibrated_urdf(rig, values).splitlines(), strict=True)
    (changed,) = (new for old, new in pairs if old != new)
    assert 'name="camera_mount"' in changed


def test_calibrating_a_calibrated_urdf_adds_no_second_frame():
    once = parse_urdf(calibrated_urdf(*wrong_rig()))
    twice = parse_urdf(calibrated_urdf(*wrong_rig(once)))
    assert (
        once.links.keys()
        == twice.links.keys()
        == AWKWARD.links.keys() | {f"autocalib_{n}" for n in ("mocap", "dot", "plate")}
    )


def test_a_frame_that_only_its_driver_publishes():
    T_camera_driver = AWKWARD.joints["optical_joint"].T_parent_joint
    config = awkward_config(cameras={"eye": {"frame": "driver_optical"}})
    rig = build_rig(config, AWKWARD, {}, {"driver_optical": ("camera", T_camera_driver)})
    usual = build_rig(awkward_config(), AWKWARD)
    found, expected = (calibrated_frames(r, r.parameters.initial)["eye"] for r in (rig, usual))
    np.testing.assert_allclose(found.T_parent_frame, expected.T_parent_frame, atol=1e-12)
    assert found.link == "autocalib_eye"
