"""The other rigs across real processes."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest

pytest.importorskip("rclpy")

from live.live_rig import LiveRig
from sensor_msgs.msg import JointState

from autocalib import load_result, solve
from autocalib.files.yaml_io import read_yaml, write_yaml
from autocalib.live.joint_states import seconds
from autocalib.live.launching import NodeSpec, node_list
from autocalib.live.processes import NodeProcesses
from autocalib.nodes.client import SolverClient, temporary_node
from autocalib.nodes.qos import MatchedSubscription
from autocalib.pipeline.reading import read_recording
from benchmarks.rigs_scenes import misses, shipped_config

pytestmark = pytest.mark.live

# Timeouts that a starved test machine does not trip.
PATIENT = {"safety": {"sensor_timeout": 30}, "run": {"startup_timeout": 60, "min_free_space": 1e6}}


def written(folder, name, **changes):
    config = shipped_config(name, **PATIENT, **changes)
    content = config.model_dump(mode="json", exclude_unset=True, exclude_none=True, warnings=False)
    write_yaml(folder / f"{name}.yaml", content | {"robot": str(config.resolve(config.robot))})
    return folder / f"{name}.yaml"


@contextmanager
def running(folder, name, sim=None, **changes):
    config = written(folder, name, **changes)
    hidden = {"truth": str(folder / "truth.yaml"), **(sim or {})}
    specs = node_list(config, sim="builtin", output=folder / "runs", sim_parameters=hidden)
    with NodeProcesses(specs, folder / "logs") as processes, temporary_node("test") as node:
        yield LiveRig(config, specs, processes, SolverClient(node))


def calibrated(rig, folder):
    rig.succeed("calibrate")
    result = load_result(rig.status.result)
    found = misses(result.parameters, read_yaml(folder / "truth.yaml")["parameters"])
    # The noise depends on the processes' timing, so the bound leaves room for chance.
    assert max(map(abs, found.values())) < 6
    return result, found


def test_base_drives_by_twist_stamped_and_is_calibrated(tmp_path):
    pytest.importorskip("small_gicp")
    with running(tmp_path, "base", base={"rounds": 1, "speed": 0.3, "turn_speed": 1.0}) as rig:
        _, found = calibrated(rig, tmp_path)
        assert len(found) == 13
        assert "diff_drive_controller" in read_yaml(tmp_path / "runs" / rig.status.result / "controller.yaml")


def test_base_drives_by_twist_and_stops_on_faults(tmp_path):
    pytest.importorskip("small_gicp")
    with running(tmp_path, "base", {"twist": "Twist", "fault": "obstacle"}) as rig:
        answer = rig.call("calibrate")
        assert not answer.success
        assert "sees an obstacle" in answer.message
        assert rig.motion_after(rig.now, 0.3) == 0
        assert 0.2 < 0.096 * np.abs(rig.states[-1][1]).max() < 0.35

        rig.set(fault="")
        rig.pass_time(0.5)
        finish = rig.begin("calibrate")
        rig.wait_for_motion()
        rig.end("recorder", signal.SIGTERM).wait(60)
        assert not finish().success
        assert rig.motion_after(rig.now, 0.3) == 0


def test_gimbal_is_calibrated_and_its_angles_are_streamed(tmp_path):
    motion = {"views": 10, "sweep_speed": 1.5, "acceleration": 6, "dwell": 0.3}
    with running(tmp_path, "gimbal", motion=motion) as rig:
        result, found = calibrated(rig, tmp_path)
        assert len(found) == 20

        # The same recording, as if its readings were only guesses.
        joints = {"*": {"estimate": ["angle", "origin"]}}
        config = shipped_config("gimbal", joints=joints)
        recording = read_recording(rig.status.recording, config)
        encoderless = solve(config, recording)
        out = encoderless.save(tmp_path / "encoderless", report=False)
        rig.processes.start(NodeSpec("angle_tracker", {"result": str(out)}))
        states = []
        MatchedSubscription(rig.node, JointState, "joint_states_estimated", states.append)
        rig.wait(lambda: len(states) > 2, "the angles")
        assert abs(seconds(states[-1].header.stamp) - rig.now) < 5
        angles = dict(zip(states[-1].name, states[-1].position, strict=True))
        seen, true = (
            one.rig.relative_pose(one.values, positions, "static", "gimbal")
            for one, positions in ((encoderless, angles), (result, {}))
        )
        np.testing.assert_allclose(seen, true, atol=0.003)


def test_nao_is_calibrated_by_stop_and_go(tmp_path):
    motion = {"max_postures": 10, "candidates": 60, "views": 2, "speed": 2.5, "acceleration": 8, "dwell": 0.3}
    small = {"size": [320, 240], "intrinsics": {"fx": 281, "fy": 281, "cx": 159.5, "cy": 119.5}}
    with running(tmp_path, "nao", motion=motion | {"sweep_speed": 2}, cameras={"bottom": small}) as rig:
        _, found = calibrated(rig, tmp_path)
        assert len(found) == 21
        steps = np.degrees([positions for _, positions in rig.states]) / 0.1
        np.testing.assert_allclose(steps, np.round(steps), atol=1e-6)
