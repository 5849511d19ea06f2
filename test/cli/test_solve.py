"""`solve`, `evaluate` and `diff` as users call them."""

import json
import shutil
from dataclasses import replace

import pytest
import yaml
from core_rigs import humanoid_robot, simulate, static_config, static_humanoid, timed_humanoid

import autocalib
from autocalib.cli.main import main
from autocalib.pipeline.reading import write_tables
from autocalib.recording.model import Series
from autocalib.results import folder as result_folder


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    (folder / "robot.urdf").write_text(humanoid_robot().urdf)
    content = static_config(robot="robot.urdf").model_dump(mode="json", exclude_unset=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    write_tables(static_humanoid()[0], folder / "recording")
    assert run_solve(folder) == 0
    return folder


@pytest.fixture
def work(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "work")


def run_solve(folder, out="out"):
    return main(
        [
            "solve",
            str(folder / "config.yaml"),
            str(folder / "recording"),
            "-o",
            str(folder / out),
            "--no-report",
        ]
    )


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_result_comes_back_whole_wherever_it_is_moved(solved, tmp_path):
    fresh = autocalib.solve(solved / "config.yaml", solved / "recording")
    stored = autocalib.load_result(shutil.copytree(solved / "out", tmp_path / "elsewhere"))
    for field in (
        "verdict",
        "reasons",
        "notes",
        "parameters",
        "errors",
        "hands",
        "terms",
        "torque_sources",
        "urdf",
    ):
        assert getattr(stored, field) == getattr(fresh, field), field
    assert stored.provenance["recording_sha256"] == result_folder.checksum(solved / "recording")
    assert stored.timing["fit_seconds"] > 0


def test_evaluate_drops_no_row_and_refits_nothing(work, capsys):
    def figures():
        assert main(["evaluate", str(work / "out"), str(work / "recording"), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert figures() == {"pixel_rms": pytest.approx(0.27, abs=0.05), "point_rms": None}
    recording = static_humanoid()[0]
    streams = {
        key: Series(s.t, s.values + [30, 40, 0, 0, 0] * (s.t % 4 == 0)[:, None])
        for key, s in recording.streams.items()
    }
    write_tables(replace(recording, streams=streams), work / "recording")
    assert figures()["pixel_rms"] == pytest.approx(25, rel=0.1)


def test_an_earlier_result_is_kept_by_a_good_run_and_untouched_by_a_failed_one(work, capsys):
    first = contents(work / "out")
    assert run_solve(work) == 0
    summary = capsys.readouterr().out
    assert all(
        words in summary for words in ("Accuracy", "before", "held out", "Verdict: pass", str(work / "out"))
    )
    assert "left.f" not in summary
    assert contents(work / "out/history/001") == first
    second = contents(work / "out")
    edit(work / "config.yaml", "version: 1", "version: 1\nlimits: {pixel_rms: 0.01}")
    assert run_solve(work) == 1
    assert second.items() < contents(work / "out").items()
    assert autocalib.load_result(work / "out/failed/001").verdict == "fail"


def test_verbose_adds_every_value(work, capsys):
    assert (
        main(
            [
                "solve",
                str(work / "config.yaml"),
                str(work / "recording"),
                "-o",
                str(work / "v"),
                "-v",
                "--no-report",
            ]
        )
        == 0
    )
    summary = capsys.readouterr().out
    assert summary.startswith("Verdict: pass\nAccuracy")
    assert all(words in summary for words in ("left.f", "gauge", "Repeats to", "other half"))


def test_a_full_disk_leaves_the_earlier_result(work, monkeypatch, capsys):
    def full(path, _text):
        raise OSError(28, "No space left on device", str(path))

    before = contents(work / "out")
    monkeypatch.setattr(result_folder, "write_text", full)
    assert run_solve(work) == 2
    assert "No space left" in capsys.readouterr().err
    assert contents(work / "out") == before


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (
            "config.yaml",
            "frame: left_optical",
            "frame: left_optic",
            ["config.yaml", "left_optic'", "left_optical"],
        ),
        ("config.yaml", "head_*", "neck_*", ["config.yaml", "neck_*"]),
        ("config.yaml", "estimate:", "estimat:", ["config.yaml", "estimat'", "estimate"]),
        ("config.yaml", "kappa", "k1", ["config.yaml", "k1"]),
        ("config.yaml", "1800.0", ".nan", ["config.yaml", "intrinsics.f"]),
        ("config.yaml", "  right:", "  rihgt:", ["recording", "'right'", "rihgt"]),
        (
            "config.yaml",
            "frame: left_optical",
            "frame: left_optical\n    priors: {focal: 1}",
            ["config.yaml", "focal"],
        ),
        (
            "config.yaml",
            "version: 1",
            "version: 1\nlimits: {values: {lft.f: [0, 1]}}",
            ["config.yaml", "left.f"],
        ),
        ("recording/joints.csv", "head_pan,", "head_pen,", ["recording", "head_pan", "head_pen"]),
        ("recording/pixels.csv", "\n0,left,", "\n0,left,left_marker,nan,1\n0,left,", ["pixels.csv"]),
    ],
)
def test_bad_input_gets_one_line(work, capsys, file, old, new, words):
    before = contents(work / "out")
    edit(work / file, old, new)
    assert run_solve(work) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert all(word in line for word in words), line
    assert contents(work / "out") == before


@pytest.mark.parametrize(("shift", "words"), [(None, "no measurements"), (5000, "do not overlap in time")])
def test_a_recording_without_usable_measurements(solved, shift, words):
    recording = timed_humanoid()[0]
    streams = {key: Series(s.t[:30] + shift, s.values[:30]) for key, s in recording.streams.items() if shift}
    with pytest.raises(autocalib.InputError, match=words):
        autocalib.solve(solved / "config.yaml", replace(recording, streams=streams))


@pytest.mark.parametrize(
    ("old", "new"), [("version: 1", "version: 2"), ("  left.f:", "  left.g:"), ("hands:", "feet:")]
)
def test_a_damaged_or_newer_result_is_refused(work, old, new):
    edit(work / "out/calibration.yaml", old, new)
    with pytest.raises(autocalib.InputError, match=r"calibration\.yaml"):
        autocalib.load_result(work / "out")


def test_diff_finds_a_knocked_camera_even_when_calibrated_on_top_of_the_first_result(work, capsys):
    truth = static_humanoid()[1]
    write_tables(simulate(seed=1, truth=truth | {"left.rz": truth["left.rz"] + 0.01})[0], work / "recording")
    shutil.copy(work / "out/calibrated.urdf", work / "robot.urdf")
    assert run_solve(work, "new") == 0
    again = autocalib.load_result(work / "new").parameters["left_arm_4.offset"]
    assert abs(again.value) < 6 * again.sigma < abs(truth["left_arm_4.offset"])
    capsys.readouterr()
    assert main(["diff", str(work / "out"), str(work / "new"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    top, runner_up = found["changes"][:2]
    assert (top["name"], top["difference"]) == ("left.rz", pytest.approx(0.01, abs=5e-4))
    assert abs(runner_up["difference"]) < 4 * runner_up["sigma"]
    shifts = {(hand["sensor"], hand["target"]): hand["rms"] for hand in found["hands"]}
    assert shifts["left", "left_marker"] > 1.5 * shifts["right", "left_marker"]
    assert main(["diff", str(work / "out"), str(work / "new")]) == 0
    assert "1 of " in capsys.readouterr().out
