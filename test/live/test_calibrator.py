"""The solver's tasks, on simulated recordings and with no ROS."""

import re
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from live.fake_world import humanoid, tiny_config

from autocalib import solve
from autocalib.live.apply.applying import CAMERA, DESCRIPTION
from autocalib.live.apply.correction import StreamCorrection
from autocalib.live.jobs.calibrator import Calibrator
from autocalib.live.jobs.verifying import verify
from autocalib.live.protocol import CancelledError
from autocalib.live.store import Store
from autocalib.pipeline.reading import write_tables
from autocalib.recording.model import Series
from autocalib.result import Result
from autocalib.simulation.recordings import Options, simulate_recording

LENS = {"estimate": ["intrinsics", "pose"]}
SMALL = {
    "imus": None,
    "cameras": {"left": LENS, "right": LENS},
    "joints": {"*_arm_*": None, "left_arm_1": {"estimate": ["offset", "compliance", "backlash"]}},
}
OPTIONS = Options(timed=False, postures=10, pixel_noise=0.2)


@pytest.fixture(scope="module")
def recording():
    return simulate_recording(tiny_config(**SMALL), 1, OPTIONS, humanoid())[0]


@pytest.fixture(scope="module")
def result(recording):
    return solve(tiny_config(**SMALL), recording)


class Host:
    def __init__(self, recording):
        self.recording, self.settings, self.frames, self.stops = recording, self, None, False
        info = {"k": [0.0] * 9, "p": [0.0] * 12}
        self.held = {DESCRIPTION: humanoid().urdf, CAMERA + "left": info, CAMERA + "right": info}
        self.read, self.write = self.held.__getitem__, self.held.__setitem__
        self.can_set = self.held.__contains__

    def tick(self):
        time.sleep(0.01)

    def raise_if_stopped(self):
        if self.stops:
            raise CancelledError("Cancelled.")

    def record(self, task, folder, on_report):
        write_tables(self.recording, folder)

    def show(self, status):
        pass

    def publish_frames(self, frames):
        self.frames = frames


@pytest.fixture
def start(recording, tmp_path, monkeypatch):
    save = Result.save
    monkeypatch.setattr(Result, "save", lambda result, folder: save(result, folder, report=False))

    def make(host=None, **changes):
        host = host or Host(recording)
        calibrator = Calibrator(host, tiny_config(**SMALL | changes), Store(tmp_path))

        def call(task):
            calibrator.accept(task)
            return calibrator.run()

        return host, calibrator, call

    return make


def test_a_result_is_applied_unasked_only_if_the_config_says_so(start):
    host, calibrator, call = start()
    assert call("calibrate")[0]
    assert (host.held[DESCRIPTION], calibrator.status.applied) == (humanoid().urdf, "")
    assert "left_calibrated" in host.frames

    host, calibrator, call = start(apply={"automatic": True})
    assert call("calibrate")[1].startswith("Applied")
    assert host.held[DESCRIPTION] != humanoid().urdf
    assert calibrator.status.applied == calibrator.status.history[0].path != calibrator.status.history[1].path
    calibrator.notice_description(humanoid().urdf)  # its publisher has restarted
    assert calibrator.status.applied == ""


def test_a_failed_result_is_kept_but_never_used(start):
    host, calibrator, call = start(apply={"automatic": True}, limits={"pixel_rms": 0.001})
    assert not call("calibrate")[0]
    assert not call("apply")[0]
    assert (calibrator.status.verdict, calibrator.status.applied, host.frames) == ("fail", "", None)
    assert calibrator.status.reasons
    assert host.held[DESCRIPTION] == humanoid().urdf


def test_a_cancelled_fit_leaves_no_result(start):
    host, calibrator, call = start()
    host.stops = True
    assert call("calibrate") == (False, "Cancelled.")
    assert (calibrator.status.phase, calibrator.status.history) == ("cancelled", ())


@pytest.mark.parametrize("task", ["solve", "apply", "rollback", "verify", "resume"])
def test_a_task_with_nothing_to_work_on_says_so(start, task):
    success, message = start()[2](task)
    assert not success
    assert "There is no " in message or "Nothing has" in message


