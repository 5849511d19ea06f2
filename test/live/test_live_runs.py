"""Runs across real processes. Each test is a story, since starting the nodes is the costly part."""

import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from live.fake_world import TINY, humanoid
from live.live_rig import PATIENCE, live_rig, write_config
from sensor_msgs.msg import CameraInfo, JointState
from std_msgs.msg import String

import autocalib
from autocalib.files.yaml_io import read_yaml
from autocalib.live.joint_states import seconds
from autocalib.live.status import WATCH_TOPIC
from autocalib.nodes.frames import FrameListener
from autocalib.nodes.qos import MatchedSubscription
from autocalib.pipeline.reading import read_recording
from autocalib.planning import read_postures
from autocalib.recording.bags.bag import open_bag
from autocalib.recording.model import Stream

pytestmark = pytest.mark.live

SEGMENT = 1.0


def command(*arguments, **options):
    line = [sys.executable, "-m", "autocalib", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE, check=False, **options)


def test_faults_stop_the_robot_and_name_their_cause(tmp_path):
    motion = {"segment_duration": SEGMENT, "speed": 0.8}
    nodes, sim = ["detector", "recorder", "solver"], {"camera_qos": "best_effort"}
    with live_rig(tmp_path, only=nodes, sim=sim, motion=motion, run={"max_blind_postures": 1}) as rig:
        finish = rig.begin("calibrate/check")
        rig.wait(lambda: any("nothing publishes" in check.finding for check in rig.status.checks))
        rig.restart("simulator")  # so every publisher is late
        assert finish().success
        assert any("best effort" in check.finding for check in rig.status.checks)

        def strike(fault, words):
            """Start a run, and break something in slow motion, so that a starved machine has its 0.2 s."""
            rig.set(max_speed=0.2)
            finish = rig.begin("calibrate")
            rig.wait_for_step("Posture")
            rig.wait_for_motion()
            rig.set(max_speed=0.05)
            rig.pass_time(0.01)
            struck = rig.now
            fault()
            answer = finish()
            assert not answer.success
            assert words in answer.message
            rig.set(fault="", max_speed=0.0)
            return struck

        def cancel():
            second = rig.client.send("calibrate/start")
            rig.client.send("calibrate/cancel")
            rig.wait(second.done)
            assert (second.result().success, second.result().message[:7]) == (False, "Refused")

        assert rig.motion_after(strike(cancel, "Cancelled"), watch=0.6) <= 0.2
        assert (rig.status.phase, rig.status.can_resume) == ("cancelled", True)

        ended = []
        struck = strike(
            lambda: ended.append(rig.end("recorder", signal.SIGINT)), "the recorder was shut down"
        )
        assert rig.motion_after(struck, watch=0.6) <= 0.2
        assert ended[0].wait(PATIENCE) == 0
        rig.restart("recorder")

        recorder = rig.processes.processes["recorder"].pid
        limits = resource.prlimit(recorder, resource.RLIMIT_FSIZE)
        strike(
            lambda: resource.prlimit(recorder, resource.RLIMIT_FSIZE, (4096, limits[1])), "recording stopped"
        )
        resource.prlimit(recorder, resource.RLIMIT_FSIZE, limits)

        strike(lambda: rig.set(fault="joints-silent"), "are stale")
        for fault, words in {
            "joint-stuck": "Tracking error",
            "controller-abort": "aborted the trajectory (PATH_TOLERANCE_VIOLATED",
            "marker-missing": "left_marker was not seen",
        }.items():
            rig.pass_time(0.5)
            rig.set(fault=fault)
            answer = rig.call("calibrate")
            assert not answer.success
            assert words in answer.message
            rig.set(fault="")
        strike(lambda: rig.set(clock_jump=-20.0), "jumped back")
        assert not rig.call("calibrate/apply").success
        assert (rig.status.history, rig.status.applied) == ((), "")


def test_a_calibration_survives_kills_and_is_applied_verified_and_rolled_back(tmp_path):
    with live_rig(
        tmp_path,
        namespace="robot1",
        remappings=("joint_states:=body/states",),
        more=["joint_corrector"],
        watch=True,
        motion={"segment_duration": SEGMENT},
        joints={"*_arm_*": None, "*_arm_[12]": {"estimate": ["offset", "compliance"]}},
    ) as rig:
        kill_mid_run(rig)
        first = resume_and_compare_with_offline(rig)
        apply_twice(rig, first)
        second = knock_and_calibrate_again(rig, first)
        assert second.robot.urdf == humanoid().urdf

        for description, lens in ((first.urdf, first.lenses["left"].K), (humanoid().urdf, np.diag([450]))):
            rig.succeed("calibrate/rollback")
            assert rig.latest(String, "robot_description").data == description
            assert rig.latest(CameraInfo, "left/camera_info").k[0] == pytest.approx(lens[0, 0])
        assert not rig.status.can_rollback


