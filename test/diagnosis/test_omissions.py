"""A term that the config lacks is named, even where the error is too small to look suspicious."""

from dataclasses import replace

import pytest
from core_rigs import humanoid_config, simulate, static_config, timed_humanoid

import autocalib
from autocalib.recording.model import Series
from benchmarks import cases

pytestmark = pytest.mark.slow


def only_finding(result):
    assert result.verdict == "warn"
    (finding,) = (reason for reason in result.reasons if "of the error of" in reason)
    return finding


def test_a_lens_with_more_distortion_than_its_model():
    recording, _ = simulate(truth={"left.kappa": 0.08}, views=4)
    pinhole = {"model": "pinhole", "intrinsics": {"f": None, "kappa": None, "fx": 1800, "fy": 1800}}
    result = autocalib.solve(static_config(cameras={"left": pinhole}), recording)
    assert "'left' repeats at the same places" in only_finding(result)


def test_a_lens_term_that_is_not_estimated_before_free_boards(shared):
    config, recording = cases.case("justin", cameras={"right": {"estimate": ["f", "cx", "cy", "pose"]}})
    (finding,) = (f for f in autocalib.solve(config, recording).findings if f.code == "terms_left_out")
    assert finding.subjects == ("right",)
    assert finding.figures["rms"] > 1.5 * finding.figures["rms_with"]


def test_a_latency_that_is_not_estimated():
    recording, truth = timed_humanoid()
    left = {"estimate": ["intrinsics", "pose"], "time_offset": truth["left.time_offset"] + 0.002}
    assert "'left' grows with speed" in only_finding(
        autocalib.solve(humanoid_config(cameras={"left": left}), recording)
    )


@pytest.mark.parametrize("drift", [2e-5, 2e-4])
def test_a_clock_that_drifts(drift):
    recording, _ = timed_humanoid()
    start = recording.positions["head_pan"].t[0]
    streams = {
        stream: Series(rows.t + drift * (stream.sensor == "right") * (rows.t - start), rows.values)
        for stream, rows in recording.streams.items()
    }
    result = autocalib.solve(humanoid_config(), replace(recording, streams=streams))
    assert "'right' is a latency that changes" in only_finding(result)


def test_a_rolling_shutter():
    rolling = {"estimate": ["intrinsics", "pose", "time_offset", "readout_time"]}
    config = humanoid_config(imus=None, cameras={"left": rolling})
    recording, _ = simulate(config, timed=True, postures=20, truth={"left.readout_time": 0.015})
    assert autocalib.solve(config, recording).verdict == "pass"
    assert "'left' is that of a rolling shutter" in only_finding(
        autocalib.solve(humanoid_config(imus=None), recording)
    )


@pytest.mark.parametrize("seed", range(6))
def test_joints_that_do_not_repeat_are_not_blamed_on_a_sensor(seed):
    recording, _ = simulate(seed=seed, postures=12, repeatability=1e-3)
    assert not any(
        "of the error of" in reason for reason in autocalib.solve(static_config(), recording).reasons
    )