def test_apply_sets_what_the_config_asks_for_and_keeps_a_pair_rectified(start, recording, result, tmp_path):
    result.save(Store(tmp_path).new_folder("results"))

    def applied(host=None, **settings):
        host, _, call = start(host, apply=settings)
        success, message = call("apply")
        assert success, message
        return host.held

    assert applied(description=False)[DESCRIPTION] == humanoid().urdf
    assert not any(applied(camera_info=False)[CAMERA + "left"]["k"])
    assert applied()[CAMERA + "right"]["p"][3] == 0
    rectified = Host(recording)
    rectified.held[CAMERA + "right"] = {"k": [0.0] * 9, "p": [400.0, 0.0, 200.0, -40.0] + [0.0] * 8}
    baseline = np.linalg.norm(
        np.subtract(*(result.frames[n].T_parent_frame[:3, 3] for n in ("left", "right")))
    )
    for held in (applied(rectified), applied(stereo=[["left", "right"]])):
        P = held[CAMERA + "right"]["p"]
        assert -P[3] / P[0] == pytest.approx(baseline)


def shifted(recording, camera, pixels, every=1):
    streams = dict(recording.streams)
    for stream, series in recording.streams.items():
        if stream.sensor == camera:
            values = series.values.copy()
            values[::every, 0] += pixels
            streams[stream] = Series(series.t, values)
    return replace(recording, streams=streams)


def test_verify_minds_a_small_knock_but_not_a_false_detection(recording, result):
    config = tiny_config(**SMALL)
    assert verify(config, result, shifted(recording, "left", 80.0, every=30))[0]
    knocked = shifted(recording, "left", 2.0)
    assert not verify(config, result, knocked)[0]
    assert verify(tiny_config(**SMALL, run={"verify_factor": 20}), result, knocked)[0]
    assert verify(tiny_config(**SMALL, limits={"pixel_rms": 3}), result, knocked)[0]
    blind = replace(
        recording, streams={s: rows for s, rows in recording.streams.items() if s.sensor == "left"}
    )
    assert "right saw nothing" in verify(config, result, blind)[1]


@pytest.mark.slow
def test_verify_minds_a_knocked_imu_but_not_a_new_gyroscope_bias():
    config = tiny_config(joints={"*_arm_*": None})
    first, truth = simulate_recording(config, 1, Options(postures=5), humanoid())
    result = solve(config, first)

    def verified(**changes):
        changed = {f"head_imu.{key}": truth[f"head_imu.{key}"] + step for key, step in changes.items()}
        options = Options(postures=3, truth=truth | changed)
        return verify(config, result, simulate_recording(config, 2, options, humanoid())[0])

    holds, findings = verified(gyro_bias_x=0.05)
    assert holds, findings
    assert findings.count("head_imu is off by") == 2
    assert not verified(rx=0.04)[0]


def test_a_lens_that_no_service_sets_is_left_to_the_user_and_the_rest_is_applied(start, result, tmp_path):
    result.save(Store(tmp_path).new_folder("results"))
    host, _, call = start()
    del host.held[CAMERA + "left"]
    success, message = call("apply")
    assert success
    assert Path(re.search(r"lens of left: give its driver (\S+yaml)", message)[1]).is_file()
    assert (host.held[DESCRIPTION], any(host.held[CAMERA + "right"]["k"])) == (result.urdf, True)


def test_a_stream_is_corrected_for_load_and_for_the_way_each_joint_last_moved(result):
    stream = StreamCorrection(result)
    compliance, backlash = (
        result.parameters[f"left_arm_1.{term}"].value for term in ("compliance", "backlash")
    )
    stream.efforts["left_arm_1"] = 10.0
    # The second step back is the encoder's noise; the third is a reversal.
    for reading, direction in ((0.5, 0), (0.6, 1), (0.5999, 1), (0.59, -1)):
        stream.add_positions({"left_arm_1": reading, "gripper": 0.25})
        expected = reading - 10 * compliance - direction * backlash / 2
        assert stream.take() == pytest.approx({"left_arm_1": expected, "gripper": 0.25}, abs=1e-12)
    assert abs(backlash) > 1e-5
    assert stream.take() == {}