def kill_mid_run(rig):
    assert rig.client.call("calibrate/start").success
    rig.wait_for_step("Posture 2")
    rig.set(max_speed=0.5)
    rig.wait_for_motion()
    rig.end("solver").wait()
    rig.pass_time(0.01)
    assert rig.motion_after(rig.now, watch=SEGMENT + 1) <= SEGMENT + 0.2
    rig.restart("solver")

    # The recorder, still waiting for the old solver, learns from the new one that its job is off.
    rig.begin("calibrate/resume")
    rig.wait_for_step("Posture 3")
    rig.set(max_speed=0.5)
    rig.wait_for_motion()
    recording = Path(rig.status.recording)
    rig.end("recorder").wait()
    rig.pass_time(0.01)
    killed = rig.now
    assert rig.motion_after(killed, watch=SEGMENT + 1) <= SEGMENT + 0.2
    assert read_recording(recording, rig.config).positions["head_pan"].t[-1] > killed - 2.0
    rig.set(max_speed=0.0)
    rig.restart("recorder")
    rig.wait(lambda: not rig.status.busy)
    assert "The recorder has" in rig.status.message


def resume_and_compare_with_offline(rig):
    assert rig.status.can_resume
    message = rig.succeed("calibrate/resume")
    assert rig.status.result in message
    live = autocalib.load_result(rig.status.result)
    offline = autocalib.solve(rig.config, rig.status.recording)
    assert offline.values == pytest.approx(live.values, rel=1e-6, abs=1e-9)
    assert "/robot1/body/states" in open_bag(Path(rig.status.recording)).topics

    rig.end("solver").wait()
    rig.restart("solver")
    listener = FrameListener(rig.node)
    rig.wait(lambda: listener.attach(["left_calibrated"], live.robot.links))
    parent, T_parent_left = listener.attach(["left_calibrated"], live.robot.links)["left_calibrated"]
    listener.close()
    assert parent == live.frames["left"].parent
    assert T_parent_left == pytest.approx(live.frames["left"].T_parent_frame, abs=1e-9)
    return live


def apply_twice(rig, result):
    for _ in range(2):
        rig.succeed("calibrate/apply")
        assert rig.latest(String, "robot_description").data == result.urdf
        assert rig.latest(CameraInfo, "right/camera_info").k == pytest.approx(
            result.lenses["right"].K.ravel()
        )
    rig.wait(lambda: rig.status.applied == rig.status.result)
    rig.latest(DiagnosticArray, WATCH_TOPIC, lambda shown: "not applied" not in shown.status[0].message)
    assert rig.status.applied in [
        pair.value for pair in rig.latest(DiagnosticArray, WATCH_TOPIC).status[0].values
    ]


def knock_and_calibrate_again(rig, first):
    raw, corrected = {}, {}
    subscriptions = [
        MatchedSubscription(rig.node, JointState, topic, depth=5000)
        for topic in ("joint_states", "joint_states_corrected")
    ]
    rig.set(knock="left")
    answer = rig.call("calibrate/verify")
    assert (answer.success, rig.status.verified) == (False, "fail")
    assert "no longer holds" in answer.message

    for states, subscription in zip((raw, corrected), subscriptions, strict=True):
        states.update((seconds(state.header.stamp), state) for state in subscription.take())
        subscription.close()
    stamp = max(raw.keys() & corrected.keys(), key=lambda stamp: abs(raw[stamp].effort[2]))
    index, state = raw[stamp].name.index("left_arm_1"), raw[stamp]
    sag = first.parameters["left_arm_1.compliance"].value * state.effort[index]
    assert abs(sag) > 1e-4
    assert corrected[stamp].position[index] == pytest.approx(state.position[index] - sag, abs=1e-9)

    rig.succeed("calibrate")
    recording = read_recording(Path(rig.status.recording), rig.config)
    for series in (recording.positions["head_pan"], recording.streams[Stream("imu", "head_imu")]):
        assert len(series) == pytest.approx(100 * np.ptp(series.t) + 1, abs=0.9), "a message was lost"
    rig.succeed("calibrate/apply")
    assert "holds" in rig.succeed("calibrate/verify")
    second = autocalib.load_result(rig.status.result)
    once, again = first.parameters["head_pan.offset"], second.parameters["head_pan.offset"]
    assert abs(once.value - again.value) < 6 * np.hypot(once.sigma, again.sigma) < abs(once.value)
    return second


def test_check_and_teach_need_no_other_node(tmp_path):
    sim = {"joint_layout": "split"}
    with live_rig(tmp_path, only=["simulator"], sim=sim, effort_topics=["efforts"]):
        checked = command("check", tmp_path / "config.yaml", "--use-sim-time")
        assert checked.returncode == 0, checked.stdout + checked.stderr
        assert "Hz, reliable" in checked.stdout.partition("camera left")[2].splitlines()[0]

        taught = command("teach", tmp_path / "config.yaml", "--use-sim-time", input="home\n\nu\nq\n")
        assert taught.returncode == 0, taught.stderr
        assert [posture.name for posture in read_postures(tmp_path / "postures.yaml")] == ["home"]


def test_the_demo_names_a_silent_camera_and_never_moves(tmp_path):
    config = write_config(
        tmp_path, robot=str(TINY.parent / read_yaml(TINY)["robot"]), run={"startup_timeout": 8}
    )
    (tmp_path / "calibration.yaml").write_text("earlier")
    demo = command("demo", "--config", config, "--fault", "camera-silent", "-o", tmp_path)
    assert demo.returncode == 1
    assert "camera left: is silent" in demo.stderr
    assert not (tmp_path / "runs" / "recordings").exists()
    assert (tmp_path / "calibration.yaml").read_text() == "earlier"
